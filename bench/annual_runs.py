"""The CPU seconds and watt-hours of each run in a folder's calendar, under whichever release is on the path.

It says when it is ready, and makes a run for each line that it is sent.
"""

import json
import sys
import time
from pathlib import Path

from mhhs.formats.history import Step
from mhhs.settling import PlayOptions, playing


def main(folder: str) -> None:
    with playing(Path(folder), PlayOptions()) as history:
        for step in history.folder.steps():
            if step.name != "calendar":
                list(history.processors.play(step))
                continue
            print(flush=True)
            for entry, _ in zip(step.frame.iter_slices(1), sys.stdin, strict=False):
                started = time.process_time()
                outputs = history.processors.play(Step("calendar", entry))
                wh = sum(rows["wh"].sum() for name, rows in outputs if name == "annual_consumption")
                print(json.dumps([time.process_time() - started, wh]), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
