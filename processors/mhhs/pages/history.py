"""The report's view of the whole history: by day and month, by type of run, and by meter."""

from dataclasses import dataclass
from decimal import Decimal

from mhhs.pages.charts import Chart, Series, chart, day_ticks, energy_chart
from mhhs.pages.tables import (
    ENERGY_HEADINGS,
    PageCell,
    PageTable,
    count_cell,
    energy_cells,
    mwh_cell,
    share_cell,
    table,
)
from mhhs.reporting.history import History
from mhhs.reporting.movement import movements
from mhhs.reporting.runs import Energy
from mhhs.reporting.trends import by_month

MOST_METERS = 20


@dataclass(frozen=True)
class HistoryView:
    charts: list[Chart]
    months: PageTable
    days: PageTable
    movement: PageTable
    defaulted: PageTable


def history_view(history: History) -> HistoryView:
    latest = history.latest
    months = by_month((day, run.energy) for day, run in latest.items())
    month_rows = ([f"{month:%Y-%m}", len(days), *energy_cells(Energy.summed(days))] for month, days in months.items())
    day_rows = (
        [day, PageCell(run.id.name, link=f"{run.id.key}/manifest.json"), *energy_cells(run.energy)]
        for day, run in reversed(latest.items())
    )
    return HistoryView(
        _charts(history) if len(latest) > 1 else [],
        table("By month", ("Month", "Days", *ENERGY_HEADINGS), list(month_rows)[::-1]),
        table("By day", ("Day", "Run", *ENERGY_HEADINGS), day_rows),
        _movement(history),
        _defaulted(history),
    )


def _charts(history: History) -> list[Chart]:
    """Each day that had a run has a place. One whose runs all failed is a gap."""
    latest = history.latest
    days = sorted({*latest, *(run.id.settlement_day for run in history.failed)})
    ticks, energies = day_ticks(days), [latest[day].energy if day in latest else None for day in days]

    def percent(part: str) -> list[Decimal | None]:
        return [Decimal(100 * getattr(wh, part)) / wh.total if wh and wh.total else None for wh in energies]

    return [
        energy_chart(
            "Energy by day",
            ticks,
            Series("Import", "solid", [wh.imported if wh else None for wh in energies]),
            Series("Export", "line", [wh.export if wh else None for wh in energies]),
        ),
        chart(
            "Energy that is not actual, by day",
            "%",
            ticks,
            Series("Defaulted", "dotted", percent("defaulted")),
            Series("Estimated", "hatched", percent("estimated")),
        ),
    ]


def _movement(history: History) -> PageTable:
    changes = ("Import change", "Export change", "Losses change")
    rows = (
        [
            *(name, runs, mwh_cell(moved_wh), share_cell(moved_wh, before.total)),
            *(mwh_cell(getattr(after, part) - getattr(before, part)) for part in ("imported", "export", "losses")),
            *(share_cell(wh.actual, wh.total) for wh in (before, after)),
        ]
        for name, runs, before, after, moved_wh in movements(history, history.runs.values())
    )
    headings = ("Step", "Runs", "Moved", "Of energy", *changes, "Actual before", "Actual after")
    return table("Movement by type of run, in MWh", headings, rows)


def _defaulted(history: History) -> PageTable:
    most = history.defaulted.most(MOST_METERS).rows()
    rows = ([f"{mpan:013}", days, count_cell(periods, most[0][2]), mwh_cell(wh)] for mpan, days, periods, wh in most)
    return table("The meters that are defaulted most", ("MPAN", "Days", "Periods", "Defaulted MWh"), rows)
