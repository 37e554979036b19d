"""How much energy a meter export's cells hold, which way it flowed, and how it was measured."""

from collections.abc import Mapping

import polars as pl

from mhhs.errors import InputError
from mhhs.formats.meter_exports.cells import Cells
from mhhs.formats.meter_exports.headings import Heading
from mhhs.formats.meter_exports.layout import Layout
from mhhs.formats.meter_exports.options import ImportOptions
from mhhs.formats.tables.table import quoted
from mhhs.formats.tables.values import WH_PLACES
from mhhs.formats.validation import shown
from mhhs.rules.codes import FLAGS

REACTIVE = "reactive"

_FLAGS = {flag.lower(): flag for flag in FLAGS} | {"actual": "A", "estimate": "E", "estimated": "E"}
_QUANTITIES = {"ai": "AI", "i": "AI", "import": "AI", "ae": "AE", "e": "AE", "export": "AE"}
_QUANTITIES |= {"ri": REACTIVE, "re": REACTIVE}
_UNITS = {unit: unit for unit in WH_PLACES} | dict.fromkeys(("varh", "kvarh", "mvarh", "kvah"), REACTIVE)


def units(cells: Cells, layout: Layout, options: ImportOptions) -> pl.Series:
    """Each row's unit. One that the file states is never overruled."""
    stated = layout.energy.unit
    if "unit" in layout.columns:
        found = _coded(cells, layout.columns["unit"], _UNITS, "is not Wh, kWh or MWh.")
    else:
        found = _constant(cells, None)
    in_file = WH_PLACES.keys() & {*found.unique(), stated}
    for claim, claimant in ((stated, "its heading says"), (options.unit, "--unit says")):
        if claim and in_file - {claim}:
            raise cells.table.refusal(f"has values in {min(in_file - {claim})}, and {claimant} {claim}. Mend one.")
    if default := stated or options.unit:
        return found.fill_null(default)
    if found.has_nulls():
        cells.refuse_problems()
        raise cells.table.refusal("does not say what unit its values are in. Give --unit wh, kwh or mwh.")
    return found


def watt_hours(cells: Cells, column: Heading, row_units: pl.Series) -> tuple[pl.Series, int]:
    """Null for a blank cell or a reactive row; and how many values were rounded."""
    wh, rounded = pl.Series(dtype=pl.Int64).clear(len(row_units)), 0
    for unit in WH_PLACES.keys() & set(row_units.unique()):
        in_unit = pl.select(pl.when(row_units == unit).then(cells[column])).to_series()
        parsed = cells.values.watt_hours(in_unit, unit)
        wh, rounded = wh.fill_null(cells.read(column, parsed)), rounded + parsed.rounded
    return wh, rounded


def quantities(cells: Cells, layout: Layout, options: ImportOptions) -> pl.Series:
    """Null leaves the quantity to the registration."""
    default = options.quantity or layout.energy.quantity
    if "quantity" not in layout.columns:
        return _constant(cells, default)
    found = _coded(cells, layout.columns["quantity"], _QUANTITIES, "is not import (AI), export (AE) or reactive.")
    return found.fill_null(default) if default else found


def flags(cells: Cells, column: Heading | None, options: ImportOptions, wh: pl.Series) -> pl.Series:
    """The flag of each value. What is written beside a blank is not judged."""
    if unknown := {flag.upper() for flag in options.flags.values()}.difference(FLAGS):
        raise InputError(f"--flag: {quoted(min(unknown))} is not a quality flag, such as A, E or E2.")
    if column is None:
        return _constant(cells, "A")
    known = _FLAGS | {word.lower(): flag.upper() for word, flag in options.flags.items()}
    cause = "is not a quality flag. Say which it stands for, as in --flag Substituted=E."
    return _coded(cells, column, known, cause, wh.is_not_null()).fill_null("A")


def _coded(
    cells: Cells, column: Heading, meanings: Mapping[str, str], cause: str, matters: pl.Series | bool = True
) -> pl.Series:
    texts = cells.texts(column)
    codes = texts.str.to_lowercase().replace_strict(meanings, default=None, return_dtype=pl.String)
    causes = pl.when(codes.is_null() & matters).then(shown(pl.lit(texts)) + f" {cause}")
    cells.blame(pl.select(line=cells.lines, cause=causes), column.text)
    return codes


def _constant(cells: Cells, value: str | None) -> pl.Series:
    return pl.repeat(value, len(cells.lines), dtype=pl.String, eager=True)
