"""Lays out report.html."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mhhs.console.attention import Notice, notices
from mhhs.console.charts import Chart, Series, clock_ticks, energy_chart
from mhhs.console.events import MOST_CHARTED_EVENTS, EventView, demand_chart, threshold_charts
from mhhs.console.pages import render
from mhhs.console.report import Report
from mhhs.console.runs import Row, Run, RunKey
from mhhs.console.tables import Cell, Table, count_cell, mwh_cell, share_cell, table
from mhhs.console.tally import Tally
from mhhs.formats.catalogue import RUN_REPORTS
from mhhs.formats.output.tables import TABLES

MOST_DETAILED_DAYS = 14
_RUN_TABLES = [name for name, layout in TABLES.items() if layout.batch in RUN_REPORTS]
_BREAKDOWN_NAMES = {"supplier": "Supplier", "gsp_group": "GSP group", "ccc_id": "Class"}


@dataclass(frozen=True)
class _DayView:
    run: Run
    charts: list[Chart]
    breakdowns: list[Table]
    periods: Table


def report_page(report: Report, source: str, notes: Sequence[str]) -> str:
    runs = {run.key.folder: run for run in report.runs}
    volumes = {column: _by_run(tally) for column, tally in report.volumes.items()}
    days = [
        _DayView(
            run,
            list(_day_charts(run, runs.get(f"{run.key.day}/{run.manifest['previous_run']}"))),
            [_breakdown(column, rows[run.key]) for column, rows in volumes.items()],
            _periods(run),
        )
        for run in list(report.latest.values())[::-1][:MOST_DETAILED_DAYS]
    ]
    return render(
        "report.html",
        report=report,
        source=source,
        notices=[*notices(report), *(Notice("Note", note, "") for note in notes)],
        runs=_runs(report),
        days=days,
        findings=_findings(report),
        rejections=_rejections(report),
        events=list(_events(report)),
        run_files=[f"{name}.csv" for name in _RUN_TABLES],
    )


def _by_run(tally: Tally) -> defaultdict[RunKey, list[Row]]:
    rows = defaultdict(list)
    for row in tally.rows():
        rows[RunKey.of(row)].append(row)
    return rows


def _runs(report: Report) -> Table:
    moved = {RunKey.of(row): row["moved_wh"] for row in report.movement.rows()}

    def row(run: Run) -> list[object]:
        named = [run.key.day, Cell(run.key.name, link=f"{run.key.folder}/manifest.json")]
        if not run.completed:
            return [*named, Cell("Failed", link=f"{run.key.folder}/findings.csv", alarming=True), *[None] * 8]
        if not run.settled:
            return [*named, Cell("Completed", link=f"{run.key.folder}/annual_consumption.csv"), *[None] * 8]
        wh = run.energy
        return [
            *named,
            Cell("Completed", link=f"{run.key.folder}/bm_unit_volumes.csv"),
            run.mpans,
            *(mwh_cell(part) for part in (wh.imported, wh.export, wh.losses)),
            *(share_cell(part, wh.total) for part in (wh.actual, wh.estimated, wh.defaulted)),
            mwh_cell(moved.get(run.key, 0) if run.manifest["previous_run"] else None),
        ]

    figures = ("MPANs", "Import MWh", "Export MWh", "Losses MWh", "Actual", "Estimated", "Defaulted", "Moved MWh")
    newest_first = sorted(report.runs, key=lambda run: run.key.day, reverse=True)
    return table("Every run", ("Day", "Run", "Status", *figures), map(row, newest_first))


def _day_charts(run: Run, previous: Run | None) -> Iterator[Chart]:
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
            f"Movement from {previous.key.name} to {run.key.name}",
            ticks,
            Series("Import", "solid", [now.imported - before.imported for now, before in pairs]),
            Series("Export", "line", [now.export - before.export for now, before in pairs]),
        )


def _breakdown(column: str, rows: list[Row]) -> Table:
    ranked = sorted(rows, key=lambda row: (-row["import_wh"], -row["export_wh"], row[column]))
    longest = max((max(row["import_wh"], row["export_wh"]) for row in rows), default=0)
    name = _BREAKDOWN_NAMES[column]
    return table(
        f"By {name if name.startswith('GSP') else name.lower()}",
        (name, "Import MWh", "Export MWh", "Losses MWh"),
        (
            [
                row[column],
                *(mwh_cell(row[wh], longest) for wh in ("import_wh", "export_wh")),
                mwh_cell(row["losses_wh"]),
            ]
            for row in ranked
        ),
    )


def _periods(run: Run) -> Table:
    rows = (
        [number, f"{start:%H:%M}", *map(mwh_cell, (wh.imported, wh.export, wh.losses)), share_cell(wh.actual, wh.total)]
        for number, (start, wh) in enumerate(zip(run.day.clock_starts(), run.periods, strict=True), start=1)
    )
    return table("By period", ("Period", "Starts", "Import MWh", "Export MWh", "Losses MWh", "Actual"), rows)


def _findings(report: Report) -> Table:
    standing = {run.key for run in report.latest.values()}

    def row(found: Row) -> list[object]:
        key = RunKey.of(found)
        run = Cell(key.name, link=f"{key.folder}/findings.csv")
        kind = Cell(found["kind"] + (" (failed the run)" if found["fails_run"] else ""), alarming=found["fails_run"])
        return [key.day, run, kind, found["count"], mwh_cell(found["wh"]), f"{found['subject']}: {found['message']}"]

    ranked = sorted(report.findings.rows(), key=lambda row: (not row["fails_run"], RunKey.of(row) not in standing))
    return table("By run and kind", ("Day", "Run", "Kind", "Count", "MWh", "The first of them"), map(row, ranked))


def _rejections(report: Report) -> list[Table]:
    def ranked(title: str, headings: Sequence[str], tally: Tally, *columns: str) -> Table:
        rows = sorted(tally.rows(), key=lambda row: -row["count"])
        return table(
            title,
            headings,
            ([count_cell(row[c], rows[0][c]) if c == "count" else row[c] for c in columns] for row in rows),
        )

    return [
        ranked("By code", ("Code", "Rejections", "The first"), report.rejections_by_code, "code", "count", "message"),
        ranked("By sender", ("Sender", "Code", "Rejections"), report.rejections_by_sender, "sender", "code", "count"),
    ]


def _events(report: Report) -> Iterator[EventView]:
    volumes = _by_run(report.disconnected)
    for assessment in report.events[-MOST_CHARTED_EVENTS:]:
        charts = threshold_charts(assessment)
        for run in report.latest.values():
            if rows := [row for row in volumes[run.key] if row["event_id"] == assessment["event_id"]]:
                charts.append(demand_chart(run, rows))
        yield EventView(assessment, charts)
