"""Play seeded histories through the processors, with faults, and through the naive model. They must agree."""

import argparse
import multiprocessing
import os
import sys
import time
import traceback
from collections import Counter

from tests.model.simulation import Verdict, simulate

STORE_EVERY = 3
"""Of the histories, one in so many is hosted in a store, and the rest as on Kafka."""


def judged(seed: int) -> tuple[int, Verdict]:
    try:
        return seed, simulate(seed, in_a_store=seed % STORE_EVERY == 0)
    except Exception:
        return seed, Verdict([traceback.format_exc(limit=-4)], 0, Counter())


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.simulation", description=__doc__)
    parser.add_argument("--histories", type=int, default=2000, help="how many (%(default)s)")
    parser.add_argument("--seed", type=int, default=0, help="the first one's seed (%(default)s)")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes (%(default)s)")
    parser.add_argument("--minutes", type=float, default=float("inf"), help="stop after this long")
    options = parser.parse_args()

    os.environ["POLARS_MAX_THREADS"] = "1"
    deadline = time.monotonic() + 60 * options.minutes
    played, messages, differing, faults = 0, 0, 0, Counter()
    with multiprocessing.get_context("spawn").Pool(options.jobs) as pool:
        for seed, verdict in pool.imap(judged, range(options.seed, options.seed + options.histories)):
            played, messages, faults = played + 1, messages + verdict.messages, faults + verdict.faults
            if verdict.differences:
                differing += 1
                print(f"seed {seed}:", *verdict.differences[:4], sep="\n  ", flush=True)
            if time.monotonic() > deadline:
                break
    for fault, count in faults.most_common():
        print(f"{count:>9,}  {fault}")
    print(f"{played:,} histories, {messages:,} messages, {faults.total():,} faults, {differing} with differences")
    return 1 if differing else 0


if __name__ == "__main__":
    sys.exit(main())
