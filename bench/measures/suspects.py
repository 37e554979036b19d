"""How often `mhhs reconcile` names the meters behind differences that were planted."""

import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl

import mhhs
from bench.harness import Bench, BenchError, time_command
from tests.money.planted import KINDS, UNKNOWN, Planted, Score, london_profiles, made_up_profiles, score

SHARED = Path(__file__).resolve().parents[3] / "shared"
CELLS, ROUNDS = 40, 5
TRIALS = {
    "one in a cell": ((1,), KINDS),
    "up to three": ((1, 2, 3), KINDS),
    "up to three, of which some cannot be found": ((1, 2, 3), (*KINDS, *[UNKNOWN] * 3)),
}


def suspects(bench: Bench, meters: int) -> None:
    """Differences planted in 40 cells, with made-up and London profiles, and with Elexon's class ids and without."""
    if not SHARED.is_dir():
        raise BenchError("this needs the London readings of ../shared, beside the checkout.")
    for name, wh in (("made-up", made_up_profiles(meters, 1)), ("London", london_profiles(SHARED, meters, 1))):
        _measure(bench, name, wh, CELLS)


def suspects_in_one_cell(bench: Bench, meters: int) -> None:
    """The same with London profiles, when one supplier has all the meters in one GSP group."""
    _measure(bench, "London", london_profiles(SHARED, meters, 1), 1)


def _measure(bench: Bench, name: str, wh: np.ndarray, cells: int) -> None:
    scores, settling, reconciling = {what: Score() for what in TRIALS}, [], []
    for same_ids in (True, False):
        with bench.scratch() as work, warnings.catch_warnings(action="ignore"):
            market, reports, store = Planted(wh, cells, seed=2 + same_ids), work / "reports.json", str(work / "store")
            market.write_ours(work / "in", same_ids=same_ids)
            settling.append(time_command(["settle", str(work / "in"), "--store", store], work / "log")[0])
            for what, (counts, kinds) in TRIALS.items():
                for _ in range(ROUNDS):
                    truth = market.plant(reports, counts, kinds)
                    score(
                        truth,
                        mhhs.open(store).reconcile(reports).suspects.filter(pl.col("mpan").is_not_null()),
                        scores[what],
                    )
                if what == "up to three":
                    reconciling.append(
                        time_command(["reconcile", str(reports), "--store", store], work / "log", status=1)[0]
                    )
    for what, total in scores.items():
        if UNKNOWN not in TRIALS[what][1]:
            bench.record(f"{name}, {what}: all named", f"% of {total.trials}", 100 * total.named / total.trials)
            print(f"    missed: {dict(Counter(map(' + '.join, total.missed)).most_common(4))}")
        bench.record(f"{name}, {what}: wrongly exact", f"% of {total.trials}", 100 * total.wrong / total.trials)
    bench.record(f"{name}: mhhs settle --store", "s", *settling)
    bench.record(f"{name}: mhhs reconcile --store, up to three in every cell", "s", *reconciling)
