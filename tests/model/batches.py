"""A history as the batches that the processors take."""

import random
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby

import polars as pl

from mhhs.formats.catalogue import row_schema
from mhhs.formats.history import Step
from mhhs.formats.validation import normalised
from tests.model.history import Change, Event, Message, Row, Standing, Trigger, Value
from tests.model.naive import clock


def steps(history: list[Event], draw: random.Random) -> Iterator[Step]:
    """Cut into batches of any size. Values are cut into spans, and lists into parts, in any valid way."""
    largest = draw.choices((1, 4, 100), (1, 3, 6))[0]
    rows: dict[str, list[Row]] = defaultdict(list)
    cuts = []
    for name, group in groupby(history, _batch_name):
        events = list(group)
        while events:
            size, first = draw.randint(1, largest), len(rows[name])
            rows[name] += [row for event in events[:size] for row in _rows(event, draw)]
            cuts.append((name, slice(first, len(rows[name]))))
            events = events[size:]
    frames = {name: _frame(name, each) for name, each in rows.items() if each}
    return (Step(name, frames[name][cut]) for name, cut in cuts if cut.start < cut.stop)


def _batch_name(event: Event) -> str:
    names = {Change: "registrations", Message: "readings", Trigger: "calendar"}
    return event.name if isinstance(event, Standing) else names[type(event)]


def _frame(name: str, rows: list[Row]) -> pl.DataFrame:
    usable, problems = normalised(name, pl.from_dicts(rows, schema=row_schema(name)))
    assert problems.is_empty(), f"{name} has rows that should be usable: {problems.rows()}"
    return usable


def _rows(event: Event, draw: random.Random) -> list[Row]:
    match event:
        case Standing("disconnections", windows):
            return list(_notices(windows, draw))
        case Standing():
            return event.rows
        case Change():
            return [vars(event) | event.items]
        case Message():
            return [vars(event) | {"spans": _spans(event.values, draw)}]
        case Trigger():
            return [{"settlement_day": event.day, "run": event.run, "id": f"{draw.getrandbits(64):x}"}]


def _spans(values: list[Value], draw: random.Random) -> list[Row]:
    spans, breaks = [], draw.choice((0, 0, 0.2))
    for before, value in zip([None, *values], values, strict=False):
        follows = before and before.end + clock.minutes(value.minutes) == value.end
        if not follows or (before.minutes, before.flag) != (value.minutes, value.flag) or draw.random() < breaks:
            spans.append({"first_end": value.end, "minutes": value.minutes, "quality": value.flag, "wh": []})
        spans[-1]["wh"].append(value.wh)
    return spans


def _notices(windows: list[Row], draw: random.Random) -> Iterator[Row]:
    for event_id in sorted({window["event_id"] for window in windows}):
        listed = [window for window in windows if window["event_id"] == event_id]
        parts = draw.randint(1, min(3, len(listed)))
        notice = {"event_id": event_id, "distributor": "", "notice_id": f"{draw.getrandbits(64):x}", "parts": parts}
        for part in draw.sample(range(parts), parts):
            yield notice | {"part": part + 1, "rows": listed[part::parts]}
