"""A portfolio as batches, ready for the processors or for Kafka with no files in between."""

from collections.abc import Iterator

import polars as pl

from mhhs.formats.catalogue import row_schema
from mhhs.formats.history import Step
from mhhs.generator import messages, standing
from mhhs.generator.meters import SWITCHING_SHARE, Meters
from mhhs.generator.portfolio import Portfolio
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
    return (Step("readings", sent.batch()) for sent in messages.first_messages(portfolio, day))


def revisions(portfolio: Portfolio, day: SettlementDay) -> Iterator[Step]:
    return (Step("readings", sent.batch()) for sent in messages.revisions(portfolio, day))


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


def _unless_empty(name: str, table: pl.DataFrame) -> Iterator[Step]:
    if len(table):
        yield step(name, table)


def _notice(windows: pl.DataFrame) -> pl.DataFrame:
    part = (pl.int_range(pl.len()) // _NOTICE_PART_ROWS + 1).alias("part")
    parts = windows.group_by("event_id", part, maintain_order=True).agg(rows=pl.struct("mpan", "start", "end"))
    return parts.with_columns(distributor=pl.lit(""), notice_id=pl.lit("1"), parts=pl.len())
