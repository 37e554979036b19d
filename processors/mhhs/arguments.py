"""Arguments of the Python API, in the forms in which callers write them. What cannot be used is an `InputError`."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date, datetime
from os import PathLike
from pathlib import Path
from typing import Any, SupportsIndex, TypeVar

import msgspec

from mhhs.errors import FileError, InputError

Checked = TypeVar("Checked")


def day_of(day: object, name: str = "day") -> date:
    if isinstance(day, date) and not isinstance(day, datetime):
        return day
    try:
        return date.fromisoformat(day.strip() if isinstance(day, str) else "")
    except ValueError:
        raise InputError(f'{name}: "{day}" is not a date. Write it like 2025-01-15.') from None


def moment_of(moment: object, name: str) -> datetime:
    try:
        found = datetime.fromisoformat(moment.strip()) if isinstance(moment, str) else moment
    except ValueError:
        found = None
    if not (isinstance(found, datetime) and found.tzinfo):
        raise InputError(f"{name}: {moment!r} is not a datetime with a time zone, such as 2025-01-20T09:00:00Z.")
    return found


def path_of(path: object, name: str) -> Path:
    if not isinstance(path, str | PathLike) or "\0" in str(path):
        raise InputError(f"{name}: {path!r} is not a path.")
    return Path(path)


def text_of(text: object, name: str) -> str:
    if not isinstance(text, str):
        raise InputError(f"{name}: {text!r} is not text.")
    return text


def whole_of(number: object, name: str) -> int:
    if isinstance(number, bool) or not isinstance(number, SupportsIndex):
        raise InputError(f"{name}: {number!r} is not a whole number.")
    return number.__index__()


@contextmanager
def our_errors() -> Iterator[None]:
    """The system's errors about files become ours."""
    try:
        yield
    except OSError as error:
        raise FileError(str(error)) from error


def several(given: object) -> list[Any]:
    """One thing, or any number of them."""
    if isinstance(given, Iterable) and not isinstance(given, str | bytes | dict):
        return list(given)
    return [] if given is None else [given]


def checked(given: dict[str, Any], kind: type[Checked]) -> Checked:
    """A dataclass, if each value is of its field's type."""
    try:
        return msgspec.convert(given, kind)
    except msgspec.ValidationError as error:
        cause, _, name = str(error).partition(" - at ")
        raise InputError(f"{name.strip('`').rpartition('.')[2]}: {cause}.") from None
