"""A portfolio as batches, ready for the processors or for Kafka with no files in between."""

from collections.abc import Iterator

import numpy as np
import polars as pl
import pyarrow as pa

from mhhs.columns.arrays import Ints
from mhhs.formats.catalogue import row_schema
from mhhs.formats.history import Step
from mhhs.generator import messages, standing
from mhhs.generator.meters import SWITCHING_SHARE, Meters, instants
from mhhs.generator.portfolio import Portfolio
from mhhs.rules.codes import ACTIVE_POWER
from mhhs.rules.days import SettlementDay

_NOTICE_PART_ROWS = 10_000


def history(portfolio: Portfolio) -> Iterator[Step]:
    """The same history as the portfolio's folder."""
    yield from standing_data(portfolio)
    yield from registrations(portfolio)
    for day in portfolio.metered_days:
        yield from first_readings(portfolio, day)
    runs = standing.calendar(portfolio)
    yield from _unless_empty("calendar", runs.filter(pl.col("run") == "II"))
    for day in portfolio.metered_days:
        yield from revisions(portfolio, day)
    yield from supplier_changes(portfolio)
    yield from _unless_empty("calendar", runs.filter(pl.col("run") != "II"))


def standing_data(portfolio: Portfolio) -> Iterator[Step]:
    for name, table in standing.standing_tables(portfolio):
        if name == "disconnections":
            table = _notice(table)
        elif name == "load_shapes":
            table = table.with_columns(derived=False)
        yield from _unless_empty(name, table)


def registrations(portfolio: Portfolio) -> Iterator[Step]:
    for numbers in portfolio.batches():
        yield step("registrations", Meters(portfolio, numbers).registrations())


def first_readings(portfolio: Portfolio, day: SettlementDay) -> Iterator[Step]:
    return (Step("readings", _on_the_topic(sent)) for sent in messages.first_messages(portfolio, day))


def revisions(portfolio: Portfolio, day: SettlementDay) -> Iterator[Step]:
    return (Step("readings", _on_the_topic(sent)) for sent in messages.revisions(portfolio, day))


def supplier_changes(portfolio: Portfolio) -> Iterator[Step]:
    for numbers in portfolio.batches(SWITCHING_SHARE * 10):
        yield from _unless_empty("registrations", Meters(portfolio, numbers).supplier_changes())


def step(name: str, table: pl.DataFrame) -> Step:
    """A batch of these columns, with the optional ones that are absent left null."""
    columns = [
        (pl.col(column) if column in table.columns else pl.lit(None)).cast(kind).alias(column)
        for column, kind in row_schema(name).items()
    ]
    return Step(name, table.select(columns))


def _on_the_topic(sent: messages.Messages) -> pl.DataFrame:
    """One span, or one on each side of a gap."""
    span_counts = 1 + (sent.gap_length > 0)
    message = np.repeat(np.arange(len(sent.wh)), span_counts)
    second = np.diff(message, prepend=-1) == 0
    first = np.where(second, (sent.gap_start + sent.gap_length)[message], 0)
    stop = np.where((span_counts[message] == 2) & ~second, sent.gap_start[message], sent.day.periods)
    spans = pl.DataFrame(
        {
            "first_end": instants(sent.day.period_ends[first]),
            "minutes": np.full(len(message), sent.day.minutes, dtype=np.int32),
            "quality": sent.headers["quality"].gather(message),
            "wh": _lists(pl.Series(sent.wh[sent.sent()]), stop - first),
        }
    )
    return sent.headers.drop("quality").with_columns(
        event=pl.lit(ACTIVE_POWER), dispute_id=pl.lit(None, pl.String), spans=_lists(spans.to_struct(), span_counts)
    )


def _lists(values: pl.Series, lengths: Ints) -> pl.Series:
    offsets = np.concatenate(([0], np.cumsum(lengths)))
    return pl.Series(pa.LargeListArray.from_arrays(offsets, values.to_arrow(compat_level=pl.CompatLevel.newest())))


def _unless_empty(name: str, table: pl.DataFrame) -> Iterator[Step]:
    if len(table):
        yield step(name, table)


def _notice(windows: pl.DataFrame) -> pl.DataFrame:
    part = (pl.int_range(pl.len()) // _NOTICE_PART_ROWS + 1).alias("part")
    parts = windows.group_by("event_id", part, maintain_order=True).agg(rows=pl.struct("mpan", "start", "end"))
    return parts.with_columns(distributor=pl.lit(""), notice_id=pl.lit("1"), parts=pl.len())
