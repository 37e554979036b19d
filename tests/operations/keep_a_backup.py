"""Keeps what this release stores, for later releases to be tested on: `python -m tests.operations.keep_a_backup`.

Run it once for each release, and never replace the folder of one that has been released.
"""

import shutil
import tempfile
from datetime import date
from importlib.metadata import version
from pathlib import Path

from mhhs.backups.writing import LOCK
from mhhs.generator.portfolio import Portfolio
from mhhs.stack import LocalKafka, LocalRedis
from mhhs.streaming.operations.backup import back_up
from mhhs.streaming.settings import Settings
from tests.generator.steps import history
from tests.operations.playing import play, snapshot
from tests.streaming.rig import Rig

KEPT = Path(__file__).with_name("kept_backups")
PORTFOLIO = Portfolio(40, date(2022, 1, 10), runs=("II", "RF"), disconnected=5)


def main(folder: Path) -> None:
    """The store holds the first run. The log after it holds revisions and the second."""
    steps = list(history(PORTFOLIO))
    halfway = [step.name for step in steps].index("calendar") + 1
    with (
        LocalKafka(folder / "kafka", brief=True) as kafka,
        LocalRedis(folder / "redis") as redis,
        Rig(Settings(kafka=kafka.address, redis=redis.url), folder, partitions=1) as rig,
    ):
        rig.start_workers(1)
        play(rig, steps[:halfway])
        snapshot(rig)
        play(rig, steps[halfway:])
        shutil.rmtree(KEPT / version("mhhs"), ignore_errors=True)
        back_up(rig.cluster, KEPT / version("mhhs"))
        (KEPT / version("mhhs") / LOCK).unlink()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
