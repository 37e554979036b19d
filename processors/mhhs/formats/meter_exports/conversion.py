"""Meter exports as one readings table."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from mhhs.errors import InputError
from mhhs.formats.fields import FIRST_YEAR, INSTANT, LAST_YEAR
from mhhs.formats.meter_exports import clocks, energy, registers, stamps
from mhhs.formats.meter_exports.asides import drop_asides, open_export
from mhhs.formats.meter_exports.cells import Cells
from mhhs.formats.meter_exports.layout import Layout, find_layout
from mhhs.formats.meter_exports.marks import read_marks
from mhhs.formats.meter_exports.meters import mpans
from mhhs.formats.meter_exports.options import ImportOptions
from mhhs.formats.meter_exports.series import day_columns
from mhhs.formats.output import kwh
from mhhs.formats.tables import Table, Values
from mhhs.formats.tables.partition import named_cells
from mhhs.formats.wording import agreeing, quoted, some
from mhhs.rules.days import MINUTE

_PERIOD = ("mpan", "quantity", "period_end")
_WH, _END, _MINUTES = pl.col("wh"), pl.col("period_end"), pl.col("minutes")


@dataclass
class Imported:
    readings: pl.DataFrame = field(default_factory=pl.DataFrame)
    """Sorted. A repeated or off-grid period is kept as it was, for settlement to reject."""
    blank: int = 0
    rounded: int = 0
    warnings: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    """The place and cause of each row that was left out."""


def convert(paths: Path | Sequence[Path], options: ImportOptions) -> Imported:
    """One error holds the refusals of all the files."""
    paths = [paths] if isinstance(paths, Path) else paths
    have_own_names = len({path.name for path in paths}) == len(paths)
    result, files, refusals = Imported(), [], []
    for number, path in enumerate(paths):
        name = path.name if have_own_names else str(path)
        try:
            files.append(_read(path, name, options, result).with_columns(file=pl.lit(name), number=number))
        except InputError as error:
            refusals.append(str(error))
    if refusals:
        raise InputError("\n".join(dict.fromkeys(refusals)))
    values = pl.concat(files)
    if options.registers:
        values = registers.advances(values, result.warnings)
    elif len(files) > 1:
        values = _without_overlap(values, result.warnings)
    result.warnings += _foreseen_rejections(values)
    times = {"sent_at": options.sent_at, "received_at": options.received_at}
    result.readings = values.select(
        "mpan", _END.cast(INSTANT), kwh("wh").alias("kwh"), "quality", "quantity", _MINUTES.cast(pl.Int32),
        *(pl.lit(time).cast(INSTANT).alias(name) for name, time in times.items() if time),
    ).sort(_PERIOD, maintain_order=True)  # fmt: skip
    return result


def _without_overlap(values: pl.DataFrame, warnings: list[str]) -> pl.DataFrame:
    """A reading that several files agree on is written once."""
    number = pl.col("number")
    is_copy = number > number.min().over(*_PERIOD, "wh", "quality", "minutes")
    values = values.with_columns(first=pl.col("file").first().over(_PERIOD), is_copy=is_copy)
    later = values.filter(number > number.min().over(_PERIOD))
    for first, file, agrees, count in later.group_by("first", "file", "is_copy", maintain_order=True).len().rows():
        outcome = "They agree, and were written once."
        if not agrees:
            outcome = "They differ, and both were written. To correct, import the newer file alone, with --sent-at."
        warnings.append(f"{file}: {agreeing(count, '{} period<|s> <is|are>')} also in {first}. {outcome}")
    return values.filter(~pl.col("is_copy"))


def _foreseen_rejections(values: pl.DataFrame) -> list[str]:
    is_repeat = ~pl.struct(_PERIOD).is_first_distinct()
    is_odd, is_off_grid = _MINUTES != stamps.USUAL_MINUTES, _END % (_MINUTES * MINUTE) != 0
    counts = {
        "repeat<s|> a period. Settlement counts none twice, and rejects <it|them> as ECS1006": is_repeat,
        "<is|are> not 30 minutes long. Half-hourly settlement will reject <it|them> as ECS1004": is_odd,
        "do<es|> not end on a period's boundary. Settlement will reject <it|them> as ECS1005": is_off_grid,
        "<is|are> negative. Settlement will reject <it|them> as ECS1010; give export as positive values of AE": _WH < 0,
    }
    found = values.select(test.sum().alias(text) for text, test in counts.items()).row(0, named=True)
    return [agreeing(count, f"{{}} reading<|s> {text}.") for text, count in found.items() if count]


def _read(path: Path, name: str, options: ImportOptions, result: Imported) -> pl.DataFrame:
    """The values of one file. What else there is to say of it is added to `result`."""
    cells = Cells(open_export(path, options, name))
    layout = find_layout(cells, options)
    positions = ([it.position for it in columns] for columns in (layout.time_columns, layout.energy.headings))
    cells.values = Values(cells.table, *positions)
    drop_asides(cells, layout)
    edge = stamps.edge(cells, layout, options)
    values = energy.active(cells, layout, _each_cell(cells, layout, edge, options), options)
    if edge == "end" and not layout.series:
        values = stamps.with_whole_ends(cells, values)
    values, rounded = energy.with_amounts(cells, layout, stamps.with_minutes(cells, layout, values, options))
    if layout.series and "total" in layout.columns and not options.registers:
        energy.check_totals(cells, layout, values)
    values = _placed(cells, layout, energy.with_flags(cells, layout, values), edge, options)
    result.blank += values.filter(_WH.is_null() & _END.is_not_null()).height
    values = values.drop_nulls("wh")
    if not options.registers:
        registers.check_not_registers(cells, layout.energy.label, values, options)
    in_years = _END.cast(INSTANT).dt.year().is_between(FIRST_YEAR, LAST_YEAR)
    out_of_years = pl.when(~in_years).then(pl.lit(f"its time is outside the years {FIRST_YEAR} to {LAST_YEAR}."))
    cells.blame(values.with_columns(cause=pl.coalesce("cause", out_of_years)))
    cells.refuse(for_rows=not options.skip_bad_rows)
    bad_lines = pl.Series([problem.line for problem in cells.problems], dtype=pl.Int64)
    values = values.filter(~pl.col("line").is_in(bad_lines.implode()))
    fillers = values.filter(_END.is_null())
    cells.warn_of(
        fillers,
        "{} zero<|s> {} <was|were> left out, as "
        "<it|they> <is|are> in <a period that its day does|periods that their days do> not have.",
    )
    _name_unused(cells, layout)
    _name_columns_of_path(cells.table)
    if fillers.height == values.height:
        cells.table.warn("gave no readings.")
    result.rounded += rounded
    result.warnings += cells.table.warnings
    result.skipped += cells.described_problems()
    return values.drop_nulls("period_end").select(*_PERIOD, "wh", "quality", "minutes")


def _each_cell(cells: Cells, layout: Layout, edge: str, options: ImportOptions) -> pl.DataFrame:
    """A row for each cell of energy, blank or not, with its meter, time and marks."""
    rows = stamps.row_times(cells, layout).with_columns(line=cells.lines, mpan=mpans(cells, layout, options))
    rows, pieces, day = rows.with_row_index("row"), [], layout.energy
    for index, heading in enumerate(day.headings):
        piece = rows.with_columns(column=index, is_filled=cells[heading].is_not_null())
        if day.periods and day.is_clock and not day.spare:
            piece = piece.with_columns(stamp=pl.col("day") + day.periods[index].number * MINUTE, is_zoned=False)
        elif day.periods:
            closes_day_before = day.is_clock and edge == "end" and day.periods[0].number == 0
            piece = piece.with_columns(period=pl.lit(index + (not closes_day_before), pl.Int64))
        pieces.append(piece)
    return pl.concat(pieces).hstack(read_marks(cells, layout, options))


def _placed(cells: Cells, layout: Layout, values: pl.DataFrame, edge: str, options: ImportOptions) -> pl.DataFrame:
    """The values with their `period_end`. The clock need not be stated where both clocks give the same."""
    if edge == "end" and not layout.series:
        values = stamps.with_closing_midnights(cells, values)
    stamp_column = stamps.stamp_column(layout)
    headings = [stamp_column] if stamp_column else [*layout.time_columns, layout.energy.label]
    stated = {heading.clock for heading in headings} - {None}
    clock = options.clock or (stated.pop() if len(stated) == 1 else None)
    utc = clocks.on_utc(values, edge)
    if clock == "utc" or values.is_empty():
        return utc
    local = clocks.on_local_clock(values, edge, options.repeated_hour, layout.series)
    if clock is None and (utc["period_end"].ne_missing(local["period_end"]) & values["wh"].is_not_null()).any():
        is_open = (local.drop_nulls("wh")["cause"] == clocks.CAME_TWICE).any()
        cells.need(
            "has readings in summer time, and does not say which clock it keeps. Give --clock utc or --clock local"
            + (", which needs --repeated-hour first or second." if is_open else ".")
        )
        return utc.with_columns(cause=pl.lit(None, pl.String))
    if (day := layout.series) and day.spare and not day.repeats_in_place and not options.repeated_hour:
        cells.warn_of(
            local.filter(pl.col("column") >= len(day.periods), _END.is_not_null(), _WH.is_not_null()),
            "{} value<|s> in spare columns {} <was|were> read as the last periods of the long day. If they are the "
            "second hour from 01:00, and the other columns have the first, give --repeated-hour first.",
        )
    return local


def _name_unused(cells: Cells, layout: Layout) -> None:
    """A whole day's columns are named together, and so are those that share a heading."""
    unused = [heading for heading in cells.headings if heading not in {*cells.used, *layout.energy.headings}]
    days = day_columns(unused)
    names = [f"{quoted(day.headings[0].text)} to {quoted(day.headings[-1].text)}" for day in days]
    for heading in unused:
        if not any(heading in day.headings for day in days) and (heading.text or len(cells.sample([heading]))):
            names.append(quoted(heading.text) if heading.text else f"column {heading.position + 1}, with no heading")
    if names:
        cells.table.warn(f"these columns were not used: {', '.join(dict.fromkeys(names))}.")


def _name_columns_of_path(table: Table) -> None:
    named = named_cells(table.path.as_posix())
    if lacking := [quoted(f"{heading}={text or ''}") for heading, text in named if heading not in table.header]:
        table.warn(
            f"the names of its folders were not read as columns: {some(lacking)}. If one says what the values are, "
            "import that folder alone with --quantity or --unit, or save the column in the file."
        )
