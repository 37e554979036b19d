"""Reading messages, each one meter's settlement day, in the order they arrive."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints, Mask
from mhhs.generator import consumption, market
from mhhs.generator.consumption import FATE_SHARES, Fate
from mhhs.generator.meters import Meters, instants, named
from mhhs.generator.portfolio import Portfolio
from mhhs.rules.codes import QUANTITY_OF_DIRECTION
from mhhs.rules.days import HOUR, MINUTE, SettlementDay

EXCESSIVE_WH = 4_294_967_295
"""What a 32-bit register reads when it is faulty."""

_SECOND = MINUTE // 60
_SENDING_SECONDS = 4 * 3600
_ESTIMATE_FLAGS = {"S": "E1", "A": "EA1", "U": "E"}


@dataclass(frozen=True)
class Messages:
    day: SettlementDay
    headers: pl.DataFrame
    """mpan, quantity, sender, sent_at and quality."""
    wh: Ints
    """By message and period."""
    gap_start: Ints
    gap_length: Ints

    def rows(self) -> pl.DataFrame:
        """A row for each value."""
        message, period = np.nonzero(self.sent())
        return self.headers[message].with_columns(
            period_end=instants(self.day.period_ends[period]), wh=self.wh[message, period]
        )

    def sent(self) -> Mask:
        return consumption.outside(self.gap_start, self.gap_length, self.day)


def first_messages(portfolio: Portfolio, day: SettlementDay) -> Iterator[Messages]:
    """What is sent the morning after the day, faults and all."""
    for places in portfolio.batches():
        everyone = Meters(portfolio, portfolio.chance.shuffled(f"order {day.date}", places, portfolio.meters))
        sends = consumption.fates(everyone, day) != Fate.SILENT
        if sends.any():
            yield _first(everyone.where(sends), day, _sent_at(portfolio, day.end + 2 * HOUR, places[sends]))


def revisions(portfolio: Portfolio, day: SettlementDay) -> Iterator[Messages]:
    """The actual values that replace estimates, after the II run."""
    for places in portfolio.batches(FATE_SHARES[Fate.REVISED]):
        everyone = Meters(portfolio, portfolio.chance.shuffled(f"revision {day.date}", places, portfolio.meters))
        revised = consumption.fates(everyone, day) == Fate.REVISED
        if revised.any():
            meters = everyone.where(revised)
            sent_at = _sent_at(portfolio, portfolio.revisions_at(day), places[revised], seconds=60)
            headers = _headers(meters, meters.data_service, sent_at).with_columns(quality=pl.lit("A"))
            no_gap = np.zeros(len(meters), dtype=np.int64)
            yield Messages(day, headers, consumption.used_wh(meters, day), no_gap, no_gap)


def _first(meters: Meters, day: SettlementDay, sent_at: Ints) -> Messages:
    fate, trouble = consumption.fates(meters, day), consumption.troubled_period(meters, day)
    wh = consumption.used_wh(meters, day)
    revised = fate == Fate.REVISED
    wh[revised] = market.usual_wh(day)[meters.site[revised], meters.gsp_group[revised]]
    for fault, value in ((Fate.NEGATIVE_VALUE, -1), (Fate.EXCESSIVE_VALUE, EXCESSIVE_WH)):
        wh[fate == fault, trouble[fate == fault]] = value
    sender = (meters.data_service + (fate == Fate.WRONG_SENDER)) % len(market.DATA_SERVICES)
    flags = ["A", *(_ESTIMATE_FLAGS[site.market_segment] for site in market.SITES)]
    quality = named(flags, np.where(revised | (fate == Fate.ESTIMATED), 1 + meters.site, 0))
    headers = _headers(meters, sender, sent_at).with_columns(quality=quality)
    return Messages(day, headers, wh, trouble, consumption.gap_length(meters, day))


def _headers(meters: Meters, sender: Ints, sent_at: Ints) -> pl.DataFrame:
    return pl.DataFrame(
        {
            "mpan": meters.mpans(),
            "quantity": named([QUANTITY_OF_DIRECTION[site.direction] for site in market.SITES], meters.site),
            "sender": named(market.DATA_SERVICES, sender),
            "sent_at": instants(sent_at),
        }
    )


def _sent_at(portfolio: Portfolio, start: int, places: Ints, seconds: int = _SENDING_SECONDS) -> Ints:
    return start + places * seconds // portfolio.meters * _SECOND
