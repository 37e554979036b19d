"""IF-021 consumption, as readings."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import time
from itertools import chain
from typing import Annotated, Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
from msgspec import Meta, Struct, field

from mhhs.columns.arrays import Array, Ints, Mask, run_starts
from mhhs.formats.dip.payloads import Kwh, Payload, instant, parsed, watt_hours, written_time
from mhhs.formats.fields import INSTANT
from mhhs.rules.days import DAY, MINUTE

_TEXT, _TIME = pa.large_string(), pa.timestamp("us", "UTC")
_HEADING = {"mpan": _TEXT, "quantity": _TEXT, "sender": _TEXT, "sent_at": _TIME, "event": _TEXT, "dispute_id": _TEXT}
_FORMAT_CODES = pl.List(pl.Struct({"period_end": INSTANT, "code": pl.String}))


class _Period(Struct, gc=False):
    end: str = field(name="sp")
    kwh: Kwh = field(name="v")
    quality: str = field(name="q")
    estimation_reason: str | int | None = field(name="e", default=None)
    amendment_reason: str | None = field(name="arc", default=None)


class Date(Struct, frozen=True, gc=False):
    start: str = field(name="settlementDayDate")
    minutes: Annotated[int, Meta(ge=1, le=1440)] = field(name="periodDuration")


class _Day(Struct):
    date: Date = field(name="settlementDay")
    periods: list[_Period] = field(name="consumptionPeriods")


class Quantity(Struct, frozen=True, gc=False):
    id: str | None = field(name="measurementQuantityID")


class _Consumption(Struct):
    quantity: Quantity = field(name="MQID")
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
    if not is_midnight(day.date.start):
        yield from ((period, "ECS1014") for period in day.periods)
    for period in day.periods if require_reasons else ():
        if is_estimate(period.quality) and not period.estimation_reason:
            yield period, "ECS1015"
        if is_amendment and not period.amendment_reason:
            yield period, "ECS1016"


def is_midnight(text: str) -> bool:
    """In UTC, or on the clock that it was written by."""
    return not instant(text) % DAY or written_time(text).time() == time()


def is_estimate(quality: str) -> bool:
    return not quality.upper().startswith("A")


class PeriodColumns(NamedTuple):
    messages: Array
    ends: Ints
    minutes: Array
    qualities: Array
    """Indexes of a list of flags."""
    wh: Ints

    def without(self, unwanted: Mask) -> "PeriodColumns":
        return PeriodColumns(*(column[~unwanted] for column in self)) if unwanted.any() else self


def readings_frame(readings: Sequence[DipReading]) -> pl.DataFrame:
    wh = pl.Series(list(chain.from_iterable(one.wh for one in readings)), dtype=pl.Int64)
    qualities = pa.array(chain.from_iterable(one.qualities for one in readings), pa.string()).dictionary_encode()
    periods = PeriodColumns(
        np.repeat(np.arange(len(readings)), [len(one.ends) for one in readings]),
        np.fromiter(chain.from_iterable(one.ends for one in readings), np.int64),
        np.fromiter(chain.from_iterable(one.minutes for one in readings), np.int32),
        qualities.indices.to_numpy(),
        wh.fill_null(0).to_numpy(),
    ).without(wh.is_null().to_numpy())
    headings = zip(*(one.heading for one in readings), strict=True)
    frame = messages_frame(headings, periods, qualities.dictionary.to_pylist())
    if any(one.format_codes for one in readings):
        return frame.with_columns(format_codes=pl.Series([one.format_codes for one in readings], dtype=_FORMAT_CODES))
    return frame


def messages_frame(headings: Iterable[Sequence[Any]], periods: PeriodColumns, flags: list[str]) -> pl.DataFrame:
    """`headings` has a column for each of `_HEADING`.

    A span goes on for as long as each period follows the one before, with its duration and flag.
    """
    begins_span = run_starts(periods.messages, periods.minutes, periods.qualities)
    begins_span[1:] |= np.diff(periods.ends) != periods.minutes[1:] * np.int64(MINUTE)
    starts = np.flatnonzero(begins_span)
    span = {
        "first_end": pa.array(periods.ends[starts], _TIME),
        "minutes": pa.array(periods.minutes[starts]),
        "quality": pa.array(flags, _TEXT).take(periods.qualities[starts]),
        "wh": pa.LargeListArray.from_arrays(np.append(starts, len(periods.wh)), periods.wh),
    }
    columns = [pa.array(values, kind) for values, kind in zip(headings, _HEADING.values(), strict=True)]
    firsts = np.searchsorted(periods.messages[starts], np.arange(len(columns[0]) + 1))
    spans = pa.LargeListArray.from_arrays(firsts, pa.StructArray.from_arrays(list(span.values()), list(span)))
    return pl.DataFrame([pl.Series(*named) for named in zip([*_HEADING, "spans"], [*columns, spans], strict=True)])
