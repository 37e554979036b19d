"""Messages a second, from the readings topic into the aggregates. Each sample is a further day."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from decimal import Decimal
from functools import cache

import msgspec

from bench import rivals
from bench.harness import Bench, Cost
from bench.service import service
from bench.topics import Records, readings
from mhhs.formats.messages import Encoded
from mhhs.generator.portfolio import Portfolio
from mhhs.rules.days import SettlementDay
from tests.generator.totals import expected_totals

FAUST_SHARE = 0.02
"""Faust would take minutes over a day of the full load."""


def intake(bench: Bench, meters: int) -> None:
    """Intake beside Kafka Streams, a plain Faust agent and bare consuming."""
    portfolio = Portfolio(meters, days=bench.repeats)
    ours = bench.record_rate("mhhs", _our_costs(bench, portfolio))
    streams = bench.record_rate("Kafka Streams", rivals.kafka_streams_costs(bench, portfolio))
    bench.record("mhhs over Kafka Streams (target: 2 or more)", "×", ours / streams)
    fewer = Portfolio(max(int(meters * FAUST_SHARE), 1), days=bench.repeats)
    faust = bench.record_rate(f"Faust agent, on {fewer.meters:,} MPANs", rivals.faust_costs(bench, fewer))
    bench.record("mhhs over Faust (target: 10 or more)", "×", ours / faust)
    bare = bench.record_rate("bare consuming", rivals.bare_costs(bench, portfolio))
    bench.record("mhhs over bare consuming", "×", ours / bare)


def workers(bench: Bench, meters: int) -> None:
    """Intake with one worker, and with two."""
    portfolio = Portfolio(meters, days=bench.repeats)
    one = bench.record_rate("one worker", _our_costs(bench, portfolio, workers=1))
    two = bench.record_rate("two workers", _our_costs(bench, portfolio, workers=2))
    bench.record("two over one", "×", two / one)


def dip(bench: Bench, meters: int) -> None:
    """Intake of DIP JSON (IF-021)."""
    portfolio = Portfolio(meters, days=bench.repeats)
    with service(bench) as ours:
        ours.register(portfolio)
        costs = [
            ours.take(_as_dip(portfolio, day)).each(expected_totals(portfolio, day).messages)
            for day in portfolio.settled_days
        ]
        ours.check_days(portfolio)
    bench.record_rate("mhhs", costs)


def _our_costs(bench: Bench, portfolio: Portfolio, workers: int | None = None) -> list[Cost]:
    with service(bench, workers) as ours:
        ours.register(portfolio)
        costs = list(ours.costs(portfolio))
        ours.check_days(portfolio)
    return costs


def _as_dip(portfolio: Portfolio, day: SettlementDay) -> Iterator[Records]:
    for step in readings(portfolio, day):
        keys = [mpan.encode() for mpan in step.frame["mpan"]]
        yield step.name, Encoded(keys, [_if_021(message, day) for message in step.frame.iter_rows(named=True)])


def _if_021(message: dict, day: SettlementDay) -> bytes:
    periods = [
        {"sp": end, "v": str(Decimal(wh).scaleb(-3)), "q": span["quality"], "e": None, "arc": None}
        for span in message["spans"]
        for end, wh in zip(_ends_from(span["first_end"], day), span["wh"], strict=False)
    ]
    common = {
        "S0": {"interfaceID": "IF-021", "schemaVersion": "011", "eventCode": "[ActivePower]"},
        "S1": {
            "environmentTag": "DEV",
            "subText": None,
            "senderUniqueReference": f"S-IF-021-{message['sender']}-SDS-{day.date:%Y%m%d}-{message['mpan']}",
            "senderTimestamp": message["sent_at"].isoformat(),
            "senderDIPID": message["sender"],
            "senderRoleID": "SDS",
            "senderCorrelationID": None,
            "DIPConnectionProviderID": None,
        },
        "M0": {"MPANCore": message["mpan"], "distributorDIPID": "2500000002", "GSPGroupID": "_C"},
    }
    utc_date = {"settlementDayDate": f"{day.date}T00:00:00+00:00", "periodDuration": day.minutes}
    custom = {
        "B044": {"issuingDataServiceDIPID": message["sender"]},
        "B067": {"connectionTypeIndicator": "W", "connectionTypeEffectiveFromDate": "2020-01-01T00:00:00+00:00"},
        "B900": {
            "MQID": {"measurementQuantityID": message["quantity"]},
            "settlementDayConsumptionPeriods": [{"settlementDay": utc_date, "consumptionPeriods": periods}],
        },
    }
    return msgspec.json.encode([{"payload": {"CommonBlock": common, "CustomBlock": custom}}])


@cache
def _ends_from(first_end: datetime, day: SettlementDay) -> list[str]:
    return [(first_end + timedelta(minutes=n * day.minutes)).isoformat() for n in range(day.periods)]
