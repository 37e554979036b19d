"""The made-up market: its regions, parties and kinds of site. Shares are roughly those of Great Britain."""

from dataclasses import dataclass

import numpy as np

from mhhs.generator.chance import Floats
from mhhs.rules.codes import HOST_DISTRIBUTORS
from mhhs.rules.days import SettlementDay

GSP_GROUP_SHARES = (12.1, 8.9, 7.9, 5.0, 8.3, 5.3, 7.9, 10.3, 7.6, 3.8, 5.4, 7.6, 6.7, 2.6)

EMBEDDED_DISTRIBUTORS = ("IDNA", "IDNB", "IDNC", "IDND")
DISTRIBUTORS = (*HOST_DISTRIBUTORS.values(), *EMBEDDED_DISTRIBUTORS)
MPAN_PREFIXES = (10, 11, 12, 13, 14, 15, 16, 20, 19, 21, 22, 23, 18, 17, 24, 25, 26, 27)

_LARGE_SUPPLIERS = {"ALFA": 24, "BRAV": 21, "CHAR": 16, "DELT": 12, "ECHO": 10, "FOXT": 7}
_SMALL_SUPPLIERS = {f"S{rank:03}": 3.5 / (rank - 6) ** 1.2 for rank in range(7, 61)}
SUPPLIERS = (*_LARGE_SUPPLIERS, *_SMALL_SUPPLIERS)
SUPPLIER_SHARES = (*_LARGE_SUPPLIERS.values(), *_SMALL_SUPPLIERS.values())
SUPPLIERS_WITH_ADDITIONAL_UNITS = 4

DATA_SERVICES = tuple(str(1_400_000_001 + n) for n in range(8))

# Relative demand at every second hour from midnight.
_HOME = (0.7, 0.5, 0.5, 0.7, 1.1, 1.0, 1.0, 1.0, 1.2, 1.9, 1.6, 1.1)
_SHOP = (0.5, 0.5, 0.5, 0.6, 1.2, 1.7, 1.7, 1.7, 1.5, 1.0, 0.7, 0.5)
_WORKS = (0.8, 0.8, 0.8, 0.9, 1.2, 1.2, 1.2, 1.2, 1.1, 1.0, 0.9, 0.9)
_SUN = (0, 0, 0, 0, 0.3, 3.2, 5.0, 3.2, 0.3, 0, 0, 0)
_DARK = (1.7, 1.7, 1.7, 1.7, 0.3, 0.1, 0.1, 0.1, 0.9, 1.7, 1.7, 1.7)


@dataclass(frozen=True)
class SiteKind:
    """A kind of site. No two share a load shape category."""

    share: float
    market_segment: str
    connection_type: str
    direction: str
    domestic: str
    mean_wh: int
    profile: tuple[float, ...]
    peak_losses: float

    def usual_wh(self, day: SettlementDay) -> Floats:
        hours = [start.hour + (start.minute + day.minutes / 2) / 60 for start in day.clock_starts()]
        return self.mean_wh * np.interp(hours, np.arange(0, 24, 2), self.profile, period=24)


SITES = (
    SiteKind(88.0, "S", "W", "I", "T", 180, _HOME, 0.10),
    SiteKind(6.5, "S", "W", "I", "F", 700, _SHOP, 0.10),
    SiteKind(3.8, "S", "W", "E", "T", 70, _SUN, 0.09),
    SiteKind(0.9, "A", "W", "I", "F", 2_000, _SHOP, 0.09),
    SiteKind(0.5, "A", "L", "I", "F", 10_000, _SHOP, 0.07),
    SiteKind(0.1, "A", "H", "I", "F", 90_000, _WORKS, 0.04),
    SiteKind(0.01, "A", "E", "I", "F", 600_000, _WORKS, 0.015),
    SiteKind(0.04, "A", "H", "E", "F", 80_000, _SUN, -0.01),
    SiteKind(0.15, "U", "U", "I", "F", 4_000, _DARK, 0.10),
)

TARIFF_BAND_SHARES = (70, 18, 8, 4)
TARIFFS_OF_A_DISTRIBUTOR = len(SITES) * len(TARIFF_BAND_SHARES)
TARIFFS = tuple(f"{number + 1:03}" for number in range(len(DISTRIBUTORS) * TARIFFS_OF_A_DISTRIBUTOR))
"""By distributor, site and band. As in the real market, a tariff id is also the line loss factor id."""


def usual_wh(day: SettlementDay) -> Floats:
    """Mean demand by site, GSP group and period."""
    regional = np.linspace(1.08, 0.92, len(GSP_GROUP_SHARES))
    by_site = np.array([site.usual_wh(day) for site in SITES])
    return (by_site[:, None, :] * regional[None, :, None]).astype(np.float32)
