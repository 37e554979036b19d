"""Harm a replicated stack while data flows and runs go on, then compare all it published with a run without faults."""

import argparse
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from random import Random

from bench.brokers import ThreeBrokers
from mhhs.stack import LocalRedis
from mhhs.streaming.settings import Settings
from tests.streaming.faults import COMMIT_STEPS, SESSION_SECONDS, Faults
from tests.streaming.rig import Rig
from tests.streaming.trapped import LONG_STEPS
from tests.streaming.trial import Trial

SNAPSHOT_EVERY = 15
MOST_SECONDS_BETWEEN = 1.0

Fault = tuple[str, Callable[[], bool]]


def main() -> int:
    options, started = _options(), time.monotonic()
    folder = Path(tempfile.mkdtemp(prefix="mhhs-soak-"))
    print(f"seed {options.seed}; logs in {folder}, which is kept if anything goes wrong", flush=True)
    with (
        ThreeBrokers(folder / "kafka", Random(options.seed)) as broker,
        LocalRedis(folder / "redis") as redis,
        Rig(Settings(kafka=broker.address, redis=redis.url, session_seconds=SESSION_SECONDS), folder) as rig,
    ):
        rig.slice_rows = options.meters // 50
        rig.start_workers(options.workers)
        trial = Trial(rig, options.seed, options.meters)
        with trial.playing() as played:
            done = _harm(Faults(rig, Random(options.seed), broker, redis, patience_s=20.0), options.faults, played)
        differences = trial.differences()
    for name, count in sorted(done.items()):
        print(f"{count:>8}  {name}")
    for difference in differences:
        print(difference)
    print(
        f"{done.total()} faults, {trial.messages:,} messages, {trial.runs} runs, {len(differences)} differences, "
        f"{time.monotonic() - started:.0f} s"
    )
    if not differences:
        shutil.rmtree(folder)
    return 1 if differences else 0


def _harm(faults: Faults, wanted: int, played: Future[None]) -> Counter[str]:
    """A fault does not wait for recovery from the last. One that found no moment to strike is not counted."""
    done: Counter[str] = Counter()
    for attempt, (name, fault) in enumerate(_shuffled(faults)):
        if done.total() >= wanted or played.done():
            break
        for worker in faults.rig.workers:
            assert worker.running, f"{worker.name} stopped by itself:\n{worker.output()}"
        if attempt % SNAPSHOT_EVERY == 0:
            faults.snapshot()
        if fault():
            done[name] += 1
            print(f"{time.strftime('%H:%M:%S')} fault {done.total()}: {name}", file=sys.stderr, flush=True)
        time.sleep(faults.draw.uniform(0, MOST_SECONDS_BETWEEN))
    return done


def _shuffled(faults: Faults) -> Iterator[Fault]:
    deck: list[Fault] = [
        *[("kill -9 at a random moment", faults.kill)] * 8,
        *[("kill -9 at a step of the commit order", partial(faults.kill_at, *step)) for step in COMMIT_STEPS],
        *[("paused past its session at a random moment", faults.pause)] * 2,
        *[("paused past its session at a step", partial(faults.pause_at, *step)) for step in COMMIT_STEPS],
        *[("worker left and joined", faults.leave_and_join)] * 5,
        *[("state folder deleted", faults.delete_state)] * 5,
        *[("store cut short", faults.cut_state_short)] * 4,
        *[("disk full", faults.fill_disk)] * 2,
        *[("Redis restarted empty", faults.empty_redis)] * 7,
        *[("trigger sent again", faults.repeat_trigger)] * 7,
        *[("one of three brokers killed and restarted", faults.restart_broker)] * 3,
        *[(f"kill -9 during a {' '.join(at)}", partial(faults.during, *at, signal.SIGKILL)) for at in LONG_STEPS] * 3,
        *[(f"paused during a {' '.join(at)}", partial(faults.during, *at, signal.SIGSTOP)) for at in LONG_STEPS] * 2,
    ]
    while True:
        yield from faults.draw.sample(deck, len(deck))


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m bench.soak", description=__doc__)
    parser.add_argument("--faults", type=int, default=200, help="how many (%(default)s)")
    parser.add_argument("--seed", type=int, default=1, help="chooses the data and the faults, but not their timing")
    parser.add_argument("--meters", type=int, default=1000, help="MPANs in each day's round (%(default)s)")
    parser.add_argument("--workers", type=int, default=2, help="worker processes (%(default)s)")
    return parser.parse_args()


if __name__ == "__main__":
    sys.exit(main())
