"""Standing data with holes, overlaps and replaced rows."""

from collections.abc import Iterator
from datetime import datetime
from itertools import product

from tests.model.history import Row, Standing
from tests.model.naive import clock
from tests.model.naive.world import ACTUAL, FLAGS
from tests.model.nasty import scene as names
from tests.model.nasty.scene import Scene

DEFAULTS = {"E8", "EA12", "EAE1", "ZE1"}
QUALITIES = (ACTUAL, DEFAULTS, FLAGS - ACTUAL - DEFAULTS)


def parameters(scene: Scene) -> Standing:
    rows = [
        ("period_minutes", scene.first_minutes, None),
        ("period_minutes", scene.later_minutes, scene.minutes_change_on),
        ("max_kwh", scene.max_wh // 1000, scene.choice((None, *scene.days))),
        ("dce_cost", scene.choice(("75.13", "100.00", "150.00")), scene.choice((None, *scene.days))),
    ]
    return Standing("parameters", [{"name": name, "value": str(value), "from_day": day} for name, value, day in rows])


def tables(scene: Scene) -> list[Standing]:
    """Every table but the parameters. Asking again gives rows that amend the first."""
    return [Standing(table.__name__, list(table(scene))) for table in TABLES]


def consumption_classes(scene: Scene) -> Iterator[Row]:
    kinds = product(names.SEGMENTS, ("AI", "AE"), names.CONNECTION_TYPES, QUALITIES, "CL")
    missing, first_id = scene.weighted({0: 9, 0.03: 1}), scene.choice((100, 500))
    for number, (segment, quantity, connection_type, flags, component) in enumerate(kinds, first_id):
        row = {
            "ccc_id": str(number),
            "component": component,
            "market_segment": segment,
            "quantity": quantity,
            "connection_type": connection_type,
            "qualities": " ".join(sorted(flags)),
            "scaling_weight": scene.decimal(0, 2, 2),
        }
        if not scene.chance(missing):
            yield row | {"from_day": None, "to_day": None}
        if scene.chance(0.1):
            some = " ".join(scene.sample(sorted(flags), 3))
            yield row | {"ccc_id": str(number + 100), "qualities": some} | scene.day_range()


def load_shapes(scene: Scene) -> Iterator[Row]:
    missing = scene.weighted({0: 6, 0.1: 1})
    general = [(*kind, None, None) for kind in product(names.SEGMENTS, names.CONNECTION_TYPES)]
    named = [(scene.choice("SA"), "W", *both) for both in product((None, *names.GSP_GROUPS), (None, "T", "F"))]
    for category, day in product(general + scene.sample(named, 4), scene.all_days):
        if not scene.chance(missing):
            row = dict(zip(("market_segment", "connection_type", "gsp_group", "domestic"), category, strict=True))
            ends = scene.period_ends(day)[2 * (category in named and scene.chance(0.2)) :]
            for end in ends:
                yield row | {"quantity": "AI", "period_end": end, "wh": scene.randint(0, 3000), "derived": False}


def line_loss_factors(scene: Scene) -> Iterator[Row]:
    places = scene.choice((1, 3, 3, 6))
    for distributor, day in product(names.DISTRIBUTORS, scene.days):
        for llf_id, period in product(scene.sample(names.LOSS_FACTOR_IDS, 3), scene.periods(day)):
            if scene.chance(0.97):
                key = {"distributor": distributor, "llf_id": llf_id, "settlement_day": day, "period": period}
                yield key | {"factor": scene.decimal(0.5, 1.5, places)}


def bm_units(scene: Scene) -> Iterator[Row]:
    for supplier, gsp_group in product(names.SUPPLIERS, names.GSP_GROUPS):
        for suffix, kind, share in (("001", "additional", 0.7), ("007", "base", 0.3), ("008", "base", 0.2)):
            if scene.chance(share):
                row = {"bm_unit": f"2_{gsp_group}{supplier}{suffix}", "supplier": supplier, "gsp_group": gsp_group}
                yield row | {"kind": kind} | scene.day_range()


def additional_bm_units(scene: Scene) -> Iterator[Row]:
    for mpan in scene.choices(scene.mpans, k=6):
        unit = (
            f"2_{scene.choice(names.GSP_GROUPS)}{scene.choice(names.SUPPLIERS)}{scene.weighted({'001': 5, '007': 1})}"
        )
        yield {"mpan": mpan, "bm_unit": unit} | scene.day_range()


def storage_register(scene: Scene) -> Iterator[Row]:
    return ({"mpan": mpan} | scene.day_range() for mpan in scene.choices(scene.mpans, k=3))


def demand_control(scene: Scene) -> Iterator[Row]:
    for _ in range(scene.randint(1, 6)):
        start = _time_of_event(scene)
        yield {
            "event_id": scene.choice(names.EVENT_IDS),
            "stage": scene.choice("12"),
            "kind": scene.weighted({"disconnection": 5, "low_frequency": 3, "voltage_reduction": 1}),
            "start": start,
            "end": None if scene.chance(0.05) else start + clock.minutes(scene.choice((1, 30, 107, 180, 600))),
            "mw": scene.decimal(1, 900, 1),
        }


def system_prices(scene: Scene) -> Iterator[Row]:
    level, missing = scene.chance(0.15), scene.weighted({0: 9, 0.1: 1})
    for day in (scene.days[0] - clock.ONE_DAY, *scene.days, scene.days[-1] + clock.ONE_DAY):
        for period in scene.periods(day):
            if not scene.chance(missing):
                price = "100.00" if level else scene.decimal(-50, 450, 2)
                yield {"settlement_day": day, "period": period, "gbp_per_mwh": price}


def disconnections(scene: Scene) -> Iterator[Row]:
    for event_id in scene.sample(names.EVENT_IDS, scene.randint(2, 3)):
        for mpan in scene.choices([*scene.mpans, "1299999999999"], k=8):
            start = _time_of_event(scene) - clock.minutes(scene.choice((0, 0, 90, 900)))
            end = start + clock.minutes(scene.choice((10, 30, 200, 1500)))
            yield {"event_id": event_id, "mpan": mpan, "start": start, "end": end}


def reference_days(scene: Scene) -> Iterator[Row]:
    for event_id, day in product(names.EVENT_IDS, scene.days):
        if scene.chance(0.85):
            earlier = scene.days[0] if day > scene.days[0] and scene.chance(0.3) else scene.reference_day
            yield {"event_id": event_id, "settlement_day": day, "reference_day": earlier}


def non_bm_stor(scene: Scene) -> Iterator[Row]:
    for _ in range(4):
        day = scene.choice(scene.days)
        key = {"event_id": scene.choice(names.EVENT_IDS), "mpan": scene.choice(scene.mpans), "settlement_day": day}
        for period in scene.periods(day)[:: scene.randint(1, 3)]:
            yield key | {"period": period, "wh": scene.randint(0, 900), "notified_at": None}


def correction_factors(scene: Scene) -> Iterator[Row]:
    for key in _for_some_runs(scene, 0.6):
        lowest = -0.5 if scene.chance(0.05) else 0.8
        yield key | {name: scene.decimal(lowest, 1.2, 9) for name in ("import_factor", "export_factor")}


def group_take(scene: Scene) -> Iterator[Row]:
    return (key | {"wh": scene.randint(-2000, 20_000)} for key in _for_some_runs(scene, 0.5))


def _for_some_runs(scene: Scene, share: float) -> Iterator[Row]:
    for gsp_group, day, run in product(names.GSP_GROUPS, scene.days, (None, scene.choice(("II", "SF", "R1", "RF")))):
        for period in scene.periods(day):
            if scene.chance(share if run is None else share / 3):
                yield {"gsp_group": gsp_group, "settlement_day": day, "period": period, "run": run}


def _time_of_event(scene: Scene) -> datetime:
    """Near a midnight, where the days meet and the clocks change."""
    day = scene.days[scene.chance(0.8)]
    return clock.midnight(day) + clock.minutes(scene.choice((-66, -30, 0, 40, 60, 90, 1000)))


TABLES = (
    *(consumption_classes, load_shapes, line_loss_factors, bm_units, additional_bm_units, storage_register),
    *(demand_control, system_prices, disconnections, reference_days, non_bm_stor, correction_factors, group_take),
)
