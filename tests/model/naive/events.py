"""Demand control events: the threshold, and disconnection volumes."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction

from tests.model.history import Row
from tests.model.naive import clock
from tests.model.naive.allocation import Factors
from tests.model.naive.clock import rounded
from tests.model.naive.settled import Lacking, Settled, bm_unit, classes_by_id, components, settled
from tests.model.naive.world import World


@dataclass(frozen=True)
class Assessment:
    event_id: str
    outcome: str
    size_mwh: Decimal | None = None
    value: Decimal | None = None
    cost: Decimal | None = None
    start: datetime | None = None
    end: datetime | None = None


def assessments(world: World) -> list[Assessment]:
    event_ids = {event_id for event_id, _ in world.keyed["demand_control"]}
    return [_assess(world, event_id) for event_id in sorted(event_ids)]


def _assess(world: World, event_id: str) -> Assessment:
    notices = world.keyed["demand_control"].values()
    stages = [row for row in notices if row["event_id"] == event_id and row["kind"] != "voltage_reduction"]
    if not stages:
        return Assessment(event_id, "no_disconnection")
    if any(stage["end"] is None for stage in stages):
        return Assessment(event_id, "pending")
    priced = [(world.find("system_prices", *period), mwh) for stage in stages for period, mwh in _sizes(world, stage)]
    if any(price is None for price, _ in priced):
        return Assessment(event_id, "pending")
    size = sum(mwh for _, mwh in priced)
    value = rounded(sum(Fraction(price["gbp_per_mwh"]) * mwh for price, mwh in priced) / size, 2) if size else None
    start, end = min(stage["start"] for stage in stages), max(stage["end"] for stage in stages)
    cost = world.parameter("dce_cost", clock.day_at(start))
    outcome = "settle" if value is not None and value > cost else "below_threshold"
    return Assessment(event_id, outcome, rounded(size, 3), value, rounded(cost, 2), start, end)


def _sizes(world: World, stage: Row) -> Iterator[tuple[tuple[date, int], Fraction]]:
    day = clock.day_at(stage["start"])
    while clock.midnight(day) < stage["end"]:
        for period, end in enumerate(world.period_ends(day), 1):
            overlap = min(end, stage["end"]) - max(end - clock.minutes(world.period_minutes(day)), stage["start"])
            mwh = Fraction(stage["mw"]) * Fraction(overlap // clock.TICK, timedelta(hours=1) // clock.TICK)
            if mwh > 0:
                yield (day, period), mwh
        day += clock.ONE_DAY


def reports(world: World, day: date, factors: Factors) -> dict[str, list[tuple]]:
    volumes, allocated = [], []
    counted: set[tuple[str, int]] = set()
    for event in assessments(world):
        chosen = world.find("reference_days", event.event_id, day)
        if event.outcome != "settle" or not chosen:
            continue
        impacted = {key: one for key, one in _impacted(world, event, day) if key not in counted}
        counted |= impacted.keys()
        if world.period_minutes(chosen["reference_day"]) != world.period_minutes(day):
            continue
        try:
            lost = [(period, one, _lost_wh(world, chosen, period, one)) for (_, period), one in impacted.items()]
        except Lacking:
            continue
        event_volumes, event_allocated = _corrected(world, day, lost, factors)
        volumes += [(event.event_id, *row) for row in event_volumes]
        allocated += [(event.event_id, *row) for row in event_allocated]
    return {"dde_volumes": volumes, "dde_allocated": allocated}


def _impacted(world: World, event: Assessment, day: date) -> Iterator[tuple[tuple[str, int], Settled]]:
    for window in world.listed["disconnections"]:
        if window["event_id"] != event.event_id:
            continue
        for period, end in enumerate(world.period_ends(day), 1):
            start = end - clock.minutes(world.period_minutes(day))
            in_window = max(start, window["start"]) < min(end, window["end"])
            if in_window and start < event.end and event.start < end:
                one = settled(world, window["mpan"], end)
                if one and one.items["status"] == "E":
                    yield (one.mpan, period), one


def _lost_wh(world: World, chosen: Row, period: int, one: Settled) -> int:
    day = chosen["settlement_day"]
    end = clock.same_clock_period(
        world.period_ends(day)[period - 1], world.period_minutes(day), chosen["reference_day"]
    )
    # With the other direction the reference is zero, and so needs no load shape.
    is_alike = world.registration(one.mpan, end).get("direction") == one.items["direction"]
    reference = settled(world, one.mpan, end) if is_alike else None
    reference_wh = reference.wh if reference else 0
    stor = world.find("non_bm_stor", chosen["event_id"], one.mpan, day, period)
    stor_wh = stor["wh"] if stor and one.items["market_segment"] == "A" else 0
    return max(0, reference_wh - one.wh - stor_wh)


def _corrected(
    world: World, day: date, lost: list[tuple[int, Settled, int]], factors: Factors
) -> tuple[list[tuple], list[tuple]]:
    totals, classes = defaultdict(Fraction), classes_by_id(world, day)
    for period, one, lost_wh in lost:
        for ccc, wh in components(world, one, lost_wh, day, period):
            owner = one.items["gsp_group"], one.items["supplier"], bm_unit(world, one, day)
            key = *owner, ccc["ccc_id"], ccc["component"], period
            totals[key] += wh
    volumes, allocated = [], defaultdict(Fraction)
    for key, total in totals.items():
        gsp_group, _, unit, ccc_id, component, period = key
        ccc = classes[ccc_id, component]
        imports, corrected = ccc["quantity"] == "AI", None
        if (gsp_group, period) in factors:
            factor = factors[gsp_group, period][ccc["quantity"]]
            corrected = int(rounded(total)) * (1 + (factor - 1) * Fraction(ccc["scaling_weight"]))
            allocated[unit, period] += corrected if imports else -corrected
        volumes.append((*key, rounded(total), None if corrected is None else rounded(corrected)))
    return volumes, [(*key, rounded(wh)) for key, wh in allocated.items()]
