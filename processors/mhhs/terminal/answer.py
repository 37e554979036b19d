"""What `mhhs sql` shows on a terminal."""

from collections.abc import Iterator

import polars as pl

from mhhs.formats.output.writing import TIME_FORMAT
from mhhs.reporting.wording import counted
from mhhs.terminal.printing import Figures, PrintedColumns, print_table, say


def print_answer(pieces: Iterator[pl.DataFrame], top: int) -> None:
    """No more of the answer is read than is shown."""
    rows = next(pieces)
    while len(rows) <= top and (more := next(pieces, None)) is not None:
        rows = pl.concat([rows, more])
    columns: PrintedColumns = {}
    for place, (name, kind) in enumerate(rows.schema.items()):
        values = pl.nth(place).dt.strftime(TIME_FORMAT) if kind == pl.Datetime else pl.nth(place)
        columns[name] = Figures(values) if kind.is_numeric() else values
    print_table(rows.head(top), columns)
    if len(rows) > top:
        say("", f"Only the first {counted(top, 'row')} of more. --top shows more, and --out or a pipe takes them all.")
    else:
        say("", f"{counted(len(rows), 'row')}.")
