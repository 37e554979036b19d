"""Counts, lists and cells as messages give them."""

import re
from collections.abc import Sequence


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def agreeing(count: int, text: str) -> str:
    """The text with the count for its first {}, and the form that suits the count for each `<was|were>`."""
    return re.sub(r"<([\w ]*)\|([\w ]*)>", r"\1" if count == 1 else r"\2", text).replace("{}", f"{count:,}", 1)


def some(names: Sequence[str], most: int = 10) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if names[most:] else "")


def quoted(text: str) -> str:
    """A cell as an error shows it: cut short, and with nothing that a terminal would act on."""
    short = text if len(text) <= 60 else text[:57] + "..."
    return '"' + "".join(letter if letter.isprintable() else "?" for letter in short) + '"'
