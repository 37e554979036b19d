"""Group correction and volume allocation, from a run's class totals."""

from collections import defaultdict
from datetime import date
from fractions import Fraction

from tests.model.history import Row
from tests.model.naive.clock import rounded
from tests.model.naive.settled import classes_by_id
from tests.model.naive.world import World

TYPES = [None, "II", "SF", "R1", "R2", "R3", "RF", "DR", "DF"]

Factors = dict[tuple[str, int], dict[str, Fraction]]
"""By GSP group and period, then by quantity."""


def _for_run(world: World, table: str, group: str, day: date, period: int, run: str) -> Row | None:
    rows = (world.find(table, group, day, period, kind) for kind in reversed(TYPES[: TYPES.index(run) + 1]))
    return next(filter(None, rows), None)


def reports(world: World, day: date, run: str, totals: list[tuple], lost_wh: int) -> tuple[dict[str, list], Factors]:
    """`totals` are the rows of bm_unit_volumes, and `lost_wh` is all the day's disconnected energy."""
    classes, by_period = classes_by_id(world, day), defaultdict(int)
    rows = [(*row[:6], int(row[6]), classes[row[3], row[4]]) for row in totals]
    for *_, period, wh, _ in rows:
        by_period[period] += abs(wh)
    largest_share = min(10**9, 10**16 // max(1, lost_wh + max(by_period.values(), default=0)))
    factors, used = {}, []
    for group in {key[0] for table in ("correction_factors", "group_take") for key in world.keyed[table]}:
        for period in range(1, len(world.period_ends(day)) + 1):
            if loaded := _for_run(world, "correction_factors", group, day, period, run):
                both, source = [Fraction(loaded[name]) for name in ("import_factor", "export_factor")], "loaded"
            elif take := _for_run(world, "group_take", group, day, period, run):
                own = [(wh, ccc) for gsp_group, *_, at, wh, ccc in rows if (gsp_group, at) == (group, period)]
                both, source = _from_take(take["wh"], own, largest_share), "take"
            else:
                continue
            factors[group, period] = dict(zip(("AI", "AE"), both, strict=True))
            if source == "take" or any(row[0] == group for row in rows):
                used.append((group, period, *(f"{rounded(factor, 9):.9f}" for factor in both), source))

    components, net, gross, deemed = [], defaultdict(Fraction), defaultdict(Fraction), defaultdict(Fraction)
    for group, supplier, unit, ccc_id, component, period, wh, ccc in rows:
        if (group, period) in factors:
            exact = wh * (1 + (factors[group, period][ccc["quantity"]] - 1) * Fraction(ccc["scaling_weight"]))
            components.append((group, supplier, unit, ccc_id, component, period, wh, rounded(exact)))
            imports = ccc["quantity"] == "AI"
            net[group, supplier, unit, period] += exact if imports else -exact
            gross[group, supplier, unit, period] += exact if imports else 0
            deemed[group, supplier, period] += exact if imports else -exact
    return {
        "corrected_volumes": components,
        "allocated_volumes": [(*key, rounded(wh), rounded(gross[key])) for key, wh in net.items()],
        "deemed_take": [(*key, rounded(wh)) for key, wh in deemed.items()],
        "group_correction": used,
    }, factors


def _from_take(take_wh: int, totals: list[tuple[int, Row]], largest_share: int) -> list[Fraction]:
    unallocated = take_wh - sum(wh if ccc["quantity"] == "AI" else -wh for wh, ccc in totals)
    weighted = sum(wh * Fraction(ccc["scaling_weight"]) for wh, ccc in totals)
    share = unallocated / weighted if abs(unallocated) < largest_share * abs(weighted) else 0
    return [Fraction(rounded(Fraction(factor), 9)) for factor in (1 + share, 1 - share)]
