"""IF-021 consumption, as readings."""

from collections.abc import Iterator, Sequence
from datetime import time
from itertools import chain
from typing import Annotated, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
from msgspec import Meta, Struct, field

from mhhs.formats import catalogue
from mhhs.formats.dip.payloads import Kwh, Payload, instant, parsed, watt_hours, written_time
from mhhs.formats.fields import INSTANT
from mhhs.rules.days import DAY, MINUTE

_HEADING = ("mpan", "quantity", "sender", "sent_at", "event", "dispute_id")
_FORMAT_CODES = pl.List(pl.Struct({"period_end": INSTANT, "code": pl.String}))


class _Period(Struct, gc=False):
    end: str = field(name="sp")
    kwh: Kwh = field(name="v")
    quality: str = field(name="q")
    estimation_reason: str | int | None = field(name="e", default=None)
    amendment_reason: str | None = field(name="arc", default=None)


class _Date(Struct):
    start: str = field(name="settlementDayDate")
    minutes: Annotated[int, Meta(ge=1, le=1440)] = field(name="periodDuration")


class _Day(Struct):
    date: _Date = field(name="settlementDay")
    periods: list[_Period] = field(name="consumptionPeriods")


class _Quantity(Struct):
    id: str | None = field(name="measurementQuantityID")


class _Consumption(Struct):
    quantity: _Quantity = field(name="MQID")
    days: list[_Day] = field(name="settlementDayConsumptionPeriods")


class _Blocks(Struct):
    consumption: _Consumption = field(name="B900")


class DipReading(NamedTuple):
    heading: tuple[str, str | None, str, int, str, str | None]
    """The values of `_HEADING`."""
    ends: list[int]
    minutes: list[int]
    qualities: list[str]
    wh: list[int | None]
    format_codes: list[dict[str, int | str]]


def reading(payload: Payload, require_reasons: bool) -> DipReading:
    consumption: _Consumption = parsed(payload.custom, _Blocks).consumption
    sender = payload.common.sender
    heading = payload.site.mpan, consumption.quantity.id, sender.dip_id, instant(sender.sent_at), payload.event
    result = DipReading((*heading, payload.dispute_id), [], [], [], [], [])
    for day in consumption.days:
        result.ends.extend([instant(period.end) for period in day.periods])
        result.minutes.extend([day.date.minutes] * len(day.periods))
        result.qualities.extend([period.quality for period in day.periods])
        result.wh.extend([watt_hours(period.kwh) for period in day.periods])
        for period, code in _format_codes(day, require_reasons, is_amendment=sender.correlation_id is not None):
            result.format_codes.append({"period_end": instant(period.end), "code": code})
    return result


def _format_codes(day: _Day, require_reasons: bool, is_amendment: bool) -> Iterator[tuple[_Period, str]]:
    """The rejections that only a DIP message can earn. Elexon does not publish what triggers the last two."""
    if instant(day.date.start) % DAY and written_time(day.date.start).time() != time():
        yield from ((period, "ECS1014") for period in day.periods)
    for period in day.periods if require_reasons else ():
        if not period.quality.upper().startswith("A") and not period.estimation_reason:
            yield period, "ECS1015"
        if is_amendment and not period.amendment_reason:
            yield period, "ECS1016"


def readings_frame(readings: Sequence[DipReading]) -> pl.DataFrame:
    columns = catalogue.frame_schema("readings")
    headings = [one.heading for one in readings]
    frame = pl.DataFrame(headings, {name: columns[name] for name in _HEADING}, orient="row")
    frame = frame.with_columns(spans=_spans(readings).cast(columns["spans"]))
    if any(one.format_codes for one in readings):
        return frame.with_columns(format_codes=pl.Series([one.format_codes for one in readings], dtype=_FORMAT_CODES))
    return frame


def _spans(readings: Sequence[DipReading]) -> pl.Series:
    """A span goes on for as long as each period follows the one before, with its duration and flag."""
    periods = pl.DataFrame(
        [
            pl.Series("message", np.repeat(np.arange(len(readings)), [len(one.ends) for one in readings])),
            pl.Series("first_end", list(chain.from_iterable(one.ends for one in readings)), pl.Int64),
            pl.Series("minutes", list(chain.from_iterable(one.minutes for one in readings)), pl.Int64),
            pl.Series("quality", list(chain.from_iterable(one.qualities for one in readings)), pl.String),
            pl.Series("wh", list(chain.from_iterable(one.wh for one in readings)), pl.Int64),
        ]
    ).drop_nulls("wh")
    alike = pl.all_horizontal(pl.col(name) == pl.col(name).shift() for name in ("message", "minutes", "quality"))
    follows = alike & (pl.col("first_end").diff() == pl.col("minutes") * MINUTE)
    starts = periods.select(pl.arg_where(~follows.fill_null(False))).to_series().to_numpy().astype(np.int64)
    wh = pa.LargeListArray.from_arrays(np.append(starts, len(periods)), periods["wh"].to_arrow())
    spans = periods[starts].with_columns(wh=pl.Series(wh))
    firsts = np.searchsorted(spans["message"].to_numpy(), np.arange(len(readings) + 1))
    return pl.Series(pa.LargeListArray.from_arrays(firsts, spans.drop("message").to_struct().to_arrow()))
