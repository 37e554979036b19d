"""Lays out the live console."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from mhhs.monitoring.figures import MOST_DEAD_LETTERS, StackFigures
from mhhs.pages.charts import Chart, Series, chart, clock_ticks, energy_chart
from mhhs.pages.events import EventView, threshold_charts
from mhhs.pages.rendering import render
from mhhs.pages.tables import MOST_ROWS, PageCell, PageTable, count_cell, mwh_cell, share_cell, table
from mhhs.reporting.report import MOST_CHARTED_EVENTS
from mhhs.reporting.runs import NamedRow, RunSummary
from mhhs.reporting.wording import clock_time
from mhhs.rules.days import SettlementDay

MOST_DETAILED_DAYS = 7


@dataclass(frozen=True)
class _OpenDay:
    day: date
    expected: int
    received: int
    next_run: NamedRow | None
    charts: list[Chart]
    coverage: list[PageTable]


def live_page(figures: StackFigures, chosen: date | None = None) -> str:
    """The page, with the latest open days in detail, or else the chosen one."""
    coverage, finished = figures.table("coverage"), figures.table("runs")
    days = sorted({*coverage["settlement_day"], *figures.table("periods")["settlement_day"]}, reverse=True)
    detailed = [chosen] if chosen and chosen in days else days[:MOST_DETAILED_DAYS]
    events = figures.table("events").head(MOST_CHARTED_EVENTS).to_dicts()
    return render(
        "live.html",
        fetches=True,
        figures=figures,
        expected=coverage["expected"].sum(),
        received=coverage["received"].sum(),
        lag=figures.table("lag")["lag"].sum(),
        failed=(finished["status"] != "completed").sum(),
        most_dead_letters=MOST_DEAD_LETTERS,
        open_days=_open_days(coverage),
        days=[_day(figures, day) for day in detailed],
        coming_runs=_coming_runs(figures),
        finished_runs=_finished_runs(finished),
        warnings=[*figures.warnings, *_idle_groups(figures.table("lag"))],
        lag_table=_lag(figures.table("lag")),
        dead_letters=_dead_letters(figures.table("dead-letters")),
        events=[EventView(event, threshold_charts(event)) for event in events],
    )


def _gaps(coverage: pl.DataFrame, column: str) -> pl.DataFrame:
    totals = coverage.group_by(column).agg(pl.col("expected", "received").sum())
    return totals.with_columns(missing=pl.col("expected") - pl.col("received"))


def _open_days(coverage: pl.DataFrame) -> PageTable:
    gaps = _gaps(coverage, "settlement_day").sort("settlement_day", descending=True)
    rows = (
        [PageCell(str(day), link=f"?day={day}#days"), share_cell(received, expected, bar=True), missing, expected]
        for day, expected, received, missing in gaps.iter_rows()
    )
    return table("Every open day", ("Day", "Received", "Missing values", "Expected values"), rows)


def _day(figures: StackFigures, day: date) -> _OpenDay:
    coverage, periods = (figures.table(name).filter(settlement_day=day) for name in ("coverage", "periods"))
    expected = int(coverage["expected"].sum())
    return _OpenDay(
        day,
        expected,
        int(coverage["received"].sum()),
        next(figures.table("upcoming-runs").filter(settlement_day=day).iter_rows(named=True), None),
        _day_charts(day, periods, expected) if periods.height else [],
        [_coverage(coverage, "supplier", "Supplier"), _coverage(coverage, "data_service", "Data service")],
    )


def _day_charts(day: date, periods: pl.DataFrame, expected: int) -> list[Chart]:
    shape = SettlementDay(day, periods["minutes"][0])
    totals, ticks = {row["period"]: row for row in periods.to_dicts()}, clock_ticks(shape)

    def series(name: str, look: str, column: str) -> Series:
        return Series(name, look, [totals.get(number, {}).get(column, 0) for number in range(1, shape.periods + 1)])

    energy = series("Import", "solid", "import_wh"), series("Export", "line", "export_wh")
    usual = Series("Expected, the day's mean", "dashed", [round(expected / shape.periods)] * shape.periods)
    return [
        energy_chart("Import and export so far", ticks, *energy),
        chart("Values in each period", "", ticks, series("Received", "light", "values"), usual),
    ]


def _coverage(coverage: pl.DataFrame, column: str, name: str) -> PageTable:
    gaps = _gaps(coverage, column).sort("missing", column, descending=[True, False])
    largest = max(gaps["missing"], default=0)
    rows = (
        [party or "(none)", share_cell(received, expected), count_cell(missing, largest)]
        for party, expected, received, missing in gaps.iter_rows()
    )
    return table(f"Gaps by {name.lower()}", (name, "Received", "Missing values"), rows)


def _coming_runs(figures: StackFigures) -> PageTable:
    """With what each would have to go on, so that a day with no readings at all is seen before its run."""
    gaps = _gaps(figures.table("coverage"), "settlement_day").iter_rows()
    shares = {day: share_cell(received, expected) for day, expected, received, _ in gaps}
    under_way = [
        (day, f"{run}-{number}", f"open now, {progress}")
        for day, run, number, progress in figures.table("open-runs").iter_rows()
    ]
    upcoming = figures.table("upcoming-runs").head(MOST_ROWS + 1).iter_rows()
    runs = [*under_way, *((day, run, clock_time(due) if due else "at once") for day, run, due, _ in upcoming)]
    watched_from = min(shares, default=date.min)
    rows = ([day, run, due, shares.get(day, "no readings" if day > watched_from else None)] for day, run, due in runs)
    return table("Open and upcoming", ("Day", "Run", "Due", "Received"), rows)


def _idle_groups(lag: pl.DataFrame) -> list[str]:
    idle = lag.filter(workers=0)["group"].unique(maintain_order=True)
    return [f"No worker is in the group {group}, so its input is waiting." for group in idle]


def _finished_runs(manifests: pl.DataFrame) -> PageTable:
    def row(run: RunSummary) -> list[object]:
        if not run.completed:
            return [run.id.settlement_day, run.id.name, PageCell("Failed", alarming=True), *[None] * 4]
        if not run.settled:
            return [run.id.settlement_day, run.id.name, "Completed", *[None] * 4]
        wh = run.energy
        shares = [share_cell(part, wh.total) for part in (wh.actual, wh.defaulted)]
        return [run.id.settlement_day, run.id.name, "Completed", mwh_cell(wh.imported), mwh_cell(wh.export), *shares]

    headings = ("Day", "Run", "Status", "Import MWh", "Export MWh", "Actual", "Defaulted")
    return table("Finished", headings, map(row, map(RunSummary, manifests.head(MOST_ROWS + 1).to_dicts())))


def _lag(lag: pl.DataFrame) -> PageTable:
    totals = lag.group_by("group", maintain_order=True).agg(pl.col("workers").max(), pl.col("lag").sum())
    rows = (
        [group, workers or PageCell("none", 0, alarming=True), behind] for group, workers, behind in totals.iter_rows()
    )
    return table("Lag", ("Consumer group", "Workers", "Offsets behind"), rows)


def _dead_letters(letters: pl.DataFrame) -> PageTable:
    rows = ([clock_time(received_at), *rest] for received_at, *rest in letters.iter_rows())
    return table("Latest dead letters", ("Received", "Topic", "Partition", "Offset", "Cause"), rows)
