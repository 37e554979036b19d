"""How much energy each cell of a meter export holds, which way it flowed, and how it was measured."""

import re

import polars as pl

from mhhs.formats.meter_exports.cells import Cells
from mhhs.formats.meter_exports.headings import NEVER_SETTLED, POWER_UNITS, UNIT_WORDS, Heading
from mhhs.formats.meter_exports.layout import Layout
from mhhs.formats.meter_exports.marks import DOUBTFUL, MISSING
from mhhs.formats.meter_exports.options import ImportOptions
from mhhs.formats.tables.values import WH_PLACES
from mhhs.formats.wording import quoted
from mhhs.rules.arithmetic import nearest

_UNIT, _WH = pl.col("unit"), pl.col("wh")
_IS_POWER = _UNIT.is_in([*POWER_UNITS, "power"])
_UNIT_IN_NOTE = r"(?<!\d )\b([km]?wh|[km]w|[km]va[rh]?|[km]varh)\b(?!\W*\d+(?:\.\d+)?\s*$)"
"""Not with an amount, such as a site's capacity."""
_READ_AS = {**{unit: (unit, 1) for unit in WH_PLACES}, "w": ("kwh", 1), "kw": ("mwh", 1), "mw": ("mwh", 1000)}
"""The unit to read a cell in, and the factor that then gives watt-hours, or milliwatts."""


def active(cells: Cells, layout: Layout, values: pl.DataFrame, options: ImportOptions) -> pl.DataFrame:
    """The values that are of active energy or power, each with its unit and direction. The file is never overruled."""
    label = layout.energy.label
    in_notes = {UNIT_WORDS[unit] for note in cells.notes for unit in re.findall(_UNIT_IN_NOTE, note.lower())}
    stated = label.unit or ("power" if label.is_power else in_notes.pop() if len(in_notes) == 1 else None)
    values = values.with_columns(
        unit=pl.lit(stated) if label.unit in NEVER_SETTLED else pl.coalesce(_UNIT, pl.lit(stated, pl.String)),
        quantity=pl.coalesce("quantity", pl.lit(options.quantity or label.quantity, pl.String)),
        register=pl.col("register").is_not_null() | label.is_register,
    )
    if options.quantity and label.quantity not in (None, options.quantity):
        cells.table.warn(f"{quoted(label.text)} was written as {options.quantity}, as --quantity says.")
    for unit in NEVER_SETTLED:
        rows = values.filter(unit == _UNIT).unique("line")
        cells.warn_of(rows, f"{{}} row<|s> of {unit} {{}} <was|were> left out. Only active energy is settled.")
    values = values.filter(~_UNIT.is_in(NEVER_SETTLED).fill_null(False))
    # Where a meter's time has a row of energy, its rows of power and running totals only repeat that.
    when = [name for name in ("mpan", "stamp", "day", "period") if name in values.columns]
    if values.select(_IS_POWER.any() | pl.col("register").any()).item():
        is_repeat = _IS_POWER.fill_null(False) & (~_IS_POWER).any().over(*when, "quantity")
        is_repeat |= (pl.col("register") != bool(options.registers)) & (pl.col("register").n_unique().over("mpan") > 1)
        cells.warn_of(
            values.filter(is_repeat).unique("line"),
            "{} row<|s> {} <was|were> left out, as <it gives|they give> the same energy again as power or a register.",
        )
        values = values.filter(~is_repeat)
    return _with_units(cells, label, values, options)


def _with_units(cells: Cells, label: Heading, values: pl.DataFrame, options: ImportOptions) -> pl.DataFrame:
    in_file = set(values["unit"].drop_nulls().unique())
    energies, powers = in_file & WH_PLACES.keys(), in_file - WH_PLACES.keys()
    if label.unit in _READ_AS and energies - {label.unit}:
        cells.need(f"has values in {min(energies - {label.unit})}, and its heading says {label.unit}. Mend one.")
    if powers and ({"max", "maximum", "md", "peak"} & {*label.words} or options.registers):
        cells.need(f"{quoted(label.text)} is power that is no period's average, so it cannot be converted to energy.")
    elif powers and options.unit not in POWER_UNITS:
        unit = min(powers - {"power"}, default="kw")
        cells.need(
            f"has values of power ({unit.replace('w', 'W')}), not energy. "
            f"If each is its period's average, give --unit {unit} to convert them."
        )
    elif options.unit and len(in_file) == 1 and not in_file & {options.unit, "power"}:
        cells.need(f"has values in {min(in_file)}, and --unit says {options.unit}. Mend one.")
    of_units = [number for complaint, number in cells.complaints.items() if complaint.is_of_unit]
    unknown = values.filter(_UNIT.is_null(), ~pl.col("complaint").is_in(of_units).fill_null(False), "is_filled")
    if unknown.height and not options.unit:
        cells.need("does not say what unit its values are in. Give --unit wh, kwh or mwh; or w, kw or mw for power.")
    default = options.unit or "kwh"
    return values.with_columns(_UNIT.replace("power", default).fill_null(default))


