"""The options that every command which reads a folder or a table has."""

import inspect
from collections.abc import Callable
from datetime import date
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from mhhs.errors import InputError

if TYPE_CHECKING:
    from mhhs.formats.read_options import ReadOptions

Command = Callable[..., None]


def _option(*names: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Reading files", show_default=False)


def _read_options(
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
    decimal: Annotated[Literal["point", "comma"] | None, _option(text="The decimal mark, for 1,234 and 1.234.")] = None,
    dates: Annotated[Literal["day-first", "month-first"] | None, _option(text="How to read 01/02/2025.")] = None,
    clock: Annotated[
        Literal["utc", "local"], _option(text="The zone of times that have no offset: utc, unless you say local.")
    ] = "utc",
    sheet: Annotated[str | None, _option(text="The sheet to read, in workbooks that have several.")] = None,
    demand_control_kind: Annotated[
        Literal["disconnection", "voltage_reduction"] | None,
        _option(text="What Demand Control Instructions with flag I were."),
    ] = None,
    require_reasons: Annotated[
        bool,
        _option("--require-reasons", text="Reject estimated or amended DIP readings that give no reason."),
    ] = False,
) -> "ReadOptions":
    from mhhs.formats.read_options import ReadOptions
    from mhhs.formats.tables.options import TableOptions

    table = TableOptions(encoding, delimiter, decimal, dates, clock, sheet)
    return ReadOptions(tuple(map(day_of, day or ())), skip_bad_rows, table, demand_control_kind, require_reasons)


def day_of(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise InputError(f'--day: "{text}" is not a date. Write it like 2025-01-15.') from None


def reading_options(*, without: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Turns a command's parameter `reading` into the options above, and gives it their `ReadOptions`."""
    added = {
        name: option for name, option in inspect.signature(_read_options).parameters.items() if name not in without
    }

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(**arguments: Any) -> None:
            reading = _read_options(**{name: arguments.pop(name) for name in added})
            command(**arguments, reading=reading)

        own = [option for name, option in inspect.signature(command).parameters.items() if name != "reading"]
        options = [*own, *added.values()]
        run.__dict__["__signature__"] = inspect.Signature(options)
        run.__annotations__ = {option.name: option.annotation for option in options}
        return run

    return decorate


with_reading_options = reading_options()
with_table_options = reading_options(without=("day",))
