"""One file of one table, read into usable rows. What cannot be read goes to the summary."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import starmap
from typing import NamedTuple

import polars as pl

from mhhs.columns.arrays import dropping, repeated
from mhhs.formats.elexon.download import RANKS, Download
from mhhs.formats.fields import INSTANT, IS_NEEDED, ValueType
from mhhs.formats.folder.even_stretches import AnyStretches, EvenStretches
from mhhs.formats.folder.layout import COLUMNS, layout
from mhhs.formats.folder.read_ahead import large_chunks
from mhhs.formats.folder.stretches import OF_PERIOD, Stretches
from mhhs.formats.folder.summary import BadRow, Summary
from mhhs.formats.tables import Chunk, Parsed, Table, Values
from mhhs.formats.tables.values import WH_PLACES, typed_watt_hours
from mhhs.formats.validation import SPAN, Texts, gathered_problems, judged, normalised, problems_of
from mhhs.threads import ahead

PERIOD_END = {"period_end": SPAN["first_end"]}
_RECEIPT = {"received_at": COLUMNS["readings"]["received_at"].field}
"""A time of receipt is the folder's own, so no check of a message covers it."""


_TYPES: dict[ValueType, pl.DataType] = {"watt-hours": pl.Int64(), "time": INSTANT, "day": pl.Date(), "int": pl.Int32()}
"""Of the values that are not held as text."""


class Typed(NamedTuple):
    rows: pl.DataFrame
    problems: pl.DataFrame
    """Of the cells that cannot be read."""
    texts: Texts


class TableFile:
    def __init__(self, table: Table, name: str, summary: Summary) -> None:
        self.table, self.name, self._summary = table, name, summary
        self._layout = layout(name, self.table)
        self._columns = COLUMNS[name]
        self._fields = {heading: column.field for heading, column in self._columns.items()} | RANKS
        found = {at: self._fields[column] for column, at in self._layout.positions.items()}
        days = [at for at, field in found.items() if field.type == "day"]
        times = [at for at, field in found.items() if field.type == "time"]
        self._values = Values(
            self.table,
            date_columns=days + sorted(times, key=lambda at: found[at].bare_date == "refused"),
            number_columns=[at for at, field in found.items() if field.type in ("decimal", "watt-hours")],
            small_columns=[at for at, field in found.items() if field.is_small],
        )

    def chunks(self) -> Iterator[Chunk]:
        """With each known column under its own name, and any `RANKS` that a download adds to its header's."""
        for chunk in self.table.chunks():
            cells = {column: chunk.cells.to_series(at) for column, at in self._layout.positions.items()}
            ranks = {it: chunk.cells[it] for it in RANKS if isinstance(self.table, Download) and it in chunk.cells}
            yield replace(chunk, cells=pl.DataFrame(cells | ranks))

    def stretches(self) -> Iterator[AnyStretches]:
        """Of a file of readings, in large chunks."""
        decoded = self.decoded()
        return ahead(decoded) if decoded else large_chunks(map(Stretches.of, self.chunks()), Stretches.together)

    def decoded(self) -> Iterator[AnyStretches] | None:
        """The same, if the file can drop its repeats itself. This tells the summary and the table nothing."""
        of_head = dict(self._layout.positions)
        of_period = {column: of_head.pop(column) for column in OF_PERIOD}
        if parts := self.table.without_repeats(of_period, of_head):
            return map(self._even_if_sound, starmap(Stretches.starting, parts))
        return None

    def _even_if_sound(self, rows: Stretches) -> AnyStretches:
        if rows.is_scattered or any(column.has_nulls() for column in rows.cells):
            return rows
        places = WH_PLACES[self._layout.energy_unit]
        ends, wh = self._values.typed_times(rows.cells["period_end"]), typed_watt_hours(rows.cells["kwh"], places)
        if ends is None or wh is None or wh.has_nulls() or judged(PERIOD_END, ends.to_frame())[1]:
            return rows
        return EvenStretches.of(rows, ends.to_physical().to_numpy(), wh.to_numpy(), places) or rows

    def rows(self, chunk: Chunk) -> pl.DataFrame:
        """The usable rows. Energy is in a column `wh`, and a load shape's blank kWh is no value."""
        rows, problems, texts = self.typed(chunk.cells, self._columns)
        ranks = [self._parsed(rank, chunk.cells[rank]).values.alias(rank) for rank in RANKS if rank in chunk.cells]
        rows = rows.hstack(ranks).with_row_index("row")
        if "kwh" in self._columns and rows["wh"].has_nulls():
            is_blank = pl.col("wh").is_null() & ~pl.col("row").is_in(problems["row"].implode())
            self._summary.blank_kwh += rows.select(is_blank.sum()).item()
            rows = rows.filter(~is_blank)
        usable, unusable = normalised(self.name, rows, texts)
        if unusable.height:
            problems = pl.concat([problems, unusable.with_columns(row=rows["row"].gather(unusable["row"]))])
        self.report(chunk, problems)
        if problems.height:
            usable = usable.filter(~pl.col("row").is_in(problems["row"].implode()))
        return dropping(usable, "row")

    def typed(self, cells: pl.DataFrame, wanted: Iterable[str]) -> Typed:
        """The wanted columns as values, null where the file lacks one."""
        values, found, texts = {}, [], {}
        for column in wanted:
            declared = self._columns[column]
            name = "wh" if declared.unit else column
            if column in cells.columns:
                parsed = self._parsed(column, cells[column])
            else:
                parsed = Parsed(repeated(name, None, cells.height, _TYPES.get(declared.field.type, pl.String())))
            values[name] = parsed.values
            self._summary.rounded_kwh += parsed.rounded
            if parsed.texts is not None:
                texts[name] = parsed.texts
            if parsed.causes is not None:
                found.append(problems_of(cells[[column]], name, parsed.causes))
            if declared.optional and declared.is_required_in_file and parsed.values.has_nulls():
                blank = pl.when(pl.first().is_null()).then(pl.lit(IS_NEEDED))
                found.append(problems_of(parsed.values.to_frame(), name, blank))
        rows, late = judged(_RECEIPT, pl.DataFrame(values))
        return Typed(rows, gathered_problems(found + late), texts)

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
        match (field := self._fields[column]).type:
            case "watt-hours":
                return self._values.watt_hours(cells, self._layout.energy_unit)
            case "time":
                return self._values.times(cells, field.bare_date)
            case "day":
                return self._values.days(cells)
            case "decimal":
                return self._values.decimals(cells)
            case "int":
                return self._values.whole_numbers(cells)
            case "digits":
                return self._values.digits(cells)
        return self._values.texts(cells)
