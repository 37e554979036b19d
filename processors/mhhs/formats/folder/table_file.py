"""One file of one table, read into usable rows. What cannot be read goes to the summary."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import polars as pl

from mhhs.formats.elexon.download import RANKS
from mhhs.formats.folder.layout import DECIMALS, ENERGY_COLUMNS, FACTORS, columns, layout
from mhhs.formats.folder.summary import BadRow, Summary
from mhhs.formats.tables import Chunk, Parsed, Table, Values
from mhhs.formats.tables.values import BareDate
from mhhs.formats.validation import FIELDS, PROBLEMS, judged, normalised

_DAYS = ("settlement_day", "reference_day", "from_day", "to_day")
_TIMES: dict[str, BareDate] = {
    "effective_from": "local midnight",
    **dict.fromkeys(("run_at", "sent_at", "received_at", "notified_at", "issued_at"), "midnight"),
    **dict.fromkeys(("period_end", "start", "end"), "refused"),
}
_WHOLE_NUMBERS = ("period", "minutes", "revision")


class TableFile:
    def __init__(self, table: Table, name: str, summary: Summary) -> None:
        self.table, self.name, self._summary = table, name, summary
        self._layout = layout(name, self.table)
        self._values = Values(
            self.table,
            dates=self.positions([*_DAYS, *_TIMES]),
            numbers=self.positions([*DECIMALS, *ENERGY_COLUMNS]),
            small=self.positions(FACTORS),
        )

    def positions(self, wanted: Iterable[str]) -> list[int]:
        return [self._layout.positions[column] for column in wanted if column in self._layout.positions]

    def chunks(self) -> Iterator[Chunk]:
        """With each known column under its own name, and any `RANKS` that a download adds to its header's."""
        for chunk in self.table.chunks():
            cells = {column: chunk.cells.to_series(at) for column, at in self._layout.positions.items()}
            ranks = {column.name: column for column in chunk.cells[:, len(self.table.header) :]}
            yield replace(chunk, cells=pl.DataFrame(cells | ranks))

    def rows(self, chunk: Chunk) -> pl.DataFrame:
        """The usable rows. Energy is in a column `wh`, and a load shape's blank kWh is no value."""
        rows, problems = self.typed(chunk.cells, columns(self.name))
        ranks = (self._parsed(rank, chunk.cells[rank]).values.alias(rank) for rank in RANKS if rank in chunk.cells)
        rows = rows.with_columns(ranks).with_row_index("row")
        if "kwh" in columns(self.name):
            is_blank = pl.col("wh").is_null() & ~pl.col("row").is_in(problems["row"].implode())
            self._summary.blank_kwh += rows.select(is_blank.sum()).item()
            rows = rows.filter(~is_blank)
        usable, unusable = normalised(self.name, rows)
        problems = pl.concat([problems, unusable.with_columns(row=rows["row"].gather(unusable["row"]))])
        self.report(chunk, problems)
        if problems.height:
            usable = usable.filter(~pl.col("row").is_in(problems["row"].implode()))
        return usable.drop("row")

    def typed(self, cells: pl.DataFrame, wanted: Iterable[str]) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The wanted columns as values, null where the file lacks one, and the `PROBLEMS` of unreadable cells."""
        values, found = {}, [PROBLEMS.to_frame()]
        for column in wanted:
            written = cells[column] if column in cells.columns else pl.Series(dtype=pl.String).clear(cells.height)
            parsed = self._parsed(column, written)
            name = "wh" if column in ENERGY_COLUMNS else column
            values[name] = parsed.values
            self._summary.rounded_kwh += parsed.rounded
            if parsed.causes is not None:
                found.append(_problems(name, parsed.causes))
            if column == "run_at":
                blank = parsed.values.is_null().replace_strict({True: "is blank, and is needed."}, default=None)
                found.append(_problems(name, blank))
        rows = pl.DataFrame(values)
        # A time of receipt is the folder's own, and has the limits of a time of sending.
        rows, late = judged({"received_at": FIELDS["readings"]["sent_at"]}, rows)
        return rows, pl.concat(found + late)

    def report(self, chunk: Chunk, problems: pl.DataFrame) -> None:
        """Records a chunk's bad rows in the order of their lines, with the first cause found for each cell."""
        if problems.is_empty() and not chunk.broken:
            return
        cells = problems.unique(["row", "column"], keep="first", maintain_order=True)
        broken = pl.DataFrame(chunk.broken, {"line": pl.Int64, "cause": pl.String}, orient="row")
        located = pl.concat(
            [cells.select("column", "cause", line=chunk.lines.gather(cells["row"])), broken], how="diagonal"
        )
        self._summary.skip(
            (
                BadRow(self.table.name, f"{self.table.row_word} {line}", self._heading(column), cause)
                for column, cause, line in located.sort("line", maintain_order=True).iter_rows()
            ),
            rows=located["line"].n_unique(),
        )

    def _heading(self, column: str | None) -> str | None:
        ours = self._layout.energy_unit if column == "wh" else column
        return self.table.published_headings.get(ours or "", ours)

    def _parsed(self, column: str, cells: pl.Series) -> Parsed:
        if column in ENERGY_COLUMNS:
            return self._values.watt_hours(cells, self._layout.energy_unit)
        if column in _TIMES:
            return self._values.times(cells, _TIMES[column])
        if column in _DAYS:
            return self._values.days(cells)
        if column in DECIMALS:
            return self._values.decimals(cells)
        if column in _WHOLE_NUMBERS:
            return self._values.whole_numbers(cells)
        return self._values.digits(cells) if column == "mpan" else self._values.texts(cells)


def _problems(column: str, causes: pl.Series) -> pl.DataFrame:
    rows = causes.rename("cause").cast(pl.String).to_frame().with_row_index("row").drop_nulls()
    return rows.select("row", pl.lit(column).alias("column"), "cause")
