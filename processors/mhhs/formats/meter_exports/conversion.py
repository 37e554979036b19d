"""One meter export as a readings table."""

from dataclasses import dataclass, replace
from pathlib import Path

import polars as pl

from mhhs.formats.meter_exports import clocks, energy, stamps
from mhhs.formats.meter_exports.cells import Cells
from mhhs.formats.meter_exports.layout import DaySeries, Layout, find_layout, header_likeness
from mhhs.formats.meter_exports.meters import mpans
from mhhs.formats.meter_exports.options import ImportOptions
from mhhs.formats.output import kwh
from mhhs.formats.tables import open_table
from mhhs.formats.tables.table import quoted
from mhhs.formats.tables.values import INSTANT
from mhhs.formats.validation import FIRST_YEAR, LAST_YEAR
from mhhs.rules.days import MINUTE


@dataclass(frozen=True)
class Imported:
    readings: pl.DataFrame
    """Sorted. A repeated or off-grid period is kept as it was, for settlement to reject."""
    blank: int
    rounded: int
    warnings: list[str]
    skipped: list[str]
    """The place and cause of each row that was left out."""


def convert(path: Path, options: ImportOptions) -> Imported:
    table = open_table(path, replace(options.table, clock="utc"), lambda row: header_likeness(row, options.columns))
    layout = find_layout(table, options.columns)
    cells = Cells(table, layout.time_columns, layout.energy_columns)
    values, rounded, minutes = _values(cells, layout, options)
    values = _placed(cells, layout, values, minutes, options)
    blank = values["wh"].null_count()
    values = values.drop_nulls("wh")
    in_years = pl.col("period_end").cast(INSTANT).dt.year().is_between(FIRST_YEAR, LAST_YEAR)
    out_of_years = pl.when(~in_years).then(pl.lit(f"its time is outside the years {FIRST_YEAR} to {LAST_YEAR}."))
    cells.blame(values.with_columns(cause=pl.coalesce("cause", out_of_years)))
    if not options.skip_bad_rows:
        cells.refuse_problems()
    bad_lines = pl.Series([problem.line for problem in cells.problems], dtype=pl.Int64)
    values = values.filter(~pl.col("line").is_in(bad_lines.implode()))
    if fillers := values["period_end"].null_count():
        table.warn(f"{fillers:,} zeros were left out, as they are in periods that their days do not have.")
    readings = values.drop_nulls("period_end").select(
        "mpan", pl.col("period_end").cast(INSTANT), kwh("wh").alias("kwh"), "quality", "quantity", minutes=minutes
    )
    readings = readings.sort("mpan", "quantity", "period_end", maintain_order=True)
    if repeats := readings.height - readings.n_unique(["mpan", "quantity", "period_end"]):
        table.warn(f"{repeats:,} readings repeat a period. Settlement counts none twice, and rejects them as ECS1006.")
    return Imported(readings, blank, rounded, table.warnings, cells.described_problems())


def _values(cells: Cells, layout: Layout, options: ImportOptions) -> tuple[pl.DataFrame, int, int]:
    """A row for each cell of active energy, blank or not; how many were rounded; and the minutes in a period."""
    rows = stamps.row_times(cells, layout).with_columns(
        line=cells.lines,
        mpan=mpans(cells, layout, options),
        unit=energy.units(cells, layout, options),
        quantity=energy.quantities(cells, layout, options),
    )
    is_reactive = rows["unit"].eq_missing(energy.REACTIVE) | rows["quantity"].eq_missing(energy.REACTIVE)
    if is_reactive.any():
        cells.table.warn(f"{is_reactive.sum():,} rows of reactive energy were left out.")
    minutes = stamps.period_minutes(cells, layout, rows.filter(~is_reactive), options)
    stamps.check_lengths(cells, rows, minutes)
    pieces, rounded = [], 0
    for index, column in enumerate(layout.energy_columns):
        wh, rounded_here = energy.watt_hours(cells, column, rows["unit"])
        piece, flag_column = rows.drop("unit"), layout.columns.get("quality")
        if series := layout.series:
            number = series.slots[index].number
            piece, flag_column = _in_slot(piece, series, number), series.flags.get(number, flag_column)
        pieces.append(piece.with_columns(wh=wh, quality=energy.flags(cells, flag_column, options, wh)))
        rounded += rounded_here
    if layout.series and "total" in layout.columns:
        _check_totals(cells, layout, [piece["wh"] for piece in pieces], rows["unit"])
    return pl.concat(piece.filter(~is_reactive) for piece in pieces), rounded, minutes


def _in_slot(rows: pl.DataFrame, series: DaySeries, number: int) -> pl.DataFrame:
    if series.is_clock:
        return rows.with_columns(stamp=pl.col("day") + number * MINUTE, is_zoned=False)
    return rows.with_columns(period=pl.lit(number, pl.Int64))


def _check_totals(cells: Cells, layout: Layout, columns: list[pl.Series], units: pl.Series) -> None:
    """A day's total is only a cross-check, so one that cannot be read is passed over."""
    heading = layout.columns["total"]
    if units.n_unique() > 1 or units[0] == energy.REACTIVE:
        return
    total = cells.values.watt_hours(cells[heading], heading.unit or units[0]).values
    added = pl.select(pl.sum_horizontal(pl.lit(column).alias(str(at)) for at, column in enumerate(columns))).to_series()
    if len(lines := cells.lines.filter((total - added).abs() > total.abs() // 100 + len(columns))):
        cells.table.warn(
            f"the values of {len(lines):,} rows, the first on {cells.table.row_word} {lines[0]}, do not add up to "
            f"their {quoted(heading.text)}. Have the columns shifted?"
        )


def _placed(cells: Cells, layout: Layout, values: pl.DataFrame, minutes: int, options: ImportOptions) -> pl.DataFrame:
    """The values with their `period_end`. The clock need not be stated where both clocks give the same."""
    edge = stamps.edge(cells, layout, options)
    if edge == "end" and not layout.series:
        values = stamps.with_closing_midnights(cells, values, minutes)
    stamp_column = stamps.stamp_column(layout)
    headings = [stamp_column] if stamp_column else [*layout.time_columns, layout.energy]
    stated = {heading.clock for heading in headings} - {None}
    clock = options.clock or (stated.pop() if len(stated) == 1 else None)
    utc = clocks.on_utc(values, edge, minutes)
    if clock == "utc":
        return utc
    columns = len(layout.series.slots) if layout.series else None
    local = clocks.on_local_clock(values, edge, minutes, options.repeated_hour, columns)
    differs = utc["period_end"].ne_missing(local["period_end"]) & values["wh"].is_not_null()
    if clock is None and differs.any():
        raise cells.table.refusal(
            "has readings in summer time, and does not say which clock it keeps. Give --clock utc or --clock local.",
        )
    return local
