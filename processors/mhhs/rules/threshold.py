"""Whether a demand control event is worth settling. All arithmetic is in exact fractions."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import polars as pl

from mhhs.rules.arithmetic import nearest_decimal
from mhhs.rules.days import HOUR, instant, local_day
from mhhs.rules.parameters import Parameters
from mhhs.rules.standing import latest
from mhhs.rules.working_days import working_days_after

COUNTED_KINDS = ("disconnection", "low_frequency")
"""Voltage reduction disconnects nobody (THR 2.2)."""

NO_DISCONNECTION, PENDING, SETTLE, BELOW_THRESHOLD = "no_disconnection", "pending", "settle", "below_threshold"

MOST_UNPRICED_PERIODS = 1000
"""The working stops after this many periods without a price, so that a mistyped year cannot make it endless."""

_PeriodId = tuple[date, int]


class _Stage(NamedTuple):
    start: datetime
    end: datetime
    mw: Fraction


@dataclass(frozen=True)
class AssessedPeriod:
    settlement_day: date
    period: int
    size_mwh: str
    gbp_per_mwh: str | None


@dataclass(frozen=True)
class Assessment:
    """An event's outcome with its working. Figures are decimal text, as they are published."""

    event_id: str
    outcome: str
    reason: str
    start: datetime | None = None
    end: datetime | None = None
    size_mwh: str | None = None
    value_gbp_per_mwh: str | None = None
    cost_gbp_per_mwh: str | None = None
    deadline: date | None = None
    periods: tuple[AssessedPeriod, ...] = ()

    def message(self) -> dict[str, Any]:
        """One row of a `dce_assessments` batch."""
        return asdict(self) | {"periods": [asdict(period) for period in self.periods]}


def dce_cost(costs_gbp: Iterable[Decimal], indicative_size_mwh: Decimal) -> Decimal:
    """DCE_Cost, THR 3.1: what it costs the six kinds of party to settle an indicative event, for each of its MWh."""
    return nearest_decimal(sum(map(Fraction, costs_gbp)) / Fraction(indicative_size_mwh), 2)


def dce_value(sizes_mwh: dict[_PeriodId, Fraction], prices: dict[_PeriodId, str]) -> Decimal:
    """DCE_Value, THR 3.2: the system price, weighted by the energy disconnected in each period."""
    worth_gbp = sum(Fraction(prices[period]) * size for period, size in sizes_mwh.items())
    return nearest_decimal(Fraction(worth_gbp) / sum(sizes_mwh.values()), 2)


def assess(event_id: str, stages: pl.DataFrame, prices: pl.DataFrame, parameters: Parameters) -> Assessment:
    """THR 2.1, 2.2: judge one event from its notices and the system prices, both in the order received."""
    counted = latest(stages, "stage").filter(pl.col("kind").is_in(COUNTED_KINDS))
    if counted.is_empty():
        return Assessment(event_id, NO_DISCONNECTION, "No stage of the event disconnected demand.")
    if unended := counted.filter(pl.col("end").is_null())["stage"].to_list():
        reason = f"No end has been notified for stage {', '.join(unended)}."
        return Assessment(event_id, PENDING, reason, start=min(counted["start"]))
    ended = [_Stage(start, end, Fraction(mw)) for start, end, mw in counted.select("start", "end", "mw").rows()]
    return _assess_ended(event_id, ended, prices, parameters)


def _assess_ended(event_id: str, stages: list[_Stage], price_rows: pl.DataFrame, parameters: Parameters) -> Assessment:
    start, end = min(stage.start for stage in stages), max(stage.end for stage in stages)
    prices = _prices_between(price_rows, local_day(start), local_day(end))
    sizes = _sizes_mwh(stages, prices, parameters)
    working: dict[str, Any] = {
        "start": start,
        "end": end,
        "deadline": working_days_after(local_day(end), 1),
        "periods": tuple(
            AssessedPeriod(*key, str(nearest_decimal(size, 3)), prices.get(key)) for key, size in sizes.items()
        ),
    }
    if unpriced := [period for period in sizes if period not in prices]:
        day, number = unpriced[0]
        later = ", and for later periods" if len(unpriced) > 1 else ""
        return Assessment(
            event_id, PENDING, f"The system price is missing for {day} period {number}{later}.", **working
        )

    cost = nearest_decimal(Fraction(parameters.value("dce_cost", local_day(start))), 2)
    value = dce_value(sizes, prices) if sizes else None
    return Assessment(
        event_id,
        *_verdict(value, cost),
        size_mwh=str(nearest_decimal(Fraction(sum(sizes.values())), 3)),
        value_gbp_per_mwh=None if value is None else str(value),
        cost_gbp_per_mwh=str(cost),
        **working,
    )


def _verdict(value: Decimal | None, cost: Decimal) -> tuple[str, str]:
    """THR 2.3: the obligations are followed only if the value is greater than the cost."""
    if value is None:
        return BELOW_THRESHOLD, "No energy was disconnected."
    if value > cost:
        return SETTLE, f"The value, £{value}/MWh, is greater than the cost, £{cost}/MWh."
    return BELOW_THRESHOLD, f"The value, £{value}/MWh, is not greater than the cost, £{cost}/MWh."


def _prices_between(rows: pl.DataFrame, first: date, last: date) -> dict[_PeriodId, str]:
    if rows.is_empty():
        return {}
    wanted = rows.filter(pl.col("settlement_day").is_between(first, last))
    return {(day, period): price for day, period, price in wanted["settlement_day", "period", "gbp_per_mwh"].rows()}


def _sizes_mwh(stages: list[_Stage], prices: dict[_PeriodId, str], parameters: Parameters) -> dict[_PeriodId, Fraction]:
    """DDE_Size, THR 3.2: in order, for each period in which energy was disconnected."""
    sizes: dict[_PeriodId, Fraction] = defaultdict(Fraction)
    unpriced: set[_PeriodId] = set()
    for stage in sorted(stage for stage in stages if stage.mw):
        for period, hours in _overlaps(stage, parameters):
            sizes[period] += stage.mw * hours
            if period not in prices:
                unpriced.add(period)
            if len(unpriced) >= MOST_UNPRICED_PERIODS:
                return dict(sorted(sizes.items()))
    return dict(sorted(sizes.items()))


def _overlaps(stage: _Stage, parameters: Parameters) -> Iterator[tuple[_PeriodId, Fraction]]:
    """Each period that the stage overlaps, and for how many hours."""
    start, end = instant(stage.start), instant(stage.end)
    day = parameters.day(local_day(stage.start))
    while day.start < end:
        for number, period_end in enumerate(day.period_ends.tolist(), start=1):
            overlap = min(end, period_end) - max(start, period_end - day.step)
            if overlap > 0:
                yield (day.date, number), Fraction(overlap, HOUR)
        day = parameters.day(day.date + timedelta(days=1))
