"""What a delivery to a store prints: what arrived, what ran and what moved."""

from rich.console import Console

from mhhs.formats.wording import some
from mhhs.reporting.attention import notices
from mhhs.reporting.delivery import Delivery
from mhhs.reporting.movement import RunMovement, movements
from mhhs.reporting.wording import change, counted, energy, share
from mhhs.terminal.printing import say
from mhhs.terminal.summary import print_notices, print_runs, print_total

_MOST_FILES = 5


def print_delivery(delivery: Delivery) -> None:
    if delivery.number is None:
        say("Nothing new: the store has seen every file, and no run is due.", *delivery.notes)
        return
    console, history = Console(), delivery.report.history
    files = f"{counted(len(delivery.files), 'file')}: {some(delivery.files, _MOST_FILES)}"
    say(f"Delivery {delivery.number} brought {files if delivery.files else 'no file'}.")
    if rows := [_rows(name, count) for name, count in delivery.rows.items() if count]:
        say(f"Read: {', '.join(rows)}.")
    if runs := history.delivered:
        say("")
        print_runs(runs, console)
        moved = [_moved(each) for each in movements(history, runs) if each.moved_wh or each.before != each.after]
        say(*(moved or ["No earlier run's energy moved."]), "")
    else:
        say("No run was due.")
    print_total(history, console, "The store has ")
    print_notices(notices(delivery.report, delivery.notes, only_new=True), console)


def _rows(name: str, count: int) -> str:
    return f"{counted(count, 'period' if name == 'readings' else 'row')} of {name}"


def _moved(movement: RunMovement) -> str:
    name, runs, before, after, moved_wh = movement
    return (
        f"{name}, {counted(runs, 'run')}: {energy(moved_wh)} moved. Import {change(after.imported - before.imported)}, "
        f"export {change(after.export - before.export)}, losses {change(after.losses - before.losses)}, "
        f"actual from {share(before.actual, before.total)} to {share(after.actual, after.total)}."
    )
