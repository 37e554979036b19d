"""The options that every command which reads a folder or a table has."""

from datetime import date
from typing import Annotated, Any, Literal

import typer

from mhhs import arguments
from mhhs.cli._options import option_group, options_of
from mhhs.formats.read_options import ReadOptions
from mhhs.formats.tables.options import Clock, DateOrder, DecimalMark, TableOptions


def _option(*names: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Reading files", show_default=False)


def read_options(
    *,
    day: Annotated[
        list[str] | None,
        _option(text="Make an SF run of this day, after all input. May be repeated.", metavar="YYYY-MM-DD"),
    ] = None,
    skip_bad_rows: Annotated[
        bool, _option("--skip-bad-rows", text="Go on without rows that cannot be read, and list them.")
    ] = False,
    encoding: Annotated[str | None, _option(text="Of text files that have no byte-order mark, such as cp1252.")] = None,
    delimiter: Annotated[str | None, _option(text="comma, semicolon, tab or pipe.")] = None,
    decimal: Annotated[DecimalMark | None, _option(text="The decimal mark, for 1,234 and 1.234.")] = None,
    dates: Annotated[DateOrder | None, _option(text="How to read 01/02/2025.")] = None,
    clock: Annotated[Clock, _option(text="The zone of times that have no offset: utc, unless you say local.")] = "utc",
    sheet: Annotated[str | None, _option(text="The sheet to read, in workbooks that have several.")] = None,
    demand_control_kind: Annotated[
        Literal["disconnection", "voltage_reduction"] | None,
        _option(text="What Demand Control Instructions with flag I were."),
    ] = None,
    require_reasons: Annotated[
        bool,
        _option("--require-reasons", text="Reject estimated or amended DIP readings that give no reason."),
    ] = False,
) -> ReadOptions:
    table = TableOptions(encoding, delimiter, decimal, dates, clock, sheet)
    return ReadOptions(tuple(map(day_of, day or ())), skip_bad_rows, table, demand_control_kind, require_reasons)


def day_of(text: str) -> date:
    return arguments.day_of(text, "--day")


with_reading_options = option_group("reading", read_options, options_of(read_options))
with_table_options = option_group("reading", read_options, options_of(read_options, without=["day"]))
