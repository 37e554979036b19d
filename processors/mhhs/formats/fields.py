"""Kinds of input value: how each is tidied, and what makes it unusable."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime

import polars as pl

from mhhs.rules import codes
from mhhs.rules.losses import loss_factor_id

LONGEST_TEXT = 200
DECIMAL_PLACES = 9

Transform = Callable[[pl.Expr], pl.Expr]


@dataclass(frozen=True)
class Fault:
    """A test of a tidied value, and the words that follow the value in the error."""

    applies: Transform
    cause: str


@dataclass(frozen=True)
class Field:
    tidy: Transform = lambda value: value
    faults: tuple[Fault, ...] = ()
    required: bool = True
    keeps_empty: bool = False
    """Whether empty text is a value of its own, and not the same as null."""
    clean_pattern: str | None = None
    """What a tidy and usable value looks like. Without one, each distinct value of a batch is judged."""


def optional(field: Field) -> Field:
    return replace(field, required=False)


def item(field: Field) -> Field:
    """A registration item: null leaves it unchanged, and empty text ends it."""
    return replace(field, required=False, keeps_empty=True)


def _trimmed(value: pl.Expr) -> pl.Expr:
    return value.str.strip_chars()


def _upper(value: pl.Expr) -> pl.Expr:
    return _trimmed(value).str.to_uppercase()


def code(allowed: Sequence[str], spellings: Mapping[str, str] | None = None) -> Field:
    """One of a list, in any case and with any word separators, or one of its other `spellings`."""
    known = {name.upper().replace("_", ""): name for name in allowed} | dict(spellings or {})

    def tidy(value: pl.Expr) -> pl.Expr:
        letters = _upper(value).str.replace_all(r"[\s_\[\]-]", "")
        return letters.replace_strict(known, default=_trimmed(value), return_dtype=pl.String)

    return Field(tidy, (Fault(lambda value: ~value.is_in(list(allowed)), f"is not one of {', '.join(allowed)}."),))


def whole(lowest: int, highest: int, unit: str = "") -> Field:
    cause = f"is not from {lowest:,} to {highest:,}{unit}."
    return Field(faults=(Fault(lambda value: ~value.is_between(lowest, highest), cause),))


def decimal(whole_digits: int, *, signed: bool = False) -> Field:
    """An exact decimal, held as text."""

    def tidy(value: pl.Expr) -> pl.Expr:
        plain = _trimmed(value).str.strip_prefix("+").str.replace(r"^(-?)\.(\d)", "${1}0.${2}")
        return plain.str.replace(r"^(-?\d+)\.$", "${1}").str.replace(rf"(\.\d{{{DECIMAL_PLACES}}})0+$", "${1}")

    faults = [
        Fault(lambda value: ~value.str.contains(r"^-?[0-9]+(\.[0-9]+)?$"), "is not a decimal number, such as 1.077."),
        Fault(
            lambda value: value.str.contains(rf"\.\d{{{DECIMAL_PLACES + 1}}}"),
            f"has more than {DECIMAL_PLACES} decimals. Round it.",
        ),
        Fault(
            lambda value: value.str.contains(rf"^-?0*[1-9]\d{{{whole_digits}}}"),
            f"is too large: it must be below {10**whole_digits:,}.",
        ),
    ]
    if not signed:
        faults.append(Fault(lambda value: value.str.contains(r"^-.*[1-9]"), "is negative."))
    return Field(tidy, tuple(faults))


def _years(first: date, last: date) -> Field:
    cause = f"is outside the years {first.year} to {last.year}."
    return Field(faults=(Fault(lambda value: ~value.is_between(first, last), cause),))


def days(first_year: int, last_year: int) -> Field:
    return _years(date(first_year, 1, 1), date(last_year, 12, 31))


def times(first_year: int, last_year: int) -> Field:
    return _years(datetime(first_year, 1, 1, tzinfo=UTC), datetime(last_year, 12, 31, 23, 59, 59, tzinfo=UTC))


_TEXT_FAULTS = (
    Fault(lambda value: value.str.len_chars() > LONGEST_TEXT, f"is longer than {LONGEST_TEXT} characters."),
    Fault(lambda value: value.str.contains(r"[\x00-\x1f\x7f]"), "holds a line break or another control character."),
)
TEXT = Field(_trimmed, _TEXT_FAULTS)
UPPER_TEXT = Field(_upper, _TEXT_FAULTS)
LOSS_FACTOR_ID = Field(lambda value: loss_factor_id(_trimmed(value)), _TEXT_FAULTS)

MPAN = Field(
    _trimmed,
    (
        Fault(
            lambda value: value.str.contains(r"^\d([.,]\d+)?[eE]\+?\d+$"),
            "is not 13 digits. A spreadsheet has shortened it; export that column as text.",
        ),
        Fault(lambda value: ~value.str.contains("^[0-9]{13}$"), "is not 13 digits. Give the MPAN's core alone."),
    ),
    clean_pattern="^[0-9]{13}$",
)

FLAG_LIST = Field(
    lambda value: _upper(value).str.replace_all(r"[\s,;]+", " ").str.strip_chars(),
    (
        Fault(
            lambda value: ~value.str.contains(rf"^(({'|'.join(codes.FLAGS)})( |$))+$"),
            "is not a list of quality flags, such as A A1 E2.",
        ),
    ),
)
