"""How each open day stands now: its running totals, and how much of the expected data has come."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from mhhs.columns.arrays import chunks
from mhhs.ledger import register_scan
from mhhs.ledger.cuts import DayCut
from mhhs.ledger.day_view import DayView
from mhhs.ledger.partition import Partition
from mhhs.protocol.questions import Live, LiveFigures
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


def live(partition: Partition, _asked: Live) -> Iterator[LiveFigures]:
    partition.live_figures = {day: _remembered(partition, day) for day in _open_days(partition)}
    figures = [each for _, each in partition.live_figures.values()]
    yield LiveFigures(
        dict(partition.tallies),
        pl.concat([_PERIODS.to_frame(), *(each.periods for each in figures)]),
        pl.concat([_COVERAGE.to_frame(), *(each.coverage for each in figures)]),
    )


def refreshed(partition: Partition) -> Iterator[SettlementDay]:
    """Work out each day ahead of `live`, which then has only to do those that have changed meanwhile."""
    for day in _open_days(partition):
        if day.date not in partition.days.closed_at:
            partition.live_figures[day] = _remembered(partition, day)
        yield day


def _open_days(partition: Partition) -> list[SettlementDay]:
    days = [day for day in partition.days.with_data if day.date not in partition.days.closed_at]
    return [day for day in days if day == partition.parameters.day(day.date)][-LATEST_DAYS:]


def _remembered(partition: Partition, day: SettlementDay) -> tuple[DayCut, LiveFigures]:
    """A day's figures are worked out again only if it has new readings or a change that took effect before its end."""
    now = partition.day_now(day)
    if day in partition.live_figures:
        then, figures = partition.live_figures[day]
        changed = partition.registry.changed_since(then.knowledge.changes, day.end)
        if then.journal_end == now.journal_end and not len(changed):
            return now, figures
    view = partition.view(day)
    return now, LiveFigures({}, _periods(view), _coverage(view))


def _periods(view: DayView) -> pl.DataFrame:
    cells = view.state.aggregates.cells()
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
    for mpan_rows in chunks(np.arange(len(view.registry.mpans)), register_scan.CHUNK_MPANS):
        stretches = view.stretches(mpan_rows)
        expected = stretches.count * view.registry.registrations().energised[stretches.profile]
        received = view.state.count_covered(mpan_rows[stretches.owner], stretches.first_index, stretches.count)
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
