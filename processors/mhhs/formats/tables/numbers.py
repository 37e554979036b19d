"""One number, however its decimals and thousands are marked."""

import re
from decimal import Decimal

from mhhs.formats.tables.options import DecimalMark

EITHER_WAY = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
"""A number such as 1,234 or 1.234, whose mark may stand before decimals or after thousands."""

MOST_WHOLE_DIGITS = 12


def written_with(mark: DecimalMark) -> str:
    """The pattern of a number whose decimal mark is `mark`."""
    decimals, thousands = (r"\.", ",") if mark == "point" else (",", r"\.")
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands} '][0-9]{{3}})+"
    return rf"^[+-]?(?:(?:{whole})(?:{decimals}[0-9]*)?|{decimals}[0-9]+)(?:[eE][+-]?[0-9]{{1,3}})?$"


def parse_number(text: str, mark: DecimalMark, *, is_stated: bool) -> Decimal:
    """A ValueError's text follows the value. `is_stated` says that the user gave the mark, so it is no guess."""
    text = text.replace("−", "-")
    other: DecimalMark = "comma" if mark == "point" else "point"
    if not is_stated and re.match(EITHER_WAY, text) and ("," if mark == "point" else ".") in text:
        raise ValueError(
            f"may have a decimal {other} or a thousands separator. Give --decimal point or --decimal comma."
        )
    if not re.match(written_with(mark), text):
        if re.match(written_with(other), text):
            raise ValueError(f"has a decimal {other}, where this file is read with a decimal {mark}. See --decimal.")
        raise ValueError("is not a number.")
    digits = re.sub("[, ']", "", text) if mark == "point" else re.sub("[. ']", "", text).replace(",", ".")
    number = Decimal(digits)
    if number and number.adjusted() >= MOST_WHOLE_DIGITS:
        raise ValueError(f"has more than {MOST_WHOLE_DIGITS} digits before its decimals.")
    return number
