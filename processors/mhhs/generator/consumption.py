"""What the meters really used in a day, and what becomes of each one's readings."""

from enum import IntEnum
from functools import lru_cache

import numpy as np

from mhhs.columns.arrays import Ints, Mask
from mhhs.generator import event, market
from mhhs.generator.chance import Chance, Floats
from mhhs.generator.meters import Meters
from mhhs.rules.days import SettlementDay

LONGEST_GAP = 8
DE_ENERGISED_IN_USE_SHARE = 0.03

_NOISE_VALUES = 1 << 20
_SIZES = 4096


class Fate(IntEnum):
    ACTUAL = 0
    SILENT = 1
    REVISED = 2
    ESTIMATED = 3
    GAP = 4
    WRONG_SENDER = 5
    NEGATIVE_VALUE = 6
    EXCESSIVE_VALUE = 7


FATE_SHARES = (0.902, 0.02, 0.04, 0.025, 0.01, 0.001, 0.0015, 0.0005)


def fates(meters: Meters, day: SettlementDay) -> Ints:
    in_use = meters.happens("in use", DE_ENERGISED_IN_USE_SHARE)
    drawn = meters.choice(f"fate {day.date}", FATE_SHARES)
    return np.where(meters.energised, drawn, np.where(in_use, Fate.ACTUAL, Fate.SILENT))


def used_wh(meters: Meters, day: SettlementDay) -> Ints:
    """By meter and period: the usual demand of such a site, scaled by its size, with noise."""
    chance = meters.portfolio.chance
    stretches = np.lib.stride_tricks.sliding_window_view(_noise(chance), day.periods)
    wh = stretches[meters.below(f"noise {day.date}", len(stretches))]
    wh *= market.usual_wh(day)[meters.site, meters.gsp_group]
    wh *= _sizes(chance)[meters.below("size", _SIZES), None]
    if meters.portfolio.disconnected and day == meters.portfolio.last_day:
        off = event.listed(meters)
        wh[off] *= 1 - event.share_of_period_off(meters.where(off))
    return np.asarray(wh, np.int64)


def troubled_period(meters: Meters, day: SettlementDay) -> Ints:
    """The index of a meter's bad value, or of the start of its gap. A gap never touches either end of the day."""
    return 1 + meters.below(f"trouble {day.date}", day.periods - LONGEST_GAP - 1)


def gap_length(meters: Meters, day: SettlementDay) -> Ints:
    return np.where(fates(meters, day) == Fate.GAP, 1 + meters.below(f"gap {day.date}", LONGEST_GAP), 0)


def outside(first: Ints, length: Ints, day: SettlementDay) -> Mask:
    """By meter and period: whether the period lies outside the meter's given stretch."""
    kept = np.ones((len(first), day.periods), dtype=np.bool_)
    some = np.flatnonzero(length)
    after_first = np.arange(day.periods) - first[some, None]
    kept[some] = (after_first < 0) | (after_first >= length[some, None])
    return kept


@lru_cache(maxsize=1)
def _noise(chance: Chance) -> Floats:
    """Spiky factors with a mean of 1, each partly like the one before. A meter's day is any stretch of them."""
    shocks = chance.generator("noise").normal(size=_NOISE_VALUES)
    factors = np.exp(np.convolve(shocks, (0.5, 0.3, 0.2, 0.1), "same"))
    return np.asarray(factors / factors.mean(), np.float32)


@lru_cache(maxsize=1)
def _sizes(chance: Chance) -> Floats:
    return chance.generator("sizes").lognormal(-0.18, 0.6, _SIZES).astype(np.float32)
