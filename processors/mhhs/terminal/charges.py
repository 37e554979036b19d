"""What `mhhs charges` prints."""

from mhhs.pricing.statement import Statement
from mhhs.reporting.money import money_tables
from mhhs.reporting.wording import counted
from mhhs.terminal.printing import Figures, print_table, say


def print_charges(statement: Statement, top: int) -> None:
    first, last = statement.runs[0].settlement_day, statement.runs[-1].settlement_day
    say(f"Charges of {counted(len(statement.runs), 'day')}, from {first} to {last}.")
    for _, title, rows in money_tables(statement):
        shown = rows if "Month" in rows.columns else rows.head(top)
        say("", title + f" (the first {top} of {len(rows):,})" * (len(shown) < len(rows)))
        print_table(shown, {name: Figures(name) if kind.is_numeric() else name for name, kind in rows.schema.items()})
