"""How each open day stands now: its running totals, and how much of the expected data has come."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from mhhs.blocks import Block
from mhhs.ledger import census
from mhhs.ledger.book import chunks
from mhhs.ledger.day_view import DayView
from mhhs.ledger.partition import Partition
from mhhs.rules.days import SettlementDay
from mhhs.rules.settlement import usable

LATEST_DAYS = 31
"""Data is chased before the early runs, so older days are left on disk."""

_PERIODS = pl.Schema(
    {"settlement_day": pl.Date, "minutes": pl.Int32, "period": pl.Int32}
    | dict.fromkeys(("import_wh", "export_wh", "values"), pl.Int64)
)
_COVERAGE = pl.Schema(
    {"settlement_day": pl.Date, "supplier": pl.String, "data_service": pl.String}
    | dict.fromkeys(("expected", "received"), pl.Int64)
)


def live(partition: Partition, _question: Block) -> Iterator[Block]:
    shelf = partition.shelf
    days = [day for day in shelf.days if day == partition.parameters.day(day.date) and not shelf.is_closed(day.date)]
    figures = {day: _remembered(partition, day) for day in days[-LATEST_DAYS:]}
    partition.live_figures = figures
    tables = {
        "periods": pl.concat([_PERIODS.to_frame(), *(periods for _, periods, _ in figures.values())]),
        "coverage": pl.concat([_COVERAGE.to_frame(), *(coverage for _, _, coverage in figures.values())]),
    }
    yield Block("live", {"tallies": dict(partition.tallies)}, tables)


def _remembered(partition: Partition, day: SettlementDay) -> tuple[tuple[int, int], pl.DataFrame, pl.DataFrame]:
    """A day's figures are worked out again only if it has new readings or a change that took effect before its end."""
    registry, journal_end = partition.registry, partition.shelf.journal_end(day)
    if day in partition.live_figures:
        (changes, end_then), periods, coverage = partition.live_figures[day]
        if end_then == journal_end and not len(registry.changed_since(changes, day.end)):
            return (registry.changes, journal_end), periods, coverage
    view = partition.view(day)
    return (registry.changes, journal_end), _periods(view), _coverage(view)


def _periods(view: DayView) -> pl.DataFrame:
    cells = view.book.aggregates.cells()
    figures = {
        "settlement_day": view.day.date,
        "minutes": view.day.minutes,
        "period": np.arange(1, view.day.periods + 1),
        "import_wh": cells.total("wh", usable & (pl.col("direction") == "I")),
        "export_wh": cells.total("wh", usable & (pl.col("direction") == "E")),
        "values": cells.total("count"),
    }
    return pl.DataFrame(figures).cast(_PERIODS)


def _coverage(view: DayView) -> pl.DataFrame:
    """Values are expected for every period in which an MPAN is registered and energised."""
    counts = [pl.DataFrame(schema={"profile": pl.Int64, "expected": pl.Int64, "missing": pl.Int64})]
    for slots in chunks(np.arange(len(view.registry.mpans)), census.CHUNK_MPANS):
        stretches = view.stretches(slots)
        expected = stretches.count * view.registry.registrations().energised[stretches.profile]
        received = view.book.count_covered(slots[stretches.owner], stretches.first_index, stretches.count)
        columns = {
            "profile": stretches.profile,
            "expected": expected,
            "missing": (expected > 0) * (expected - received),
        }
        counts.append(pl.DataFrame(columns).cast(pl.Int64).group_by("profile").sum())
    by_profile = pl.concat(counts).filter(pl.col("expected") > 0)
    parties = view.registry.registrations(by_profile["profile"].to_numpy()).frame().hstack(by_profile)
    return (
        parties.group_by("supplier", "data_service")
        .agg(pl.col("expected").sum(), received=(pl.col("expected") - pl.col("missing")).sum())
        .with_columns(settlement_day=pl.lit(view.day.date))
        .select(_COVERAGE.names())
    )
