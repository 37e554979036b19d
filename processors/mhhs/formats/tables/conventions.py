"""What only a file as a whole can show: the order of day and month, and the decimal mark."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from mhhs.formats.tables.numbers import EITHER_WAY, written_with
from mhhs.formats.tables.options import DecimalMark
from mhhs.formats.tables.stamps import SLASHED
from mhhs.formats.tables.table import Table
from mhhs.formats.wording import quoted


@dataclass
class Conventions:
    """Each costs another pass over the file, so it is worked out only when a value needs it.

    The evidence is in the columns at the given positions.
    """

    table: Table
    date_columns: Sequence[int] = ()
    number_columns: Sequence[int] = ()
    small_columns: Sequence[int] = ()
    """Numbers that never reach a thousand, so that any mark in them is decimal."""

    @cached_property
    def day_first(self) -> bool:
        if self.table.options.dates:
            return self.table.options.dates == "day-first"
        month_first = open_to_doubt = None
        for columns in self._distinct(self.date_columns):
            for written in columns.values():
                first, second = (written.str.extract(SLASHED, group).cast(pl.Int8, strict=False) for group in (1, 2))
                if ((first > 12) & (second <= 12)).any():
                    return True
                month_first = month_first or written.filter((second > 12) & (first <= 12)).first()
                open_to_doubt = open_to_doubt or written.filter(first != second).first()
        if month_first:
            self.table.warn(f"dates were read month first, as {quoted(str(month_first))} must be. See --dates.")
        elif open_to_doubt:
            example = quoted(str(open_to_doubt))
            self.table.warn(f"dates such as {example} were read day first. If that is wrong, give --dates month-first.")
        return not month_first

    @cached_property
    def decimal_mark(self) -> DecimalMark:
        """A comma if the first numbers that prove anything all have one."""
        if self.table.options.decimal:
            return self.table.options.decimal
        open_to_doubt = None
        for columns in self._distinct(self.number_columns):
            written = pl.concat(columns.values())
            open_to_doubt = open_to_doubt or written.filter(written.str.contains(EITHER_WAY)).first()
            point, comma = (written.str.contains(written_with(mark)) for mark in ("point", "comma"))
            if (point & ~comma).any() or self._small_with(columns, "."):
                return "point"
            if (comma & ~point).any() or self._small_with(columns, ","):
                return "comma"
        if "." in str(open_to_doubt) and not self.table.has_decimal_points:
            example = quoted(str(open_to_doubt))
            self.table.warn(
                f"the point in {example} was read as a decimal point. If it marks thousands, give --decimal comma."
            )
        return "point"

    def _small_with(self, columns: dict[int, pl.Series], mark: str) -> bool:
        return any(columns[at].str.contains(mark, literal=True).any() for at in self.small_columns if at in columns)

    def _distinct(self, positions: Sequence[int]) -> Iterator[dict[int, pl.Series]]:
        for chunk in self.table.chunks():
            columns = {position: chunk.cells.to_series(position) for position in positions}
            texts = {at: column for at, column in columns.items() if column.dtype in (pl.String, pl.Categorical)}
            if texts:
                yield {at: column.unique().cast(pl.String).str.strip_chars().sort() for at, column in texts.items()}
