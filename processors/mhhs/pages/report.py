"""Lays out report.html."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import count
from pathlib import Path

from mhhs.formats.catalogue import OUTPUT_FILES, RUN_REPORTS
from mhhs.pages.breakdowns import Breakdown, breakdowns
from mhhs.pages.charts import Chart, Series, clock_ticks, energy_chart
from mhhs.pages.events import EventView, demand_chart, threshold_charts
from mhhs.pages.history import history_view
from mhhs.pages.money import money_view
from mhhs.pages.rendering import compile_templates, render
from mhhs.pages.tables import ENERGY_HEADINGS, PageCell, PageTable, count_cell, energy_cells, mwh_cell, table
from mhhs.pricing.statement import Statement
from mhhs.protocol.runs import RunId
from mhhs.reporting.attention import notices, ranked_counts
from mhhs.reporting.history import History, PastRun
from mhhs.reporting.report import MOST_CHARTED_EVENTS, Report
from mhhs.reporting.runs import Energy, NamedRow, RunSummary
from mhhs.rules.days import LONDON, moment

_MOST_LISTED = 200
_RUN_TABLES = [name for name, layout in OUTPUT_FILES.items() if layout.topic in RUN_REPORTS]


@dataclass(frozen=True)
class _SettledDay:
    run: RunSummary
    charts: list[Chart]
    breakdowns: list[Breakdown]
    periods: PageTable


def prepare() -> None:
    compile_templates("report.html", "base.html", "parts.html")


def write_report(
    report: Report, path: Path, source: str = "", notes: Sequence[str] = (), charges: Statement | None = None
) -> None:
    """Write the page, which links to the output folder that it is in. `notes` are remarks on the input."""
    history = report.history
    page = render(
        "report.html",
        report=report,
        source=source,
        notices=notices(report, notes),
        whole=history_view(history),
        money=money_view(charges) if charges and charges.runs else None,
        runs=_runs(history),
        days=[_day(report, run) for run in report.detailed],
        findings=_findings(history),
        rejections=_rejections(history),
        events=list(_events(report)),
        run_files=[f"{name}.csv" for name in _RUN_TABLES],
    )
    path.write_text(page, encoding="utf-8", errors="replace")


def _day(report: Report, standing: PastRun) -> _SettledDay:
    run, previous = report.in_full(standing), report.history.previous(standing)
    charts = _day_charts(run, report.in_full(previous) if previous else None)
    return _SettledDay(run, list(charts), breakdowns(run, report.volumes[run.id]), _periods(run))


def _runs(history: History) -> PageTable:
    moved, failed = history.moved_wh, set(history.failed)

    def row(run: PastRun) -> list[object]:
        named = [run.id.settlement_day, PageCell(run.id.name, link=f"{run.id.key}/manifest.json")]
        if not run.completed:
            return [*named, PageCell("Failed", link=f"{run.id.key}/findings.csv", alarming=True), *[None] * 8]
        if not run.settled:
            return [*named, PageCell("Completed", link=f"{run.id.key}/annual_consumption.csv"), *[None] * 8]
        status = PageCell("Completed", link=f"{run.id.key}/bm_unit_volumes.csv")
        change = mwh_cell(moved.get(run.id, 0) if run.previous_run else None)
        return [*named, status, run.mpans, *energy_cells(run.energy), change]

    ranked = sorted(
        history.runs.values(), key=lambda run: (run in failed, run.delivery, run.id.settlement_day), reverse=True
    )
    headings = ("Day", "Run", "Status", "MPANs", *ENERGY_HEADINGS, "Moved MWh")
    return table("Failures, then the newest", headings, map(row, ranked), _MOST_LISTED)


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
        return [number, f"{start:%H:%M %Z}", *energy_cells(wh)]

    headings = ("Period", "Starts", *ENERGY_HEADINGS)
    return table("By period", headings, map(row, count(1), run.day.period_ends.tolist(), run.periods))


def _findings(history: History) -> PageTable:
    failed = {run.id for run in history.failed}

    def row(found: NamedRow) -> list[object]:
        run_id = RunId.of_message(found)
        run = PageCell(run_id.name, link=f"{run_id.key}/findings.csv")
        kind = PageCell(
            found["kind"] + (" (failed the run)" if found["fails_run"] else ""), alarming=found["fails_run"]
        )
        first = f"{found['subject']}: {found['message']}"
        return [run_id.settlement_day, run, kind, found["count"], mwh_cell(found["wh"]), first]

    def rank(found: NamedRow) -> tuple[bool, bool, date]:
        run = RunId.of_message(found)
        return found["fails_run"] and run in failed, history.stands(run), run.settlement_day

    ranked = sorted(history.findings.rows(), key=rank, reverse=True)
    headings = ("Day", "Run", "Kind", "Count", "MWh", "The first of them")
    return table("By run and kind", headings, map(row, ranked), _MOST_LISTED)


def _rejections(history: History) -> list[PageTable]:
    senders: defaultdict[str | None, Counter[str]] = defaultdict(Counter)
    for row in history.rejections_by_sender.rows():
        senders[row["sender"]][row["code"]] = row["count"]
    first = {row["code"]: row["message"] for row in reversed(history.rejections_by_code.rows())}
    by_code = [(code, number, first[code]) for code, number in sum(senders.values(), Counter[str]()).items()]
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
    for row in report.history.disconnected.rows():
        volumes[RunId.of_message(row), row["event_id"]].append(row)
    disconnecting = report.disconnecting
    for assessment in report.events[-MOST_CHARTED_EVENTS:]:
        charts = threshold_charts(assessment)
        for run in disconnecting:
            if rows := volumes[run.id, assessment["event_id"]]:
                charts.append(demand_chart(report.in_full(run), rows))
        yield EventView(assessment, charts)
