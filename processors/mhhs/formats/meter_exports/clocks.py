"""Times on a file's own clock as the UTC ends of periods.

Both functions give each value a `period_end`, or else a `cause` if it cannot have one. A value with neither is a zero
that only fills the place of a period that does not exist.
"""

from typing import Literal

import polars as pl

from mhhs.formats.meter_exports.stamps import METER
from mhhs.rules.days import DAY, HOUR, LONDON, MINUTE

_NO_CAUSE = pl.lit(None, pl.String)
_NEVER_CAME = "that local time never came, as the clocks went forward. Are these times UTC (--clock utc)?"
_CAME_TWICE = (
    "the hour from 01:00 came twice that day, and the file does not have that time exactly twice. "
    "Say which it is with --repeated-hour first or second, or give --clock utc if these times are UTC."
)


def on_utc(values: pl.DataFrame, edge: str, minutes: int) -> pl.DataFrame:
    step = minutes * MINUTE
    if "period" in values.columns:
        return _numbered(values, pl.col("day"), pl.col("day") + DAY, step)
    return values.with_columns(period_end=pl.col("stamp") + (step if edge == "start" else 0), cause=_NO_CAUSE)


def on_local_clock(
    values: pl.DataFrame, edge: str, minutes: int, repeated_hour: str | None, columns: int | None
) -> pl.DataFrame:
    """`columns` is how many periods a row has room for, if it holds a whole day."""
    step = minutes * MINUTE
    if "period" not in values.columns:
        return _stamped(values, edge, step, repeated_hour)
    day = pl.col("day")
    start, end = _instant(day, "earliest"), _instant(day + DAY, "earliest")
    by_number = _numbered(values, start, end, step)
    if columns != DAY // step:
        return by_number
    # With no room for a 25-hour day, columns stand for times of day; but a 23-hour day may be packed to the left.
    last_hour_used = ((pl.col("period") * step > DAY - HOUR) & pl.col("wh").is_not_null()).any().over("line")
    values = values.with_columns(stamp=day + (pl.col("period") - 1) * step, is_zoned=False)
    by_clock = _stamped(values, "start", step, repeated_hour)
    is_packed = values.select((end - start < DAY) & ~last_hour_used).to_series()
    return by_clock.with_columns(
        by_number[name].zip_with(is_packed, by_clock[name]) for name in ("period_end", "cause")
    )


def _numbered(values: pl.DataFrame, start: pl.Expr, end: pl.Expr, step: int) -> pl.DataFrame:
    period, periods = pl.col("period"), (end - start) // step
    exists = period.is_between(1, periods)
    cause = pl.format("that day has no period {}: it has {} on this clock. See --clock and --minutes.", period, periods)
    return values.with_columns(
        period_end=pl.when(exists).then(start + period * step),
        cause=pl.when(~exists & (pl.col("wh") != 0)).then(cause),
    )


def _stamped(values: pl.DataFrame, edge: str, step: int, repeated_hour: str | None) -> pl.DataFrame:
    """Most files write an end as the start's clock time plus the period, and some as the true time at that instant.

    The two differ only around a clock change. The second kind has 01:00 twice in autumn, and 02:00 in spring.
    """
    stamp, clock = pl.col("stamp"), pl.col("clock")
    values = values.with_columns(back=pl.lit(0 if edge == "start" else step, pl.Int64))
    if edge == "end":
        values = values.with_columns(back=pl.when(_has_true_ends(step)).then(0).otherwise("back"))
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
    values = values.with_columns(period_end=instant + (step if edge == "start" else pl.col("back")))
    cause = pl.when(first.is_not_null()).then(pl.lit(_CAME_TWICE)).when(pl.col("wh") != 0).then(pl.lit(_NEVER_CAME))
    return values.with_columns(cause=pl.when(pl.col("period_end").is_null()).then(cause))


def _has_true_ends(step: int) -> pl.Expr:
    """Whether a meter's day of a clock change is stamped with the true time at each period's end."""
    stamp, wh = pl.col("stamp"), pl.col("wh")
    day = (*METER, stamp // DAY)
    at_one, at_two = stamp % DAY == HOUR, stamp % DAY == 2 * HOUR
    opens_repeat = at_one & (_instant(stamp, "earliest") != _instant(stamp, "latest"))
    closes_gap = at_two & _instant(stamp - step, "latest").is_null()
    outranks_one = (wh != 0) | ~(at_one & wh.is_not_null()).any().over(day)  # a zero may only be filling a column
    return (opens_repeat.sum().over(day) > 1) | (closes_gap & outranks_one & wh.is_not_null()).any().over(day)


def _instant(clock: pl.Expr, which: Literal["earliest", "latest"]) -> pl.Expr:
    """Null for a time that never came."""
    local = clock.cast(pl.Datetime("us")).dt.replace_time_zone(LONDON.key, ambiguous=which, non_existent="null")
    return local.dt.epoch("us")
