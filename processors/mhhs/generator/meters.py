"""Some of a portfolio's meters, and their registrations."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cache, cached_property

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints, Mask
from mhhs.formats.fields import INSTANT
from mhhs.formats.folder.doubts import check_digits
from mhhs.generator import market
from mhhs.generator.portfolio import Portfolio
from mhhs.rules.codes import DE_ENERGISED, ENERGISED, GSP_GROUPS
from mhhs.rules.days import day_start

DE_ENERGISED_SHARE = 0.01
EMBEDDED_SHARE = 0.04
SWITCHING_SHARE = 0.003
ADDITIONAL_UNIT_SHARE = 0.15
STORAGE_SHARE = 0.05

_TICKETS = 1 << 16
_SERIALS = 10**10
_SERIAL_STRIDE = 3_819_660_113  # Shares no factor with _SERIALS, so no two meters get one serial.


def named(names: Sequence[str], indexes: Ints) -> pl.Series:
    return pl.Series(names, dtype=pl.String).gather(indexes)


def site_items(sites: Ints, *items: str) -> dict[str, pl.Series]:
    return {item: named([getattr(kind, item) for kind in market.SITES], sites) for item in items}


def instants(microseconds: Ints) -> pl.Series:
    return pl.Series(microseconds).cast(INSTANT)


def additional_unit(gsp_group: pl.Expr, supplier: pl.Expr) -> pl.Expr:
    return pl.format("2_{}{}001", gsp_group, supplier)


@cache
def _winners(weights: tuple[float, ...]) -> Ints:
    bounds = np.cumsum(weights) / sum(weights) * _TICKETS
    return np.searchsorted(bounds, np.arange(_TICKETS) + 0.5)


@dataclass(frozen=True)
class Meters:
    """Each whole-number attribute is an index into the matching list of `market`."""

    portfolio: Portfolio
    numbers: Ints

    def __len__(self) -> int:
        return len(self.numbers)

    def where(self, chosen: Mask) -> "Meters":
        return Meters(self.portfolio, self.numbers[chosen])

    def below(self, purpose: str, limit: int) -> Ints:
        return self.portfolio.chance.below(purpose, self.numbers, limit)

    def happens(self, purpose: str, share: float) -> Mask:
        return self.below(purpose, _TICKETS) < share * _TICKETS

    def choice(self, purpose: str, weights: Sequence[float]) -> Ints:
        """An index into `weights` for each meter."""
        return _winners(tuple(weights))[self.below(purpose, _TICKETS)]

    @cached_property
    def site(self) -> Ints:
        return self.choice("site", [site.share for site in market.SITES])

    @cached_property
    def gsp_group(self) -> Ints:
        return self.choice("GSP group", market.GSP_GROUP_SHARES)

    @cached_property
    def distributor(self) -> Ints:
        embedded = len(GSP_GROUPS) + self.below("network", len(market.EMBEDDED_DISTRIBUTORS))
        return np.where(self.happens("embedded", EMBEDDED_SHARE), embedded, self.gsp_group)

    @cached_property
    def first_supplier(self) -> Ints:
        return self.choice("supplier", market.SUPPLIER_SHARES)

    @cached_property
    def data_service(self) -> Ints:
        return self.first_supplier % len(market.DATA_SERVICES)

    @cached_property
    def energised(self) -> Mask:
        return ~self.happens("de-energised", DE_ENERGISED_SHARE)

    @property
    def advanced_import(self) -> Mask:
        return np.array([(site.market_segment, site.direction) == ("A", "I") for site in market.SITES])[self.site]

    @property
    def switches(self) -> Mask:
        return self.happens("switch", SWITCHING_SHARE)

    def mpans(self) -> pl.Series:
        serial = (self.numbers * _SERIAL_STRIDE + self.portfolio.seed % _SERIALS) % _SERIALS
        stem = np.array(market.MPAN_PREFIXES)[self.distributor] * _SERIALS + serial
        return pl.Series("mpan", stem * 10 + check_digits(stem)).cast(pl.String)

    def registrations(self) -> pl.DataFrame:
        band = self.choice("band", market.TARIFF_BAND_SHARES)
        tariff = self.distributor * market.TARIFFS_OF_A_DISTRIBUTOR + self.site * len(market.TARIFF_BAND_SHARES) + band
        starts = np.array([day_start(self.portfolio.first_day - timedelta(days=30 + n)) for n in range(700)])
        return pl.DataFrame(
            {
                "mpan": self.mpans(),
                "effective_from": instants(starts[self.below("registered", len(starts))]),
                "supplier": named(market.SUPPLIERS, self.first_supplier),
                "data_service": named(market.DATA_SERVICES, self.data_service),
                "gsp_group": named(GSP_GROUPS, self.gsp_group),
                "distributor": named(market.DISTRIBUTORS, self.distributor),
                **site_items(self.site, "market_segment", "connection_type", "direction", "domestic"),
                "status": named((DE_ENERGISED, ENERGISED), self.energised.astype(np.int64)),
                "llf_id": named(market.TARIFFS, tariff),
                "duos_tariff": named(market.TARIFFS, tariff),
            }
        )

    def supplier_changes(self) -> pl.DataFrame:
        moving = self.where(self.switches)
        return pl.DataFrame(
            {
                "mpan": moving.mpans(),
                "effective_from": instants(moving.switch_at()),
                "supplier": named(market.SUPPLIERS, moving.next_supplier()),
            }
        )

    def additional_bm_units(self) -> pl.DataFrame:
        sites = self.where(self.advanced_import)
        offered = sites.first_supplier < market.SUPPLIERS_WITH_ADDITIONAL_UNITS
        chosen = sites.where(offered & sites.happens("additional unit", ADDITIONAL_UNIT_SHARE))
        return chosen.registrations().select("mpan", bm_unit=additional_unit(pl.col("gsp_group"), pl.col("supplier")))

    def storage_register(self) -> pl.DataFrame:
        return self.where(self.advanced_import & self.happens("storage", STORAGE_SHARE)).mpans().to_frame()

    def switch_at(self) -> Ints:
        starts = np.array([day.start for day in self.portfolio.settled_days])
        return starts[self.below("switch day", len(starts))]

    def next_supplier(self) -> Ints:
        chosen = self.choice("next supplier", market.SUPPLIER_SHARES)
        return np.where(chosen == self.first_supplier, (chosen + 1) % len(market.SUPPLIERS), chosen)
