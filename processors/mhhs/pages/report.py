"""Lays out report.html."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from mhhs.formats.catalogue import RUN_REPORTS
from mhhs.formats.output.tables import TABLES
from mhhs.pages.breakdowns import Breakdown, breakdowns
from mhhs.pages.charts import Chart, Series, clock_ticks, energy_chart
from mhhs.pages.events import MOST_CHARTED_EVENTS, EventView, demand_chart, threshold_charts
from mhhs.pages.rendering import render
from mhhs.pages.tables import PageCell, PageTable, count_cell, mwh_cell, share_cell, table
from mhhs.protocol.runs import RunId
from mhhs.reporting.attention import TOLD_AS_NOTES, notices, ranked_counts
from mhhs.reporting.report import Report
from mhhs.reporting.runs import Energy, NamedRow, RunSummary
from mhhs.rules.days import LONDON, moment

_ENERGY_HEADINGS = ("Import MWh", "Export MWh", "Losses MWh", "Actual", "Estimated", "Defaulted")
_RUN_TABLES = [name for name, layout in TABLES.items() if layout.batch in RUN_REPORTS]


@dataclass(frozen=True)
class _SettledDay:
    run: RunSummary
    charts: list[Chart]
    breakdowns: list[Breakdown]
    periods: PageTable


def write_report(report: Report, path: Path, source: str = "", notes: Sequence[str] = ()) -> None:
    """Write the page, which links to the output folder that it is in. `notes` are remarks on the input."""
    runs = {run.id.key: run for run in report.runs}
    days = [
        _SettledDay(
            run,
            list(_day_charts(run, runs.get(f"{run.id.settlement_day}/{run.manifest['previous_run']}"))),
            breakdowns(run, report.volumes[run.id]),
            _periods(run),
        )
        for run in report.detailed
    ]
    page = render(
        "report.html",
        report=report,
        source=source,
        notices=notices(report, notes),
        runs=_runs(report),
        days=days,
        findings=_findings(report),
        rejections=_rejections(report),
        events=list(_events(report)),
        run_files=[f"{name}.csv" for name in _RUN_TABLES],
    )
    path.write_text(page, encoding="utf-8", errors="replace")


def _energy_cells(wh: Energy) -> list[PageCell]:
    shares = (share_cell(part, wh.total) for part in (wh.actual, wh.estimated, wh.defaulted))
    return [*map(mwh_cell, (wh.imported, wh.export, wh.losses)), *shares]


def _runs(report: Report) -> PageTable:
    moved = {RunId.of_message(row): row["moved_wh"] for row in report.movement.rows()}

    def row(run: RunSummary) -> list[object]:
        named = [run.id.settlement_day, PageCell(run.id.name, link=f"{run.id.key}/manifest.json")]
        if not run.completed:
            return [*named, PageCell("Failed", link=f"{run.id.key}/findings.csv", alarming=True), *[None] * 8]
        if not run.settled:
            return [*named, PageCell("Completed", link=f"{run.id.key}/annual_consumption.csv"), *[None] * 8]
        status = PageCell("Completed", link=f"{run.id.key}/bm_unit_volumes.csv")
        change = mwh_cell(moved.get(run.id, 0) if run.manifest["previous_run"] else None)
        return [*named, status, run.mpans, *_energy_cells(run.energy), change]

    newest_first = sorted(report.runs, key=lambda run: run.id.settlement_day, reverse=True)
    return table("Every run", ("Day", "Run", "Status", "MPANs", *_ENERGY_HEADINGS, "Moved MWh"), map(row, newest_first))


def _day_charts(run: RunSummary, previous: RunSummary | None) -> Iterator[Chart]:
    ticks, periods = clock_ticks(run.day), run.periods
    yield energy_chart(
        "Import and export",
        ticks,
        Series("Import", "solid", [period.imported for period in periods]),
        Series("Export", "line", [period.export for period in periods]),
    )
    yield energy_chart(
        "Where the settled energy came from",
        ticks,
        Series("Actual", "solid", [period.actual for period in periods]),
        Series("Estimated", "hatched", [period.estimated for period in periods]),
        Series("Defaulted", "dotted", [period.defaulted for period in periods]),
    )
    yield energy_chart("Line losses", ticks, Series("Losses", "solid", [period.losses for period in periods]))
    if previous and previous.day == run.day:
        pairs = list(zip(periods, previous.periods, strict=True))
        yield energy_chart(
            f"Movement from {previous.id.name} to {run.id.name}",
            ticks,
            Series("Import", "solid", [now.imported - before.imported for now, before in pairs]),
            Series("Export", "line", [now.export - before.export for now, before in pairs]),
        )


def _periods(run: RunSummary) -> PageTable:
    def row(number: int, end: int, wh: Energy) -> list[object]:
        start = moment(end - run.day.step).astimezone(LONDON)
        return [number, f"{start:%H:%M %Z}", *_energy_cells(wh)]

    headings = ("Period", "Starts", *_ENERGY_HEADINGS)
    return table("By period", headings, map(row, count(1), run.day.period_ends.tolist(), run.periods))


def _findings(report: Report) -> PageTable:
    standing = {run.id for run in report.latest.values()}

    def row(found: NamedRow) -> list[object]:
        run_id = RunId.of_message(found)
        run = PageCell(run_id.name, link=f"{run_id.key}/findings.csv")
        kind = PageCell(
            found["kind"] + (" (failed the run)" if found["fails_run"] else ""), alarming=found["fails_run"]
        )
        first = f"{found['subject']}: {found['message']}"
        return [run_id.settlement_day, run, kind, found["count"], mwh_cell(found["wh"]), first]

    listed = (found for found in report.findings.rows() if found["kind"] not in TOLD_AS_NOTES)
    ranked = sorted(listed, key=lambda row: (not row["fails_run"], RunId.of_message(row) not in standing))
    return table("By run and kind", ("Day", "Run", "Kind", "Count", "MWh", "The first of them"), map(row, ranked))


def _rejections(report: Report) -> list[PageTable]:
    senders: defaultdict[str | None, Counter[str]] = defaultdict(Counter)
    for row in report.rejections_by_sender.rows():
        senders[row["sender"]][row["code"]] = row["count"]
    by_code = [(row["code"], row["count"], row["message"]) for row in report.rejections_by_code.rows()]
    by_sender = [(sender or "(none)", codes.total(), ranked_counts(codes)) for sender, codes in senders.items()]
    return [
        _by_count("By code", ("Code", "Rejections", "The first of them"), by_code),
        _by_count("By sender", ("Sender", "Rejections", "Codes"), by_sender),
    ]


def _by_count(title: str, headings: Sequence[str], rows: list[tuple[str, int, str]]) -> PageTable:
    rows = sorted(rows, key=lambda row: -row[1])
    return table(title, headings, ([name, count_cell(number, rows[0][1]), text] for name, number, text in rows))


def _events(report: Report) -> Iterator[EventView]:
    volumes = defaultdict(list)
    for row in report.disconnected.rows():
        volumes[RunId.of_message(row), row["event_id"]].append(row)
    for assessment in report.events[-MOST_CHARTED_EVENTS:]:
        charts = threshold_charts(assessment)
        for run in report.latest.values():
            if rows := volumes[run.id, assessment["event_id"]]:
                charts.append(demand_chart(run, rows))
        yield EventView(assessment, charts)
