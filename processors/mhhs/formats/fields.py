"""Kinds of value: the type of each, how it is tidied, and what makes it unusable as input."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime
from typing import Literal

import polars as pl

from mhhs.rules import codes
from mhhs.rules.days import EPOCH
from mhhs.rules.losses import loss_factor_id
from mhhs.rules.parameters import DEFAULTS, HIGHEST_MAX_KWH

LONGEST_TEXT = 200
DECIMAL_PLACES = 9
FIRST_YEAR, LAST_YEAR = 1990, 2099
"""The years in which energy can be settled."""
MOST_PARTS_IN_NOTICE = 100_000
MPAN_CORE = "^[0-9]{13}$"
BLANKS = frozenset({"", "-", "null", "nan"})
"""What a file or a DIP message may write for no value, in lower case."""
IS_NEEDED = "is blank, and is needed."
INSTANT = pl.Datetime("us", "UTC")

Transform = Callable[[pl.Expr], pl.Expr]
ValueType = Literal["text", "digits", "decimal", "day", "time", "int", "long", "watt-hours", "boolean"]
BareDate = Literal["refused", "midnight", "local midnight"]


@dataclass(frozen=True, eq=False)
class Field:
    type: ValueType = "text"
    tidy: Transform = lambda value: value
    faults: Mapping[str, Transform] = field(default_factory=dict)
    """The words that follow a value in an error, and the test of the tidied value that calls for them."""
    required: bool = True
    keeps_empty: bool = False
    """Whether empty text is a value of its own, and not the same as null."""
    clean_pattern: str | None = None
    """What a tidy and usable value looks like. Without one, each distinct value of a batch is judged."""
    clean_range: tuple[object, object] | None = None
    """Any value from the first to the second is tidy and usable."""
    bare_date: BareDate = "refused"
    """What a file means by a date where a time is wanted."""
    is_small: bool = False
    """Whether it never reaches a thousand, so that any mark in it is decimal."""

    def used_as(self, *, required: bool, keeps_empty: bool = False) -> "Field":
        return replace(self, required=required, keeps_empty=keeps_empty)


def _trimmed(value: pl.Expr) -> pl.Expr:
    return value.str.strip_chars()


def _upper(value: pl.Expr) -> pl.Expr:
    return _trimmed(value).str.to_uppercase()


def _having(pattern: str) -> Transform:
    return lambda value: value.str.contains(pattern)


def _lacking(pattern: str) -> Transform:
    return lambda value: ~value.str.contains(pattern)


def _code(allowed: Sequence[str], spellings: Mapping[str, str] | None = None) -> Field:
    """One of a list, in any case and with any word separators, or one of its other `spellings`."""
    known = {name.upper().replace("_", ""): name for name in allowed} | dict(spellings or {})

    def tidy(value: pl.Expr) -> pl.Expr:
        letters = _upper(value).str.replace_all(r"[\s_\[\]-]", "")
        return letters.replace_strict(known, default=_trimmed(value), return_dtype=pl.String)

    return Field("text", tidy, {f"is not one of {', '.join(allowed)}.": lambda value: ~value.is_in(list(allowed))})


def _between(kind: ValueType, lowest: object, highest: object, cause: str) -> Field:
    faults: dict[str, Transform] = {cause: lambda value: ~value.is_between(pl.lit(lowest), pl.lit(highest))}
    return Field(kind, faults=faults, clean_range=(lowest, highest))


def _whole(lowest: int, highest: int, kind: ValueType = "int", unit: str = "") -> Field:
    return _between(kind, lowest, highest, f"is not from {lowest:,} to {highest:,}{unit}.")


def _decimal(whole_digits: int, *, signed: bool = False) -> Field:
    """An exact decimal, held as text."""

    def tidy(value: pl.Expr) -> pl.Expr:
        plain = _trimmed(value).str.strip_prefix("+").str.replace(r"^(-?)\.(\d)", "${1}0.${2}")
        return plain.str.replace(r"^(-?\d+)\.$", "${1}").str.replace(rf"(\.\d{{{DECIMAL_PLACES}}})0+$", "${1}")

    faults = {
        "is not a decimal number, such as 1.077.": _lacking(r"^-?[0-9]+(\.[0-9]+)?$"),
        f"has more than {DECIMAL_PLACES} decimals. Round it.": _having(rf"\.\d{{{DECIMAL_PLACES + 1}}}"),
        f"is too large: it must be below {10**whole_digits:,}.": _having(rf"^-?0*[1-9]\d{{{whole_digits}}}"),
    }
    if not signed:
        faults["is negative."] = _having(r"^-.*[1-9]")
    return Field("decimal", tidy, faults, is_small=whole_digits <= 3)


def _days(first: int, last: int) -> Field:
    return _between("day", date(first, 1, 1), date(last, 12, 31), f"is outside the years {first} to {last}.")


_AFTER_EARLY_1970 = datetime(1970, 3, 1, tzinfo=UTC)
_IN_ANOTHER_UNIT: dict[str, Transform] = {
    "is early in 1970, where seconds or milliseconds land if they are read as microseconds. Send microseconds.": (
        lambda value: value.is_between(EPOCH, _AFTER_EARLY_1970, closed="none")
    )
}
"""The first instant of 1970 is the same in any unit, and some senders mean "always" by it."""


def _times(first: int, last: int, bare_date: BareDate = "refused") -> Field:
    start, end = datetime(first, 1, 1, tzinfo=UTC), datetime(last, 12, 31, 23, 59, 59, tzinfo=UTC)
    within = _between("time", start, end, f"is outside the years {first} to {last}.")
    faults = {**_IN_ANOTHER_UNIT, **within.faults}
    return replace(within, faults=faults, clean_range=(max(start, _AFTER_EARLY_1970), end), bare_date=bare_date)


def mpan_field(advice: str = "Give the MPAN's core alone.") -> Field:
    shortened = _having(r"^\d([.,]\d+)?[eE]\+?\d+$")
    faults = {
        "is not 13 digits. A spreadsheet has shortened it; export that column as text.": shortened,
        f"is not 13 digits. {advice}": _lacking(MPAN_CORE),
    }
    return Field("digits", _trimmed, faults, clean_pattern=MPAN_CORE)


_TEXT_FAULTS: dict[str, Transform] = {
    f"is longer than {LONGEST_TEXT} characters.": lambda value: value.str.len_chars() > LONGEST_TEXT,
    "holds a line break or another control character.": _having(r"[\x00-\x1f\x7f]"),
}

_FLAG_LIST = Field(
    "text",
    lambda value: _upper(value).str.replace_all(r"[\s,;]+", " ").str.strip_chars(),
    {"is not a list of quality flags, such as A A1 E2.": _lacking(rf"^(({'|'.join(codes.FLAGS)})( |$))+$")},
)

_YES_OR_NO = dict.fromkeys(("TRUE", "YES", "Y", "1"), "T") | dict.fromkeys(("FALSE", "NO", "N", "0"), "F")
_STATUS_WORDS = {"ENERGISED": "E", "DEENERGISED": "D", "DISCONNECTED": "X"}

KINDS = {
    "text": Field("text", _trimmed, _TEXT_FAULTS),
    "upper_text": Field("text", _upper, _TEXT_FAULTS),
    "llf_id": Field("text", lambda value: loss_factor_id(_trimmed(value)), _TEXT_FAULTS),
    "mpan": mpan_field(),
    "flag_list": _FLAG_LIST,
    "boolean": Field("boolean"),
    "day": _days(FIRST_YEAR, LAST_YEAR),
    "any_day": _days(1, 9999),
    "time": _times(FIRST_YEAR, LAST_YEAR),
    "any_time": _times(1900, 9999, "midnight"),
    "effective_time": _times(1900, 2199, "local midnight"),
    "number": Field("int"),
    "count": Field("long"),
    "period": _whole(1, 25 * 60 // min(codes.PERIOD_MINUTES)),
    "minutes": _whole(1, 1440),
    "part": _whole(1, MOST_PARTS_IN_NOTICE),
    "energy": _whole(0, HIGHEST_MAX_KWH * 1000, "watt-hours", " Wh"),
    "net_energy": _whole(-(10**12), 10**12, "watt-hours", " Wh"),
    "any_energy": Field("watt-hours"),
    "correction_factor": _decimal(whole_digits=3, signed=True),
    "rate": replace(_decimal(whole_digits=6, signed=True), is_small=True),
    "factor": _decimal(whole_digits=2),
    "megawatts": _decimal(whole_digits=6),
    "price": _decimal(whole_digits=6, signed=True),
    "parameter_value": _decimal(whole_digits=9),
    "parameter": _code(tuple(DEFAULTS)),
    "gsp_group": _code(codes.GSP_GROUPS),
    "market_segment": _code(codes.MARKET_SEGMENTS, {"SMART": "S", "ADVANCED": "A", "UNMETERED": "U"}),
    "connection_type": _code(codes.CONNECTION_TYPES),
    "direction": _code(codes.DIRECTIONS, {"IMPORT": "I", "EXPORT": "E"}),
    "domestic": _code(("T", "F"), _YES_OR_NO),
    "status": _code((*codes.STATUSES, codes.AS_BEFORE_DISCONNECTION), _STATUS_WORDS),
    "quantity": _code(codes.QUANTITIES),
    "component": _code(("C", "L"), {"CONSUMPTION": "C", "LOSS": "L", "LOSSES": "L"}),
    "event": _code(codes.EVENTS),
    "run_type": _code(codes.RUN_TYPES),
    "calendar_run": _code((*codes.RUN_TYPES, codes.ANNUAL_CONSUMPTION)),
    "bm_unit_kind": _code(("base", "additional")),
    "kind_of_day": _code(codes.KINDS_OF_DAY, {"WEEKDAYS": "weekday", "WEEKENDS": "weekend"}),
    "stage_kind": _code(codes.STAGE_KINDS),
}
"""By the names that topics/catalogue.toml gives its columns' kinds."""
