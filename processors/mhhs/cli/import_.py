"""`mhhs import`."""

import sys
from datetime import UTC, datetime, time
from pathlib import Path
from typing import Annotated, Any, Literal

import polars as pl
import typer

from mhhs.errors import InputError
from mhhs.formats.fields import FIRST_YEAR, LAST_YEAR
from mhhs.formats.meter_exports import Imported, ImportOptions, convert
from mhhs.formats.meter_exports.options import Edge
from mhhs.formats.output import csv_text, write_table
from mhhs.formats.tables import TableOptions
from mhhs.formats.tables.options import Clock, DateOrder, DecimalMark
from mhhs.formats.tables.stamps import parse_stamp

_TIMES = "Times"
_VALUES = "Meters and values"
_FILE = "How the file is written"


def _option(panel: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, rich_help_panel=panel, metavar=metavar, case_sensitive=False)


def import_(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Meter exports: CSV, xlsx or Parquet.")],
    out: Annotated[
        Path | None, typer.Option(help="Write this .csv or .parquet file instead of printing.", dir_okay=False)
    ] = None,
    stamps: Annotated[Edge | None, _option(_TIMES, "Whether a time is the start or the end of its period.")] = None,
    clock: Annotated[
        Clock | None, _option(_TIMES, "The clock of times that have no offset. Local is London's.")
    ] = None,
    repeated_hour: Annotated[
        Literal["first", "second"] | None, _option(_TIMES, "Which autumn hour is meant, if the file has only one.")
    ] = None,
    minutes: Annotated[
        int | None, typer.Option(min=1, max=1440, help="The length of a period.", rich_help_panel=_TIMES)
    ] = None,
    sent_at: Annotated[
        str | None, _option(_TIMES, "When the readings were sent, or `now`. The latest sent wins.", "TIME")
    ] = None,
    received_at: Annotated[
        str | None, _option(_TIMES, "When they were received, or `now`. Earlier runs do not see them.", "TIME")
    ] = None,
    sites: Annotated[Path | None, _option(_VALUES, "A table of site ids and their MPANs.", "FILE")] = None,
    mpan: Annotated[str | None, _option(_VALUES, "The MPAN, for a file of one meter.")] = None,
    unit: Annotated[
        Literal["wh", "kwh", "mwh", "w", "kw", "mw"] | None,
        _option(_VALUES, "The unit of the values. A period's average power is converted to energy."),
    ] = None,
    registers: Annotated[
        bool | None, _option(_VALUES, "Whether the values are running totals, whose advances are to be imported.")
    ] = None,
    quantity: Annotated[
        Literal["AI", "AE"] | None, _option(_VALUES, "Import or export, if it is not to be as registered.")
    ] = None,
    flag: Annotated[
        list[str] | None,
        _option(
            _VALUES,
            "What a word stands for: a quality flag, `none` for no reading, AI, AE or a unit. Repeatable.",
            "WORD=FLAG",
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        _option(
            _FILE,
            "The column that holds the meter, date, time, start, end, period, energy, unit, quality, quantity, duration"
            " or total; or one to `ignore`. Repeatable. No heading means that none does.",
            "ROLE=HEADING",
        ),
    ] = None,
    dates: Annotated[DateOrder | None, _option(_FILE, "The order of 01/02/2025.")] = None,
    decimal: Annotated[DecimalMark | None, _option(_FILE, "The decimal mark.")] = None,
    delimiter: Annotated[str | None, _option(_FILE, "comma, semicolon, tab or pipe.")] = None,
    encoding: Annotated[str | None, _option(_FILE, "Such as utf-8, utf-16 or cp1252.")] = None,
    sheet: Annotated[str | None, _option(_FILE, "The sheet of a workbook.")] = None,
    skip_bad_rows: Annotated[
        bool, typer.Option("--skip-bad-rows", help="Leave out and list the rows that cannot be read.")
    ] = False,
) -> None:
    """Turn meter exports, a row a period or a row a day, into one readings table.

    Nothing is guessed: where the file leaves a matter open, the error names the option that settles it.

    Example: `mhhs import export.csv --stamps end --clock utc --out folder/readings.csv`
    """
    if out and out.suffix not in (".csv", ".parquet"):
        raise InputError(f"--out: {out.name} must end in .csv or .parquet.")
    if out and out.resolve() in (path.resolve() for path in (*files, sites) if path):
        raise InputError(f"--out: {out} is being read. Give another file.")
    if mpan and sites:
        raise InputError("--mpan and --sites both say whose readings these are. Give one.")
    roles = [(role.lower(), heading) for role, heading in _pairs("--column", "ROLE=HEADING", column)]
    options = ImportOptions(
        stamps=stamps,
        clock=clock,
        repeated_hour=repeated_hour,
        unit=unit,
        registers=registers,
        minutes=minutes,
        quantity=quantity,
        mpan=mpan,
        sites=sites,
        columns=_once("--column", [pair for pair in roles if pair[0] != "ignore"]),
        ignored=[heading for role, heading in roles if role == "ignore"],
        flags=_once("--flag", [(word.lower(), meaning) for word, meaning in _pairs("--flag", "WORD=FLAG", flag)]),
        sent_at=_instant("--sent-at", sent_at),
        received_at=_instant("--received-at", received_at),
        skip_bad_rows=skip_bad_rows,
        table=TableOptions(encoding=encoding, delimiter=delimiter, decimal=decimal, dates=dates, sheet=sheet),
    )
    imported = convert(files, options)
    for kind, notes in (("warning", imported.warnings), ("skipped", imported.skipped)):
        for note in notes:
            typer.echo(f"{kind}: {note}", err=True)
    if imported.readings.is_empty():
        names = ", ".join(file.name for file in files)
        raise InputError(f"{names}: holds no readings of active energy, so nothing was written.")
    _write(imported.readings, out)
    typer.echo(_summary(imported), err=True)


def _summary(imported: Imported) -> str:
    readings = imported.readings
    ends = readings["period_end"].sort()
    days = readings.select((pl.col("period_end") - pl.duration(minutes="minutes")).dt.date()).n_unique()
    exported = readings.filter(quantity="AE")["kwh"].sum()
    flags = readings["quality"].value_counts().sort("quality").rows()
    return (
        f"{readings.height:,} readings of {readings['mpan'].n_unique():,} MPANs on {days:,} UTC days, "
        f"{readings['kwh'].sum():,} kWh{f' ({exported:,} of it export)' if exported else ''}, ending "
        f"{ends[0]:%Y-%m-%dT%H:%MZ} to {ends[-1]:%Y-%m-%dT%H:%MZ}; {imported.blank:,} blank, "
        f"{imported.rounded:,} rounded to whole watt-hours.\nFlags: "
        + ", ".join(f"{flag} {count / readings.height:.1%} ({count:,})" for flag, count in flags)
        + "."
    )


def _instant(option: str, text: str | None) -> datetime | None:
    """UTC, unless the text has an offset."""
    if text is None:
        return None
    try:
        stamp = datetime.now(UTC).replace(microsecond=0) if text.lower() == "now" else parse_stamp(text)
    except ValueError as error:
        raise InputError(f'{option}: "{text}" {error}') from None
    if not FIRST_YEAR <= stamp.year <= LAST_YEAR:
        raise InputError(f'{option}: "{text}" is outside the years {FIRST_YEAR} to {LAST_YEAR}.')
    moment = stamp if isinstance(stamp, datetime) else datetime.combine(stamp, time())
    return moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(UTC)


def _once(option: str, pairs: list[tuple[str, str]]) -> dict[str, str]:
    found = dict(pairs)
    for name, value in pairs:
        if found[name] != value:
            raise InputError(f'{option}: "{name}" is given as both "{value}" and "{found[name]}". Give one.')
    return found


def _pairs(option: str, form: str, given: list[str] | None) -> list[tuple[str, str]]:
    pairs = [text.partition("=") for text in given or []]
    if not all(equals for _, equals, _ in pairs):
        raise InputError(f"{option} takes the form {form}.")
    return [(name.strip(), value.strip()) for name, _, value in pairs]


def _write(readings: pl.DataFrame, out: Path | None) -> None:
    if not out or out.suffix == ".csv":  # keep any fraction of a second, or an off-grid time would be put on the grid
        readings = readings.with_columns(pl.col(pl.Datetime).dt.to_string("%Y-%m-%dT%H:%M:%S%.fZ"))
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
