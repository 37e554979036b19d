"""Columns of cells as values.

Each distinct cell is read once. Those in the plain form are read together, in columns, and the rest one by one.
"""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from decimal import ROUND_HALF_UP, Decimal
from functools import lru_cache
from typing import Any

import polars as pl
import pyarrow.compute

from mhhs.columns.arrays import few_texts
from mhhs.formats.fields import BLANKS, INSTANT, BareDate
from mhhs.formats.tables.conventions import Conventions
from mhhs.formats.tables.numbers import MOST_WHOLE_DIGITS, parse_number
from mhhs.formats.tables.stamps import SLASHED, in_london, parse_stamp
from mhhs.formats.tables.table import UNCALCULATED
from mhhs.formats.wording import quoted
from mhhs.rules.arithmetic import nearest

WH_PLACES = {"wh": 0, "kwh": 3, "mwh": 6}
"""How many of a unit's decimals make whole watt-hours."""

_ISO_TIME = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9]{2}:[0-9]{2}:[0-5][0-9](\.[0-9]{1,6})?"
_PLAIN_NUMBER = rf"^-?[0-9]{{1,{MOST_WHOLE_DIGITS}}}(\.[0-9]{{1,20}})?$"
_PLAIN_TEXT = r"^[0-9A-Za-z_]([0-9A-Za-z_ :/-]*[0-9A-Za-z_])?$"
_IN_THOUSANDS = r"^[0-9]{1,3}([,. ][0-9]{3}){2,}(\.0+)?$|^[0-9]{1,3},[0-9]{3}(\.0+)?$"
_NO_VALUE = r"(?i)^(null|nan|none|n/a|na)$"
_IS_PLAIN = pl.first().str.contains(_PLAIN_TEXT) & ~pl.first().str.contains(f"{_NO_VALUE}|{_IN_THOUSANDS}")
_WAS_ROUNDED = 0b1
"""Energy is read doubled, so that one number a cell can also say this."""


@dataclass(frozen=True)
class Parsed:
    values: pl.Series
    """Null where a cell is blank or cannot be read."""
    causes: pl.Series | None = None
    """Why each cell cannot be read, and null where it can. None if all can."""
    rounded: int = 0
    texts: frozenset[str] | None = None
    """The distinct values, if they are few and were found on the way."""


