"""A run's ordinary reports."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date

from tests.model.naive.clock import rounded
from tests.model.naive.settled import Settled, bm_unit, components, settled
from tests.model.naive.world import ACTUAL, HOSTS, World

EMBEDDED_ACTUAL = {"A", "A1", "A2", "A3"}

Periods = list[tuple[int, Settled]]


def reports(world: World, day: date, run: str) -> dict[str, list[tuple]]:
    periods = [
        (period, one)
        for mpan in world.changes
        for period, end in enumerate(world.period_ends(day), 1)
        if (one := settled(world, mpan, end))
    ]
    values = [(period, one) for period, one in periods if one.flag]
    stores = {row["mpan"] for row in world.in_force("storage_register", day)}
    stored = [
        (period, one)
        for period, one in values
        if one.mpan in stores and one.quantity == "AI" and one.items["market_segment"] != "U"
    ]
    duos, embedded = _network(periods, embedded=False), _network(periods, embedded=True)
    return {
        "bm_unit_volumes": list(_class_volumes(world, day, values, ("gsp_group", "supplier"))),
        "storage_volumes": [row[:-1] for row in _class_volumes(world, day, stored, ())],
        "duos_volumes": duos[0],
        "duos_daily": duos[1],
        "embedded_volumes": embedded[0],
        "embedded_daily": embedded[1],
        "defaults": [
            (one.mpan, period, one.wh, one.flag, one.items["supplier"], one.items.get("data_service"))
            for period, one in values
            if one.defaulted and run != "II"
        ],
        "de_energised_consumption": [
            (one.mpan, period, one.wh, one.flag) for period, one in values if one.items["status"] == "D"
        ],
        "control_totals": list(_control_totals(periods, len(world.period_ends(day)))),
    }


def _class_volumes(world: World, day: date, values: Periods, items: tuple[str, ...]) -> Iterator[tuple]:
    groups = defaultdict(list)
    for period, one in values:
        owner = *(one.items[item] for item in items), bm_unit(world, one, day)
        for ccc, wh in components(world, one, one.wh, day, period):
            groups[*owner, ccc["ccc_id"], ccc["component"], period].append(wh)
    return ((*key, rounded(sum(each)), len(each)) for key, each in groups.items())


def _network(periods: Periods, *, embedded: bool) -> tuple[list[tuple], list[tuple]]:
    """The rows by period, and the daily totals."""
    by_period, daily = defaultdict(list), defaultdict(list)
    for period, one in periods:
        gsp_group, status = one.items["gsp_group"], one.items["status"]
        if one.items["connection_type"] != "W" or (embedded and one.distributor == HOSTS[gsp_group]):
            continue
        if status == "E" or (status == "D" and one.held and (embedded or one.held.flag in ACTUAL)):
            supplier = () if embedded else (one.items["supplier"],)
            group = gsp_group, one.distributor, *supplier, one.items.get("duos_tariff")
            by_period[*group, period].append(one)
            daily[group].append(one)
    actual = EMBEDDED_ACTUAL if embedded else ACTUAL
    return (
        [
            (*key, sum(one.wh for one in each), *(sum(one.items["status"] == s for one in each) for s in "ED"))
            for key, each in by_period.items()
        ],
        [
            (*key, *(sum(one.wh for one in each if (one.flag in actual) == wanted) for wanted in (True, False)))
            for key, each in daily.items()
        ],
    )


def _control_totals(periods: Periods, count: int) -> Iterator[tuple]:
    for number in range(1, count + 1):
        registered = [one for period, one in periods if period == number]
        defaulted, unsettled = sum(one.defaulted for one in registered), sum(not one.flag for one in registered)
        from_data = len(registered) - defaulted - unsettled
        yield number, len(registered), from_data, defaulted, unsettled, sum(one.wh for one in registered)
