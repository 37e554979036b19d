"""What settling a generated day must give, worked out from the meters' fates and not from their messages."""

from dataclasses import dataclass, field

import numpy as np

from mhhs.columns.arrays import Ints, Mask
from mhhs.generator import consumption, event, market
from mhhs.generator.consumption import Fate
from mhhs.generator.meters import Meters
from mhhs.generator.portfolio import Portfolio
from mhhs.rules.days import SettlementDay


@dataclass
class ExpectedTotals:
    """For any run from SF on. Energy is import plus export, before losses."""

    messages: int = 0
    rejected_values: int = 0
    held_values: int = 0
    held_wh: int = 0
    settled_values: int = 0
    """The held values, less the zeros of de-energised meters."""
    defaulted_values: int = 0
    defaulted_wh: int = 0
    disconnection_wh: int = 0
    supplier_wh: dict[str, int] = field(default_factory=dict)
    """Held and defaulted together."""


def expected_totals(portfolio: Portfolio, day: SettlementDay) -> ExpectedTotals:
    totals = ExpectedTotals()
    by_supplier = np.zeros(len(market.SUPPLIERS), dtype=np.int64)
    for numbers in portfolio.batches():
        meters = Meters(portfolio, numbers)
        fate = consumption.fates(meters, day)
        wh, held = _settled(meters, day)
        meter_wh, defaulted_wh = wh.sum(axis=1), int(wh[~held].sum())
        totals.messages += int((fate != Fate.SILENT).sum() + (fate == Fate.REVISED).sum())
        totals.rejected_values += int(_rejected_values(fate, day).sum())
        totals.held_values += int(np.count_nonzero(held))
        totals.settled_values += int(np.count_nonzero(held[meters.energised]) + np.count_nonzero(wh[~meters.energised]))
        totals.held_wh += int(meter_wh.sum()) - defaulted_wh
        totals.defaulted_values += int(np.count_nonzero(~held[meters.energised]))
        totals.defaulted_wh += defaulted_wh
        np.add.at(by_supplier, _supplier(meters, day), meter_wh)
        if portfolio.disconnected and day == portfolio.last_day:
            totals.disconnection_wh += _disconnection_wh(meters.where(event.listed(meters) & meters.energised))
    totals.supplier_wh = {name: wh for name, wh in zip(market.SUPPLIERS, by_supplier.tolist(), strict=True) if wh}
    return totals


def _supplier(meters: Meters, day: SettlementDay) -> Ints:
    """The supplier once the back-dated changes are known."""
    return np.where(meters.switches & (meters.switch_at() < day.end), meters.next_supplier(), meters.first_supplier)


def _rejected_values(fate: Ints, day: SettlementDay) -> Ints:
    one = (fate == Fate.NEGATIVE_VALUE) | (fate == Fate.EXCESSIVE_VALUE)
    return np.where(fate == Fate.WRONG_SENDER, day.periods, one)


def _settled(meters: Meters, day: SettlementDay) -> tuple[Ints, Mask]:
    """By meter and period: the energy settled, and whether it came from a reading."""
    fate = consumption.fates(meters, day)
    lost = np.where(fate == Fate.SILENT, day.periods, _rejected_values(fate, day) + consumption.gap_length(meters, day))
    held = consumption.outside(np.where(lost == day.periods, 0, consumption.troubled_period(meters, day)), lost, day)
    wh = consumption.used_wh(meters, day)
    short = meters.where(lost > 0)
    takes_a_shape = short.energised & np.array([site.direction == "I" for site in market.SITES])[short.site]
    defaults = market.usual_wh(day).astype(np.int64)[short.site, short.gsp_group] * takes_a_shape[:, None]
    wh[lost > 0] = np.where(held[lost > 0], wh[lost > 0], defaults)
    return wh, held


def _disconnection_wh(meters: Meters) -> int:
    day, reference_day = meters.portfolio.last_day, meters.portfolio.reference_day
    # The event is in the evening, after any clock change, so the two days' periods line up from the end.
    evening = day.periods - event.first_period_index(meters.portfolio)
    lost_wh = _settled(meters, reference_day)[0][:, -evening:] - _settled(meters, day)[0][:, -evening:]
    lost_wh[:, 0] -= event.STOR_WH * event.sheds_for_stor(meters)
    return int(np.maximum(lost_wh, 0)[event.share_of_period_off(meters)[:, -evening:] > 0].sum())
