"""Validation on receipt, and the latest value winning."""

from collections.abc import Iterator
from datetime import UTC, datetime, time

from tests.model.history import Message, Value
from tests.model.naive import clock
from tests.model.naive.world import ACTUAL, FLAGS, QUANTITY, ZEROS, Held, World

BEFORE_ALL = datetime.min.replace(tzinfo=UTC)


def receive(world: World, message: Message, now: datetime) -> Iterator[tuple[Value, str]]:
    """Hold what is accepted, and yield each rejected value once for each of its codes."""
    if message.event == "ReactivePower":
        return
    for place, value in enumerate(message.values):
        tests = _message_tests(message, place, now) | _world_tests(world, message, value)
        yield from ((value, code) for code, rejects in tests.items() if rejects)
        held = world.held.get((message.mpan, value.end))
        is_latest = held is None or (message.sent_at or BEFORE_ALL) >= (held.sent_at or BEFORE_ALL)
        if is_latest and not any(tests.values()):
            world.held[message.mpan, value.end] = Held(value.wh, value.flag, message.quantity, message.sent_at)


def _message_tests(message: Message, place: int, now: datetime) -> dict[str, object]:
    value = message.values[place]
    copies = [other for other in message.values if other.end == value.end]
    first_of_identical = all(copy == value for copy in copies) and message.values.index(value) == place
    after_midnight = value.end - datetime.combine(value.end.date(), time(), UTC)
    return {
        "ECS1002": message.quantity not in (None, "AI", "AE"),
        "ECS1005": after_midnight % clock.minutes(value.minutes),
        "ECS1006": not first_of_identical,
        "ECS1007": any(_overlap(value, other) for other in message.values if other.end != value.end),
        "ECS1010": value.wh < 0,
        "ECS1011": value.flag in ZEROS and value.wh != 0,
        "APP1002": value.flag not in FLAGS,
        "APP1003": message.sent_at and message.sent_at > now + clock.ONE_DAY,
    }


def _overlap(one: Value, other: Value) -> bool:
    later = one if one.end > other.end else other
    return abs(one.end - other.end).total_seconds() < 60 * later.minutes


def _world_tests(world: World, message: Message, value: Value) -> dict[str, object]:
    day = clock.day_of_period(value.end)
    changes, items = world.changes_seen(message.mpan, day), world.registration(message.mpan, value.end)
    types = {each.effective_from: each.items["connection_type"] for each in changes if "connection_type" in each.items}
    connected = [since for since, connection_type in types.items() if connection_type]
    registered_quantity = QUANTITY.get(items.get("direction", ""))
    return {
        "ECS1001": not changes or message.sender not in (None, items.get("data_service")),
        "ECS1003": day in world.closed and not message.dispute_id,
        "ECS1004": value.minutes != world.period_minutes(day),
        "ECS1008": items.get("status") == "D" and value.flag not in ACTUAL,
        "ECS1009": items.get("status") == "X",
        "ECS1012": value.wh > 1000 * world.parameter("max_kwh", day),
        "ECS1013": connected and value.end < min(connected),
        "APP1001": {message.quantity, registered_quantity} == {"AI", "AE"},
    }
