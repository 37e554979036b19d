"""The summary that a settlement prints in the terminal."""

from collections.abc import Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from mhhs.reporting.attention import Notice, notices
from mhhs.reporting.history import History, PastRun
from mhhs.reporting.report import Report
from mhhs.reporting.wording import counted, energy, mwh, printable, share

_MOST_RUNS = 20
_STYLES = {"Failed": "bold red", "Check": "yellow", "Note": "cyan"}


def print_summary(report: Report, notes: Sequence[str] = (), console: Console | None = None) -> None:
    """Print the runs, their total and what needs attention. `notes` are remarks on the input."""
    console = console or Console()
    print_runs(report.history.delivered, console)
    print_total(report.history, console)
    print_notices(notices(report, notes), console)


def print_runs(runs: list[PastRun], console: Console) -> None:
    if runs:
        console.print(_runs_table(runs[-_MOST_RUNS:]))
    if len(runs) > _MOST_RUNS:
        console.print(Text(f"These are the last {_MOST_RUNS} of {len(runs):,} runs."))
    console.print(Text(f"{sum(run.completed for run in runs):,} of {counted(len(runs), 'run')} completed.", "bold"))


def print_total(history: History, console: Console, opening: str = "") -> None:
    if (total := history.energy).total:
        line = (
            f"{opening}{energy(total.imported)} imported and {energy(total.export)} exported on "
            f"{counted(len(history.latest), 'day')}: {share(total.actual, total.total)} actual, "
            f"{share(total.estimated, total.total)} estimated, {share(total.defaulted, total.total)} defaulted."
        )
        console.print(Text(line), soft_wrap=True)


def print_notices(found: list[Notice], console: Console) -> None:
    for level, text, _ in found:
        console.print(Text.assemble((f"{level}: ", _STYLES[level]), printable(text)), soft_wrap=True)


def _runs_table(runs: list[PastRun]) -> Table:
    table = Table("Day", "Run", box=None, pad_edge=False, padding=(0, 0, 0, 2))
    for heading in ("Import MWh", "Export MWh", "Actual", "Estimated", "Defaulted"):
        table.add_column(heading, justify="right", overflow="fold")
    for run in runs:
        table.add_row(str(run.id.settlement_day), Text(run.id.name), *_figures(run))
    return table


def _figures(run: PastRun) -> list[Text]:
    if not run.completed:
        return [Text("failed", _STYLES["Failed"])]
    if not run.settled:
        return [Text("completed")]
    wh = run.energy
    shares = [share(part, wh.total) for part in (wh.actual, wh.estimated, wh.defaulted)]
    return [Text(figure) for figure in (mwh(wh.imported), mwh(wh.export), *shares)]
