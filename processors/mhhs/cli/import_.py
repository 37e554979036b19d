"""`mhhs import`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from mhhs.cli.app import TOOLS, app
from mhhs.errors import InputError

if TYPE_CHECKING:
    import polars as pl

_TIMES = "Times"
_VALUES = "Meters and values"
_FILE = "How the file is written"


def _option(panel: str, text: str, metavar: str | None = None) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        help=text, rich_help_panel=panel, metavar=metavar, case_sensitive=False
    )
    return option


@app.command("import", rich_help_panel=TOOLS)
def import_(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A meter export: CSV, xlsx or Parquet.")],
    out: Annotated[
        Path | None, typer.Option(help="Write this .csv or .parquet file instead of printing.", dir_okay=False)
    ] = None,
    stamps: Annotated[
        Literal["start", "end"] | None, _option(_TIMES, "Whether a time is the start or the end of its period.")
    ] = None,
    clock: Annotated[
        Literal["utc", "local"] | None, _option(_TIMES, "The clock of times that have no offset. Local is London's.")
    ] = None,
    repeated_hour: Annotated[
        Literal["first", "second"] | None, _option(_TIMES, "Which autumn hour is meant, if the file has only one.")
    ] = None,
    minutes: Annotated[
        int | None, typer.Option(min=1, max=1440, help="The length of a period.", rich_help_panel=_TIMES)
    ] = None,
    sites: Annotated[Path | None, _option(_VALUES, "A table of site ids and their MPANs.", "FILE")] = None,
    mpan: Annotated[str | None, _option(_VALUES, "The MPAN, for a file of one meter.")] = None,
    unit: Annotated[Literal["wh", "kwh", "mwh"] | None, _option(_VALUES, "The unit of the values.")] = None,
    quantity: Annotated[
        Literal["AI", "AE"] | None, _option(_VALUES, "Import or export, if it is not to be as registered.")
    ] = None,
    flag: Annotated[
        list[str] | None, _option(_VALUES, "The quality flag that a word stands for. Repeatable.", "WORD=FLAG")
    ] = None,
    column: Annotated[
        list[str] | None,
        _option(
            _FILE,
            "The column that holds the meter, date, time, start, end, period, energy, unit, quality, quantity or total."
            " Repeatable. No heading means that none does.",
            "ROLE=HEADING",
        ),
    ] = None,
    dates: Annotated[Literal["day-first", "month-first"] | None, _option(_FILE, "The order of 01/02/2025.")] = None,
    decimal: Annotated[Literal["point", "comma"] | None, _option(_FILE, "The decimal mark.")] = None,
    delimiter: Annotated[str | None, _option(_FILE, "comma, semicolon, tab or pipe.")] = None,
    encoding: Annotated[str | None, _option(_FILE, "Such as utf-8, utf-16 or cp1252.")] = None,
    sheet: Annotated[str | None, _option(_FILE, "The sheet of a workbook.")] = None,
    skip_bad_rows: Annotated[
        bool, typer.Option("--skip-bad-rows", help="Leave out and list the rows that cannot be read.")
    ] = False,
) -> None:
    """Turn a meter export, a row a period or a row a day, into a readings table.

    Nothing is guessed: where the file leaves a matter open, the error names the option that settles it.

    Example: `mhhs import export.csv --stamps end --clock utc --out folder/readings.csv`
    """
    from mhhs.formats.meter_exports import ImportOptions, convert
    from mhhs.formats.tables import TableOptions

    if out and out.suffix not in (".csv", ".parquet"):
        raise InputError(f"--out: {out.name} must end in .csv or .parquet.")
    if out and out.resolve() in (file.resolve(), sites and sites.resolve()):
        raise InputError(f"--out: {out} is being read. Give another file.")
    if mpan and sites:
        raise InputError("--mpan and --sites both say whose readings these are. Give one.")
    options = ImportOptions(
        stamps=stamps,
        clock=clock,
        repeated_hour=repeated_hour,
        unit=unit,
        minutes=minutes,
        quantity=quantity,
        mpan=mpan,
        sites=sites,
        columns={role.lower(): heading for role, heading in _pairs("--column", "ROLE=HEADING", column).items()},
        flags=_pairs("--flag", "WORD=FLAG", flag),
        skip_bad_rows=skip_bad_rows,
        table=TableOptions(encoding=encoding, delimiter=delimiter, decimal=decimal, dates=dates, sheet=sheet),
    )
    imported = convert(file, options)
    for kind, notes in (("warning", imported.warnings), ("skipped", imported.skipped)):
        for note in notes:
            typer.echo(f"{kind}: {note}", err=True)
    readings = imported.readings
    if readings.is_empty():
        raise InputError(f"{file.name}: holds no readings, so nothing was written.")
    _write(readings, out)
    ends = readings["period_end"].sort()
    typer.echo(
        f"{readings.height:,} readings of {readings['mpan'].n_unique():,} MPANs, {readings['kwh'].sum():,} kWh, ending "
        f"{ends[0]:%Y-%m-%dT%H:%MZ} to {ends[-1]:%Y-%m-%dT%H:%MZ}; {imported.blank:,} blank, "
        f"{imported.rounded:,} rounded to whole watt-hours.",
        err=True,
    )


def _pairs(option: str, form: str, given: list[str] | None) -> dict[str, str]:
    pairs = [text.partition("=") for text in given or []]
    if not all(equals for _, equals, _ in pairs):
        raise InputError(f"{option} takes the form {form}.")
    return {name.strip(): value.strip() for name, _, value in pairs}


def _write(readings: "pl.DataFrame", out: Path | None) -> None:
    from mhhs.formats.output import csv_text, write_table

    if not out or out.suffix == ".csv":  # keep any fraction of a second, or an off-grid time would be put on the grid
        readings = readings.with_columns(readings["period_end"].dt.to_string("%Y-%m-%dT%H:%M:%S%.fZ"))
    if not out:
        sys.stdout.write(csv_text(readings))
        return
    out.parent.mkdir(parents=True, exist_ok=True)
    unfinished = out.with_name(f".{out.name}")
    try:
        write_table([readings], unfinished)
        unfinished.replace(out)
    finally:
        unfinished.unlink(missing_ok=True)
