"""What only a file as a whole can show: the order of day and month, and the decimal mark."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import polars as pl

from mhhs.formats.tables.numbers import EITHER_WAY, written_with
from mhhs.formats.tables.options import DecimalMark
from mhhs.formats.tables.stamps import SLASHED
from mhhs.formats.tables.table import Table
from mhhs.formats.wording import quoted


class Conventions:
    """Each costs another pass over the file, so it is worked out only when a value needs it.

    The evidence is in the columns at the given positions, or in all of them.
    """

    def __init__(
        self, table: Table, dates: Sequence[int] | None, numbers: Sequence[int] | None, small: Sequence[int] = ()
    ) -> None:
        every = range(len(table.header))
        self._table = table
        self._dates = every if dates is None else dates
        self._numbers = every if numbers is None else numbers
        self._small = small
        """Numbers that never reach a thousand, so that any mark in them is decimal."""

    @cached_property
    def day_first(self) -> bool:
        if self._table.options.dates:
            return self._table.options.dates == "day-first"
        month_first = open_to_doubt = None
        for columns in self._distinct(self._dates):
            for written in columns.values():
                first, second = (written.str.extract(SLASHED, group).cast(pl.Int8, strict=False) for group in (1, 2))
                if ((first > 12) & (second <= 12)).any():
                    return True
                month_first = month_first or written.filter((second > 12) & (first <= 12)).first()
                open_to_doubt = open_to_doubt or written.filter(first != second).first()
        if month_first:
            self._table.warn(f"dates were read month first, as {quoted(str(month_first))} must be. See --dates.")
        elif open_to_doubt:
            example = quoted(str(open_to_doubt))
            self._table.warn(
                f"dates such as {example} were read day first. If that is wrong, give --dates month-first."
            )
        return not month_first

    @cached_property
    def decimal_mark(self) -> DecimalMark:
        """A comma if the first numbers that prove anything all have one."""
        if self._table.options.decimal:
            return self._table.options.decimal
        open_to_doubt = None
        for columns in self._distinct(self._numbers):
            written = pl.concat(columns.values())
            open_to_doubt = open_to_doubt or written.filter(written.str.contains(EITHER_WAY)).first()
            point, comma = (written.str.contains(written_with(mark)) for mark in ("point", "comma"))
            if (point & ~comma).any() or self._small_with(columns, "."):
                return "point"
            if (comma & ~point).any() or self._small_with(columns, ","):
                return "comma"
        if "." in str(open_to_doubt) and not self._table.has_decimal_points:
            example = quoted(str(open_to_doubt))
            self._table.warn(
                f"the point in {example} was read as a decimal point. If it marks thousands, give --decimal comma."
            )
        return "point"

    def _small_with(self, columns: dict[int, pl.Series], mark: str) -> bool:
        return any(columns[at].str.contains(mark, literal=True).any() for at in self._small if at in columns)

    def _distinct(self, positions: Sequence[int]) -> Iterator[dict[int, pl.Series]]:
        for chunk in self._table.chunks():
            columns = {position: chunk.cells.to_series(position) for position in positions}
            texts = {at: column for at, column in columns.items() if column.dtype in (pl.String, pl.Categorical)}
            if texts:
                yield {at: column.unique().cast(pl.String).str.strip_chars().sort() for at, column in texts.items()}