class Values(Conventions):
    """Reads the columns of one table, by its conventions."""

    def texts(self, cells: pl.Series) -> Parsed:
        """Ids and codes. One that a spreadsheet has turned into a number is mended if that is safe, or refused."""
        if cells.dtype.is_float():
            cells = cells.cast(pl.String).str.strip_suffix(".0")
        if cells.dtype == pl.String and (few := few_texts(cells)) is not None and _are_plain(few):
            return Parsed(cells, texts=few)
        return _read(cells, pl.when(_IS_PLAIN).then(pl.first()), _text)

    def digits(self, cells: pl.Series) -> Parsed:
        """Ids that are all digits, and may be written in groups."""
        if cells.dtype.is_integer() or (cells.dtype == pl.String and cells.str.contains("^[0-9]+$").all()):
            return Parsed(cells.cast(pl.String))
        if cells.dtype == pl.String:
            cells = cells.zip_with(cells.str.contains(r"[^0-9\s]"), cells.str.replace_all(r"\s", ""))
        return self.texts(cells)

    def days(self, cells: pl.Series) -> Parsed:
        if cells.dtype == pl.Date:
            return Parsed(cells)
        return _read(cells, pl.lit(None, pl.Date), self._day)

    def times(self, cells: pl.Series, bare_date: BareDate = "refused") -> Parsed:
        if (instants := self.typed_times(cells)) is not None:
            return Parsed(instants)
        is_utc, cell = self.table.options.clock == "utc", pl.first()
        naive = cell.str.strip_suffix("Z").str.strip_suffix("+00:00").str.replace(" ", "T", literal=True)
        plain = pl.when(cell.str.contains(_ISO_TIME + (r"(Z|\+00:00)?$" if is_utc else r"(Z|\+00:00)$"))).then(naive)
        times = plain.str.to_datetime("%Y-%m-%dT%H:%M:%S%.f", time_unit="us", strict=False, cache=False)
        return _read(cells, times.dt.epoch("us").cast(INSTANT), lambda text: self._time(text, bare_date))

    def typed_times(self, cells: pl.Series) -> pl.Series | None:
        """The instants, if the column's type says what they are."""
        if not isinstance(cells.dtype, pl.Datetime) or not (cells.dtype.time_zone or self.table.options.clock == "utc"):
            return None
        return cells if cells.dtype == INSTANT else cells.dt.epoch("us").cast(INSTANT)

    def decimals(self, cells: pl.Series) -> Parsed:
        """Exact decimals, as text with a point."""
        return _read(cells, self._plain_number(cells), lambda text: f"{self._number(text, cells):f}")

    def whole_numbers(self, cells: pl.Series) -> Parsed:
        def whole(text: str) -> int:
            number = self._number(text, cells)
            if number != int(number) or abs(number) >= 2**31:
                raise ValueError("is not a whole number of a size that fits here.")
            return int(number)

        return _read(
            cells, pl.when(pl.first().str.contains("^[0-9]+$")).then(pl.first().cast(pl.Int32, strict=False)), whole
        )

    def watt_hours(self, cells: pl.Series, unit: str) -> Parsed:
        """Energy in `unit`, one of `WH_PLACES`, rounded half away from zero."""
        places = WH_PLACES[unit]
        if (exact := typed_watt_hours(cells, places)) is not None:
            return Parsed(exact)

        def doubled(text: str) -> int:
            number = self._number(text, cells)
            rounded = number.quantize(Decimal(1).scaleb(-places), ROUND_HALF_UP)
            return int(rounded.scaleb(places)) * 2 + (rounded != number)

        number = self._plain_number(cells).cast(pl.Decimal(38, 20)).to_physical()
        one = pl.lit(10 ** (20 - places), pl.Int128)
        wh = nearest(number, one).cast(pl.Int64)
        parsed = _read(cells, wh * 2 + (number % one != 0).cast(pl.Int64), doubled)
        was_rounded = parsed.values & _WAS_ROUNDED
        return Parsed(parsed.values // 2, parsed.causes, int(was_rounded.sum()))

    def stamp(self, text: str) -> date | datetime:
        """One cell, with the file's order of day and month."""
        return parse_stamp(text, day_first=not re.search(SLASHED, re.sub("^[A-Za-z]+,? ", "", text)) or self.day_first)

    def _day(self, text: str) -> date:
        stamp = self.stamp(text)
        if not isinstance(stamp, datetime):
            return stamp
        if stamp.time() != time():
            raise ValueError("has a time of day. Give the date alone.")
        return stamp.date()

    def _time(self, text: str, bare_date: BareDate) -> datetime:
        stamp, is_local = self.stamp(text), self.table.options.clock == "local"
        if not isinstance(stamp, datetime):
            if bare_date == "refused":
                raise ValueError("has no time of day. Write it like 2025-01-15T00:30:00Z.")
            stamp, is_local = datetime.combine(stamp, time()), is_local or bare_date == "local midnight"
        if stamp.tzinfo is None:
            stamp = in_london(stamp) if is_local else stamp.replace(tzinfo=UTC)
        try:
            return stamp.astimezone(UTC)
        except OverflowError:
            raise ValueError("is not a date or time that exists.") from None

    def _plain_number(self, cells: pl.Series) -> pl.Expr:
        cell = pl.first()
        if self._has_decimal_commas(cells):
            cell = pl.when(~cell.str.contains(".", literal=True)).then(cell.str.replace(",", ".", literal=True))
        return pl.when(cell.str.contains(_PLAIN_NUMBER)).then(cell)

    def _has_decimal_commas(self, cells: pl.Series) -> bool:
        table = self.table
        if cells.dtype != pl.String:
            return False
        if table.has_decimal_points and not table.options.decimal and not cells.head(1000).str.contains(",").any():
            return False
        return self.decimal_mark == "comma"

    def _number(self, text: str, cells: pl.Series) -> Decimal:
        if cells.dtype.is_numeric() or not re.search("[.,]", text):
            return parse_number(text, "point", is_stated=True)
        return parse_number(text, self.decimal_mark, is_stated=self.table.options.decimal is not None)


@lru_cache(maxsize=256)
def _are_plain(texts: frozenset[str]) -> bool:
    return bool(pl.Series([*texts], dtype=pl.String).to_frame().select(_IS_PLAIN.all()).item())


def _read(cells: pl.Series, plain: pl.Expr, unusual: Callable[[str], object]) -> Parsed:
    """`plain` is null for each text that it leaves to `unusual`, which raises ValueError for one that is unreadable."""
    if cells.dtype in (pl.Duration, pl.Object):
        cells = cells.is_not_null().replace_strict({True: f"#{cells.dtype.base_type()}!"}, default=None)
    if cells.null_count() == len(cells):
        return Parsed(pl.DataFrame(schema={"cell": pl.String}).with_columns(value=plain)["value"].clear(len(cells)))
    distinct, positions = _dictionary(cells)
    values = distinct.to_frame().with_columns(value=plain)["value"]
    if not values.has_nulls():
        return Parsed(values.gather(positions))
    odd = values.is_null().arg_true()
    read: list[object] = []
    causes: list[str | None] = []
    for written in distinct.gather(odd):
        value = cause = None
        if written == UNCALCULATED:
            cause = "the formula has no result. Recalculate the whole workbook in a spreadsheet, and save it."
        elif (text := _tidy(written)).lower() not in BLANKS:
            try:
                value = unusual(text)
            except ValueError as error:
                cause = f"{quoted(written)} {error}"
        read.append(value)
        causes.append(cause)
    if read:
        values = values.scatter(odd, pl.Series(read, dtype=values.dtype))
    if not any(causes):
        return Parsed(values.gather(positions))
    blame = distinct.clear(len(distinct)).scatter(odd, pl.Series(causes, dtype=pl.String))
    return Parsed(values.gather(positions), blame.gather(positions))


def _dictionary(cells: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The distinct cells as text, and where in them each cell is."""
    if cells.dtype == pl.Binary:
        cells = pl.Series([None if cell is None else cell.decode(errors="replace") for cell in cells], dtype=pl.String)
    elif not cells.dtype.is_float():
        cells = cells.cast(pl.String)
    pieces = [piece.to_arrow(compat_level=pl.CompatLevel.newest()) for piece in cells.get_chunks()]
    encoded = pyarrow.compute.dictionary_encode(pyarrow.chunked_array(pieces)).chunks
    positions = pl.Series(pyarrow.concat_arrays([piece.indices for piece in encoded]).view(pyarrow.uint32()))
    return pl.Series("cell", encoded[-1].dictionary).cast(pl.String), positions


def typed_watt_hours(cells: pl.Series, places: int) -> pl.Series | None:
    """A column of numbers as watt-hours, if each is provably a whole number of them."""
    if isinstance(cells.dtype, pl.Decimal) and cells.dtype.scale <= places:
        scale, units = cells.dtype.scale, cells.to_physical()
    elif cells.dtype == pl.Float64:
        # A float that equals the nearest one to a short decimal was written as that decimal.
        cells = cells.fill_nan(None)
        closest = (cells * 10**places).round()
        if ((closest.to_numpy() / 10**places != cells.to_numpy()).sum()) > cells.null_count():
            return None
        scale, units = places, closest.cast(pl.Int64, strict=False)
    else:
        return None
    limit = 10 ** (MOST_WHOLE_DIGITS + scale)
    extremes: list[Any] = [units.min(), units.max()]
    if units.null_count() > cells.null_count() or any(abs(extreme or 0) >= limit for extreme in extremes):
        return None
    units = units.cast(pl.Int64, wrap_numerical=True)  # They are known to fit, and looking again is slow.
    return units if scale == places else units * int(10 ** (places - scale))


def _tidy(written: str) -> str:
    """Without padding, invisible marks, or the wrapping that keeps a spreadsheet from changing a value."""
    text = written
    if not text.isascii():
        visible = "".join(letter for letter in text if unicodedata.category(letter) != "Cf")
        text = re.sub("[\uff01-\uff5e\u00a0\u202f]", lambda wide: unicodedata.normalize("NFKC", wide[0]), visible)
        text = unicodedata.normalize("NFC", text)
    text = text.strip()
    return text[2:-1].strip() if re.fullmatch('="[^"]*"', text) else text


def _text(text: str) -> str:
    if re.fullmatch(r"\d([.,]\d+)?[eE][+-]\d+|\d[.,]\d+[eE]\d+", text) or re.match(_IN_THOUSANDS, text):
        raise ValueError("is an id that a spreadsheet has turned into a number. Export that column as text.")
    if re.fullmatch(r"#(N/A|[A-Za-z/0]+[!?])|#{3,}", text):
        raise ValueError("is a spreadsheet's error, or a value of a type that cannot be read.")
    if re.match(_NO_VALUE, text):
        raise ValueError("seems to mean that there is no value. Leave the cell empty.")
    return re.sub(r"^'?(\d+)(\.0+)?$", r"\1", text)
