"""A distributor's time bands, as its schedule of charges writes them."""

import re
from collections.abc import Mapping
from functools import cache

import numpy as np

from mhhs.columns.arrays import Ints
from mhhs.rules.codes import BANDS, WEEKDAY, WEEKEND
from mhhs.rules.days import SettlementDay

_MINUTES = 24 * 60
_TIME = r"(\d{1,2})[:.]?([0-5]\d)(?::00)?"
_WINDOW = re.compile(rf"(?<![\d:]){_TIME}\s*(?:[-\u2010-\u2015−]|to)\s*{_TIME}(?!\d)", re.IGNORECASE)
_BETWEEN_WINDOWS = re.compile(r"(?:[\W_]|and|n/?a|none|x000D)*", re.IGNORECASE)

Window = tuple[int, int]
"""Its start and end, in minutes after midnight on the local clock."""


class BandError(ValueError):
    def __init__(self, band: str | None, cause: str) -> None:
        super().__init__(cause)
        self.band = band


@cache
def windows(text: str) -> tuple[Window, ...] | None:
    """None if the text is not just times. An end of 00:00 is midnight, and a window may run through midnight."""
    found = [(60 * int(a) + int(b), 60 * int(c) + int(d)) for a, b, c, d in _WINDOW.findall(text)]
    if not _BETWEEN_WINDOWS.fullmatch(_WINDOW.sub(" ", text)) or any(max(it) > _MINUTES for it in found):
        return None
    parts = ([(start, end)] if start < end else [(start, _MINUTES), (0, end)] for start, end in found)
    return tuple(window for part in parts for window in part if window[0] < window[1])


def window_text(window: Window) -> str:
    return "-".join(f"{minutes // 60:02}:{minutes % 60:02}" for minutes in window)


def by_minute(texts: Mapping[str, str | None]) -> Ints:
    """The place in `BANDS` of each minute of a day. The bands must cover it exactly once."""
    band = np.full(_MINUTES, -1)
    for place, name in enumerate(BANDS):
        if (found := windows(texts[name] or "")) is None:
            raise BandError(name, "is not a list of times such as 16:00-19:00.")
        for start, end in found:
            if len(taken := start + np.flatnonzero(band[start:end] >= 0)):
                raise BandError(name, f"overlaps the {BANDS[band[taken[0]]]} band at {_stretch(taken)}.")
            band[start:end] = place
    if len(left := np.flatnonzero(band < 0)):
        raise BandError(None, f"no band covers {_stretch(left)}.")
    return band


def _stretch(minutes: Ints) -> str:
    first = np.split(minutes, np.flatnonzero(np.diff(minutes) > 1) + 1)[0]
    return window_text((first[0], first[-1] + 1))


def kind_of(day: SettlementDay) -> str:
    """A bank holiday counts as a weekday."""
    return WEEKEND if day.date.isoweekday() > 5 else WEEKDAY


def by_period(texts: Mapping[str, str | None], day: SettlementDay) -> Ints:
    """The band of a period is that of its start on the local clock."""
    return by_minute(texts)[[60 * start.hour + start.minute for start in day.clock_starts()]]
