"""Damage IF-021 messages at random. Whatever the quick decoder accepts, the plain one must read the same."""

import argparse
import logging
import sys
from random import Random

from tests.dip.layouts import any_body, compare, mutated

BODIES, MUTATIONS_OF_EACH = 500, 20
"""For each seed."""


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.mutations", description=__doc__)
    parser.add_argument("--seeds", type=int, default=200, help="each gives 10,000 messages (%(default)s)")
    parser.add_argument("--seed", type=int, default=0, help="the first one (%(default)s)")
    options = parser.parse_args()
    logging.disable(logging.WARNING)  # of each interface whose name was damaged
    accepted = 0
    for seed in range(options.seed, options.seed + options.seeds):
        chance = Random(seed)
        bodies = [any_body(chance) for _ in range(BODIES)] * MUTATIONS_OF_EACH
        try:
            accepted += compare([mutated(chance, body) for body in bodies], require_reasons=seed % 4 == 3)
        except AssertionError as difference:
            print(f"seed {seed}: the decoders differ: {difference}")
            return 1
    print(f"{options.seeds * BODIES * MUTATIONS_OF_EACH:,} messages, {accepted:,} read the quick way, no differences")
    return 0


if __name__ == "__main__":
    sys.exit(main())
