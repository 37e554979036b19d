"""Times on a file's own clock as the UTC ends of periods.

Both functions give each value a `period_end`, or else a `cause` if it cannot have one. A value with neither is a zero
that only fills the place of a period that does not exist.
"""

from typing import Literal

import polars as pl

from mhhs.formats.meter_exports.series import Columns
from mhhs.formats.meter_exports.stamps import METER
from mhhs.rules.days import DAY, HOUR, LONDON, MINUTE

_STEP = pl.col("minutes") * MINUTE
_NO_CAUSE = pl.lit(None, pl.String)
_NEVER_CAME = "that local time never came, as the clocks went forward. Are these times UTC (--clock utc)?"
CAME_TWICE = (
    "the hour from 01:00 came twice that day, and the file does not have that time exactly twice. "
    "Say which it is with --repeated-hour first or second, or give --clock utc if these times are UTC."
)


def on_utc(values: pl.DataFrame, edge: str) -> pl.DataFrame:
    if "period" in values.columns:
        return _numbered(values, pl.col("day"), pl.col("day") + DAY)
    return values.with_columns(period_end=pl.col("stamp") + (_STEP if edge == "start" else 0), cause=_NO_CAUSE)


def on_local_clock(values: pl.DataFrame, edge: str, repeated_hour: str | None, series: Columns | None) -> pl.DataFrame:
    if "period" not in values.columns:
        return _stamped(values, edge, repeated_hour)
    day = pl.col("day")
    start, end = _instant(day, "earliest"), _instant(day + DAY, "earliest")
    if not series or len(series.periods) * series.minutes * MINUTE != DAY:
        return _numbered(values, start, end)
    period, hour = pl.col("period"), HOUR // _STEP
    is_spare = period > 24 * hour
    is_long = (end - start > DAY) & (is_spare & pl.col("wh").is_not_null()).any().over("line")
    if series.spare and (regular_hour := repeated_hour or ("first" if series.repeats_in_place else None)):
        before = hour * (2 if regular_hour == "first" else 1)  # how many periods come before the spare columns' hour
        moved = pl.when(is_spare).then(period - 24 * hour + before).otherwise(period + hour * (period > before))
        by_number = _numbered(values.with_columns(period=pl.when(is_long).then(moved).otherwise(period)), start, end)
    else:
        by_number = _numbered(values, start, end)
    # With no room for a 25-hour day, columns stand for times of day; but a 23-hour day may be packed to the left.
    last_hour_used = ((period > 23 * hour) & ~is_spare & pl.col("wh").is_not_null()).any().over("line")
    if series.spare:  # such a file may pad its short day with zeros
        used = [
            (hours & (pl.col("wh") != 0)).any().over("line")
            for hours in ((period - 1) // hour == 1, period > 23 * hour)
        ]
        last_hour_used &= ~used[0] | used[1]
    values = values.with_columns(stamp=day + (pl.col("period") - 1) * _STEP, is_zoned=False)
    by_clock = _stamped(values, "start", repeated_hour)
    is_packed = values.select(is_spare | is_long | ((end - start < DAY) & ~last_hour_used)).to_series()
    return by_clock.with_columns(
        by_number[name].zip_with(is_packed, by_clock[name]) for name in ("period_end", "cause")
    )


def _numbered(values: pl.DataFrame, start: pl.Expr, end: pl.Expr) -> pl.DataFrame:
    period, periods = pl.col("period"), (end - start) // _STEP
    exists = period.is_between(1, periods)
    cause = pl.format("that day has no period {}: it has {} on this clock. See --clock and --minutes.", period, periods)
    return values.with_columns(
        period_end=pl.when(exists).then(start + period * _STEP),
        cause=pl.when(~exists & (pl.col("wh") != 0)).then(cause),
    )


def _stamped(values: pl.DataFrame, edge: str, repeated_hour: str | None) -> pl.DataFrame:
    """Most files write an end as the start's clock time plus the period, and some as the true time at that instant.

    The two differ only around a clock change. The second kind has 01:00 twice in autumn, and 02:00 in spring.
    """
    stamp, clock = pl.col("stamp"), pl.col("clock")
    values = values.with_columns(back=_STEP * int(edge == "end"))
    if edge == "end":
        values = values.with_columns(back=pl.when(_has_true_ends()).then(0).otherwise("back"))
    values = values.with_columns(clock=stamp - pl.col("back"))
    values = values.with_columns(first=_instant(clock, "earliest"), second=_instant(clock, "latest"))
    first, second = pl.col("first"), pl.col("second")
    copies, copy = pl.len().over(*METER, clock), pl.int_range(pl.len()).over(*METER, clock)
    runs_backwards = (stamp.diff().sign().sum() < 0).over(*METER, stamp // DAY)
    chosen = {"first": first, "second": second, None: pl.lit(None)}[repeated_hour]
    instant = (
        pl.when("is_zoned")
        .then(clock)
        .when(first == second)
        .then(first)
        .when(copies == 2)
        .then(pl.when((copy == 0) != runs_backwards).then(first).otherwise(second))
        .otherwise(chosen)
    )
    values = values.with_columns(period_end=instant + (_STEP if edge == "start" else pl.col("back")))
    cause = pl.when(first.is_not_null()).then(pl.lit(CAME_TWICE)).when(pl.col("wh") != 0).then(pl.lit(_NEVER_CAME))
    return values.with_columns(cause=pl.when(pl.col("period_end").is_null() & stamp.is_not_null()).then(cause))


def _has_true_ends() -> pl.Expr:
    """Whether a meter's day of a clock change is stamped with the true time at each period's end."""
    stamp, wh = pl.col("stamp"), pl.col("wh")
    day = (*METER, stamp // DAY)
    at_one, at_two = stamp % DAY == HOUR, stamp % DAY == 2 * HOUR
    opens_repeat = at_one & (_instant(stamp, "earliest") != _instant(stamp, "latest"))
    closes_gap = at_two & _instant(stamp - _STEP, "latest").is_null()
    outranks_one = (wh != 0) | ~(at_one & wh.is_not_null()).any().over(day)  # a zero may only be filling a column
    return (opens_repeat.sum().over(day) > 1) | (closes_gap & outranks_one & wh.is_not_null()).any().over(day)


def _instant(clock: pl.Expr, which: Literal["earliest", "latest"]) -> pl.Expr:
    """Null for a time that never came."""
    local = clock.cast(pl.Datetime("us")).dt.replace_time_zone(LONDON.key, ambiguous=which, non_existent="null")
    return local.dt.epoch("us")
