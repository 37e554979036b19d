"""The periods that Elexon says it defaulted (IF-013) or rejected (IF-014)."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from mhhs.formats.dip.payloads import instant, watt_hours
from mhhs.formats.limits import UnusableMessageError

DEFAULTED, REJECTED = INTERFACES = ("IF-013", "IF-014")
STATED = pl.Schema(
    dict.fromkeys(("interface", "run", "mpan", "gsp_group"), pl.String) | dict.fromkeys(("period_end", "wh"), pl.Int64)
)
"""Only a default names a type of run."""


def stated_periods(interface: str, payload: Any) -> list[tuple[object, ...]]:
    try:
        common, custom = payload["CommonBlock"], payload["CustomBlock"]
        run = custom["B049"]["settlementCode"] if interface == DEFAULTED else None
        about = interface, run and str(run), str(common["M0"]["MPANCore"]), str(common["M0"].get("GSPGroupID"))
        if interface == REJECTED and "Rejected" not in common["S0"]["eventCode"]:  # a warning, which changed nothing
            return []
        values = _defaulted(custom) if interface == DEFAULTED else _rejected(custom)
        return [(*about, instant(end), watt_hours(kwh)) for end, kwh in values]
    except KeyError as error:
        raise UnusableMessageError(f"the {interface} has no {error.args[0]}") from None
    except (TypeError, AttributeError):
        raise UnusableMessageError(f"the {interface} is not laid out as its schema says") from None


def _defaulted(custom: Any) -> Iterator[tuple[str, Any]]:
    for day in (day for quantity in custom["B920List"] for day in quantity["settlementDayConsumptionPeriods"]):
        for period in day["defaultedConsumptionPeriods"]:
            yield period["settlementPeriodEffectiveToDateTime"], period["defaultedSPConsumption"]


def _rejected(custom: Any) -> Iterator[tuple[str, Any]]:
    for day in custom["B900"]["settlementDayConsumptionPeriods"]:
        yield from ((period["sp"], period["v"]) for period in day["consumptionPeriods"])