def with_amounts(cells: Cells, layout: Layout, values: pl.DataFrame) -> tuple[pl.DataFrame, int]:
    """The values with their `wh`, which is null for a blank; and how many were rounded."""
    pieces, rounded = [values.clear().with_columns(wh=pl.lit(None, pl.Int64))], 0
    for (index, unit), part in values.with_row_index("order").partition_by("column", "unit", as_dict=True).items():
        heading, (read_as, factor) = layout.energy.headings[index], _READ_AS[unit]
        parsed = cells.values.watt_hours(cells[heading].gather(part["row"]), read_as)
        if parsed.causes is not None:
            cells.blame(
                part.with_columns(cause=parsed.causes).filter(pl.col("quality").ne_missing(MISSING)), heading.text
            )
        wh = parsed.values
        if unit in POWER_UNITS:
            exact = pl.lit(wh).cast(pl.Int128) * factor * pl.lit(part["minutes"])
            wh = pl.select(nearest(exact, 60_000).cast(pl.Int64, strict=False)).to_series()
            rounded += pl.select((exact % 60_000 != 0).sum()).item()
        else:
            rounded += parsed.rounded
        pieces.append(part.with_columns(wh=wh))
    values = pl.concat(pieces, how="diagonal")
    cells.warn_of(
        values.filter(_IS_POWER & _WH.is_not_null()), "{} value<|s> of average power {} <was|were> converted to energy."
    )
    return values.sort("order") if values.height else values, rounded


def with_flags(cells: Cells, layout: Layout, values: pl.DataFrame) -> pl.DataFrame:
    """A value that is marked as missing becomes a blank. What is written beside a blank is not judged."""
    quality = pl.col("quality")
    is_doubted = (_WH != 0).any().over("doubt")  # so that the mark is not simply this file's word for actual
    numbered = pl.when(_WH.is_not_null()).then(pl.coalesce("complaint", pl.when(is_doubted).then("doubt")))
    complaints = list(cells.complaints)
    for (number,), rows in values.select("line", number=numbered).drop_nulls().group_by("number", maintain_order=True):
        cells.blame(rows.with_columns(cause=pl.lit(complaints[number].cause)), complaints[number].column)
    is_missing = quality.is_in([MISSING, DOUBTFUL])
    cells.warn_of(
        values.filter(is_missing & _WH.is_not_null()),
        "{} value<|s> {} <is|are> marked as no reading, and <was|were> left out. --flag can say otherwise.",
    )
    usual = "E" if {"estimated", "est"} & {*layout.energy.label.words} else "A"
    return values.with_columns(pl.when(~is_missing.fill_null(False)).then(_WH), quality.fill_null(usual))


def check_totals(cells: Cells, layout: Layout, values: pl.DataFrame) -> None:
    """A day's total is only a cross-check, so one that cannot be read is passed over."""
    heading = layout.columns["total"]
    for (unit,), part in values.filter(~_IS_POWER).partition_by("unit", as_dict=True).items():
        if (total_unit := heading.unit or unit) in WH_PLACES:
            cells.used.add(heading)
            days = part.group_by("row", "line").agg(_WH.sum())
            total = cells.values.watt_hours(cells[heading].gather(days["row"]), total_unit).values
            wrong = days.filter((total - days["wh"]).abs() > total.abs() // 100 + len(layout.energy.headings))
            cause = f"{quoted(heading.text)}. Have the columns shifted?"
            cells.warn_of(wrong, "the values of {} row<|s> {} do not add up to <its|their> ", cause)
