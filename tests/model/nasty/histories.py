"""Registrations, readings and runs, in any order."""

from dataclasses import replace
from datetime import datetime, timedelta

from tests.model.history import Change, Event, Message, Standing, Trigger, Value
from tests.model.naive import clock
from tests.model.naive.world import FLAGS, QUANTITY, ZEROS, World
from tests.model.nasty import scene as names
from tests.model.nasty import standing
from tests.model.nasty.scene import NOW, Scene

ITEM_VALUES = {
    "supplier": names.SUPPLIERS,
    "data_service": names.DATA_SERVICES,
    "gsp_group": names.GSP_GROUPS,
    "distributor": names.DISTRIBUTORS,
    "market_segment": ("S", "S", "A", "A", "U"),
    "connection_type": ("W", "W", "H"),
    "direction": ("I", "I", "I", "E"),
    "domestic": ("T", "F"),
    "status": ("E", "E", "E", "E", "E", "D", "D", "X"),
    "llf_id": names.LOSS_FACTOR_IDS,
    "duos_tariff": ("1", "001", "a1", "A1"),
}
OPTIONAL_ITEMS = {"distributor", "domestic", "llf_id", "duos_tariff"}
RUN_WEIGHTS = {"II": 2, "SF": 4, "R1": 1, "RF": 5, "DF": 1}


def nasty_history(seed: int) -> list[Event]:
    """Changes and messages come in bursts, as the cost of playing a history is in its batches and runs."""
    scene, world = Scene(seed), World()
    history: list[Event] = [standing.parameters(scene), *standing.tables(scene)]
    amendments = standing.tables(scene)
    unregistered = list(scene.mpans)
    for _ in range(scene.randint(5, 16)):
        size = scene.choice((1, 3, 8, 16))
        weights = {"new": 200 * bool(unregistered), "changes": 30, "messages": 50, "run": 13, "amendment": 7}
        match scene.weighted(weights):
            case "new":
                burst: list[Event] = [_registration(scene, mpan) for mpan in unregistered[:size]]
                del unregistered[:size]
            case "changes":
                burst = [_change(scene) for _ in range(size)]
            case "messages":
                burst = [_message(scene, world) for _ in range(size)]
            case "run":
                burst = [Trigger(scene.choice([*scene.all_days, *scene.days]), scene.weighted(RUN_WEIGHTS))]
            case "amendment":
                table = scene.choice(amendments)
                burst = [Standing(table.name, [row for row in table.rows if scene.chance(0.7)])]
        history += burst
        for event in burst:
            if isinstance(event, Change):
                world.change(event)
    return history + [Trigger(day, "DF") for day in scene.days]


def _registration(scene: Scene, mpan: str) -> Change:
    items = {
        item: scene.choice(values)
        for item, values in ITEM_VALUES.items()
        if not scene.chance(0.25 if item in OPTIONAL_ITEMS else 0.015)
    }
    since = scene.instant() if scene.chance(0.2) else clock.midnight(scene.reference_day - timedelta(days=90))
    return Change(mpan, since, items)


def _change(scene: Scene) -> Change:
    chosen = scene.sample([*ITEM_VALUES, "status", "status", "supplier"], scene.randint(1, 3))
    items = {item: "" if scene.chance(0.06) else scene.choice(ITEM_VALUES[item]) for item in chosen}
    return Change(scene.choice(scene.mpans), scene.instant(), items, _dispute(scene))


def _message(scene: Scene, world: World) -> Message:
    """Mostly right for the MPAN as it is registered now, so that much is accepted."""
    mpan = scene.choice(scene.mpans) if scene.chance(0.98) else "1299999999999"
    values = _values(scene)
    items = world.registration(mpan, values[0].end)
    for _ in range(scene.weighted({0: 6, 1: 2, 4: 1})):
        _spoil(scene, values)
    if scene.chance(0.15):
        scene.shuffle(values)
    quantity = QUANTITY.get(items.get("direction", ""))
    return Message(
        mpan,
        values,
        quantity=scene.choices((quantity, None, "AI", "AE", "RI"), (24, 10, 1, 1, 1))[0],
        sender=scene.choices((items.get("data_service"), None, scene.choice(names.DATA_SERVICES)), (6, 3, 1))[0],
        sent_at=_sent_at(scene),
        event="ReactivePower" if scene.chance(0.03) else "ActivePower",
        dispute_id=_dispute(scene),
    )


def _values(scene: Scene) -> list[Value]:
    days = [scene.reference_day] if scene.chance(0.25) else scene.days
    grid = [(end, scene.minutes(day)) for day in days for end in scene.period_ends(day)]
    if scene.chance(0.4):
        utc_date = (scene.choice(grid)[0] - clock.TICK).date()
        grid = [(end, minutes) for end, minutes in grid if (end - clock.TICK).date() == utc_date]
    else:
        first = scene.choice((0, scene.randrange(len(grid))))
        grid = grid[first : first + scene.choice((1, 3, 20, 70))]
    flag, largest = _flag(scene), scene.weighted({3: 2, 255: 2, 4000: 6, 70_000: 1, scene.max_wh: 1})
    values = []
    for end, minutes in grid:
        flag = _flag(scene) if scene.chance(0.05) else flag
        wh = 0 if flag in ZEROS or scene.chance(0.05) else scene.randint(0, largest)
        values.append(Value(end, minutes, wh, flag))
    return [value for value in values if scene.chance(0.97)] or values


def _spoil(scene: Scene, values: list[Value]) -> None:
    place = scene.randrange(len(values))
    value = values[place]
    faults = (
        {},
        {"wh": value.wh + 1},
        {"wh": -1},
        {"wh": scene.max_wh + scene.choice((0, 1))},
        {"flag": scene.choice(("ZE", "ZE3", "Q", "E10", "E2"))},
        {"minutes": scene.choice((1, 7, 15, 30, 60, 120, 1440))},
        {"end": value.end + timedelta(seconds=scene.choice((-600, 1, 850)))},
    )
    spoilt = replace(value, **scene.choice(faults))
    if spoilt == value or scene.chance(0.4):
        values.insert(scene.choice((place, place + 1, len(values))), spoilt)
    else:
        values[place] = spoilt


def _flag(scene: Scene) -> str:
    return scene.choice(scene.choice((["A"], ["A", "E2", "AAE1", "E1"], sorted(FLAGS))))


def _sent_at(scene: Scene) -> datetime | None:
    """Few distinct times, so that ties are common."""
    ahead = NOW + clock.ONE_DAY
    usual = {NOW - timedelta(days=300) + clock.TICK * ticks: 8 for ticks in (0, 1, 10**6, 10**10)}
    return scene.weighted(usual | {None: 5, ahead: 0.5, ahead + clock.TICK: 1})


def _dispute(scene: Scene) -> str | None:
    return "DA1" if scene.chance(0.25) else None
