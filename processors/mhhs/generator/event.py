"""A demand control event at the evening peak of a portfolio's last day, with prices that take it past the threshold."""

from datetime import datetime, time

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints, Mask
from mhhs.generator.chance import Floats
from mhhs.generator.meters import Meters, instants
from mhhs.generator.portfolio import Portfolio
from mhhs.rules.codes import GSP_GROUPS
from mhhs.rules.days import HOUR, LONDON, MINUTE, instant, moment

EVENT_ID = "DCE1"
START = time(17, 10)
MINUTES_OFF = (30, 40, 50, 60, 70)
STOR_SHARE = 0.2
STOR_WH = 500


def start(portfolio: Portfolio) -> int:
    return instant(datetime.combine(portfolio.last_day.date, START, LONDON))


def listed(meters: Meters) -> Mask:
    portfolio = meters.portfolio
    return portfolio.chance.shuffled("cut off", meters.numbers, portfolio.meters) < portfolio.disconnected


def share_of_period_off(meters: Meters) -> Floats:
    """By listed meter and period of the event's day."""
    day = meters.portfolio.last_day
    until = np.minimum(day.period_ends, _restored_at(meters)[:, None])
    since = np.maximum(day.period_ends - day.step, start(meters.portfolio))
    return np.asarray(np.maximum(until - since, 0) / day.step)


def sheds_for_stor(meters: Meters) -> Mask:
    """The listed sites that were shedding load on instruction in the event's first period."""
    return meters.advanced_import & meters.happens("STOR", STOR_SHARE)


def first_period_index(portfolio: Portfolio) -> int:
    return (start(portfolio) - portfolio.last_day.start) // portfolio.last_day.step


def disconnections(meters: Meters) -> pl.DataFrame:
    off = meters.where(listed(meters))
    starts = np.full(len(off), start(meters.portfolio))
    windows = pl.DataFrame({"mpan": off.mpans(), "start": instants(starts), "end": instants(_restored_at(off))})
    return windows.insert_column(0, pl.lit(EVENT_ID).alias("event_id"))


def non_bm_stor(meters: Meters) -> pl.DataFrame:
    shedding = meters.where(listed(meters) & sheds_for_stor(meters)).mpans().to_frame()
    return shedding.with_columns(
        event_id=pl.lit(EVENT_ID),
        settlement_day=meters.portfolio.last_day.date,
        period=first_period_index(meters.portfolio) + 1,
        wh=STOR_WH,
    )


def demand_control(portfolio: Portfolio) -> pl.DataFrame:
    at = start(portfolio)
    stages = [
        (EVENT_ID, "1", "voltage_reduction", moment(at - HOUR // 2), moment(at + 2 * HOUR), "400"),
        (EVENT_ID, "2", "disconnection", moment(at), moment(at + max(MINUTES_OFF) * MINUTE), "600"),
        (EVENT_ID, "3", "low_frequency", moment(at + 5 * MINUTE), moment(at + min(MINUTES_OFF) * MINUTE), "331"),
    ]
    return pl.DataFrame(stages, ["event_id", "stage", "kind", "start", "end", "mw"], orient="row")


def reference_days(portfolio: Portfolio) -> pl.DataFrame:
    days = {"settlement_day": portfolio.last_day.date, "reference_day": portfolio.reference_day.date}
    return pl.DataFrame([{"event_id": EVENT_ID, **days}])


def system_prices(portfolio: Portfolio) -> pl.DataFrame:
    day = portfolio.last_day
    hours_away = (day.period_ends - start(portfolio)) / HOUR
    prices = 70 + 300 * np.exp(-(hours_away**2) / 4) + portfolio.chance.generator("prices").uniform(-9, 9, day.periods)
    return pl.DataFrame(
        {"settlement_day": day.date, "period": period, "gbp_per_mwh": f"{price:.2f}"}
        for period, price in enumerate(prices, 1)
    )


def correction_factors(portfolio: Portfolio) -> pl.DataFrame:
    day, draw = portfolio.last_day, portfolio.chance.generator("correction")
    return pl.DataFrame(
        {
            "gsp_group": gsp_group,
            "settlement_day": day.date,
            "period": period,
            "import_factor": f"{draw.normal(1.02, 0.02):.9f}",
            "export_factor": f"{draw.normal(0.99, 0.02):.9f}",
        }
        for gsp_group in GSP_GROUPS
        for period in range(1, day.periods + 1)
    )


def _restored_at(meters: Meters) -> Ints:
    ends = np.array([start(meters.portfolio) + minutes * MINUTE for minutes in MINUTES_OFF])
    return ends[meters.below("restored", len(ends))]
