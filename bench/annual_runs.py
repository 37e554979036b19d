"""The CPU seconds and watt-hours of each run in a folder's calendar, under whichever release is on the path."""

import json
import sys
import time
from pathlib import Path

from mhhs.formats.history import Step
from mhhs.settling import PlayOptions, playing


def main(folder: str) -> None:
    samples = []
    with playing(Path(folder), PlayOptions()) as history:
        for step in history.folder.steps():
            if step.name != "calendar":
                list(history.processors.play(step))
                continue
            for entry in step.frame.iter_slices(1):
                started = time.process_time()
                outputs = history.processors.play(Step("calendar", entry))
                wh = sum(rows["wh"].sum() for name, rows in outputs if name == "annual_consumption")
                samples.append((time.process_time() - started, wh))
    print(json.dumps(samples))


if __name__ == "__main__":
    main(*sys.argv[1:])
