import json
import sys
from random import Random

import pytest

from mhhs.formats.dip import period_arrays, usual_consumption
from mhhs.formats.dip.inbox import read_plainly
from mhhs.formats.dip.usual_consumption import read_usual
from tests.dip import sending as dip
from tests.dip.layouts import any_body, compare, mutated

END = "2026-01-15T00:30:00Z"
PERIODS = b'[{"sp":"2026-01-15T00:30:00Z","v":"1.5","q":"A"}]'


def body_with(periods: bytes, **envelope) -> bytes:
    return dip.body(dip.consumption(dip.utc_date("HERE"), **envelope)).replace(b'"HERE"', periods)


def test_every_layout_takes_the_quick_way_and_means_the_same(monkeypatch):
    monkeypatch.setattr(usual_consumption, "_BYTES_AT_ONCE", 200_000)
    monkeypatch.setattr(period_arrays, "_CUT_AT_ONCE", 20_000)
    chance = Random(0)
    assert compare([any_body(chance) for _ in range(500)], require_reasons=False) == 500


@pytest.mark.parametrize("require_reasons", [False, True])
def test_whatever_the_quick_way_accepts_the_plain_decoder_reads_the_same(require_reasons):
    chance = Random(require_reasons)
    bodies = [any_body(chance) for _ in range(300)]
    assert 100 < compare([mutated(chance, body) for body in bodies * 10], require_reasons) < 1500


def test_values_are_rounded_half_away_from_zero_and_a_blank_ends_a_span():
    values = ["0.0005", "-0.0005", "0.000499", 12, None, "123456789012.3456"]
    periods = [dip.period(f"2026-01-15T0{hour}:00Z", kwh) for hour, kwh in enumerate(values, 1)]
    (spans,) = (
        read_usual([dip.body(dip.consumption(dip.utc_date(periods, minutes=60)))], False).frame["spans"].to_list()
    )
    assert [span["wh"] for span in spans] == [[1, -1, 0, 12_000], [123_456_789_012_346]]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"}]", b"},]"),
        (b"}]", b"}{}]"),
        (b"}]", b"},{}]"),
        (b'"1.5"', b"01"),
        (b'"1.5"', b'"1,5"'),
        (b'"1.5"', b'"1.5"\x0b'),
        (b'"A"', b'"A","\\u0076":"2"'),
        (b'"A"', b'"A","sp":"2026-01-15T01:00:00Z"'),
        (b'"v"', b'"q":"E","v"'),
        (b'"v"', b'"xv"'),
        (b',"q":"A"', b""),
        (b'"A"', b'"A","x":"\xff"'),
        (PERIODS, b'"\x7f","x":' + PERIODS),
        (PERIODS, b'"\\u007F","x":' + PERIODS),
        (PERIODS, b'null,"x":' + PERIODS),
        (PERIODS, PERIODS + b',"consumptionPeriods":' + PERIODS),
    ],
)
def test_what_only_looks_usual_is_left_and_its_neighbours_are_not(old, new):
    assert compare([body_with(PERIODS), body_with(PERIODS.replace(old, new)), body_with(PERIODS)], False) == 2


@pytest.mark.parametrize(
    ("sent", "is_a_time"),
    [
        ("2026-01-19T04:00:00.1-19:59", True),
        ("2024-02-29T23:59:59.999999+01:30", True),
        ("2026-01-19T04:00:00.1234567Z", True),
        ("2026-01-19 04:00", True),
        ("2026-02-29T04:00:00Z", False),
        ("2026-01-00T04:00:00Z", False),
        ("2026-13-01T04:00:00Z", False),
        ("2026-01-19T23:59:60Z", False),
        ("2026-01-19T04:00:00Z\n", False),
    ],
)
def test_a_time_of_sending_is_read_alike_both_ways(sent, is_a_time):
    assert compare([body_with(PERIODS), body_with(PERIODS, sent=sent), body_with(PERIODS)], False) == 2 + is_a_time


def test_nesting_that_is_too_deep_for_the_plain_decoder_is_too_deep_for_both():
    depths = range(sys.getrecursionlimit() - 150, sys.getrecursionlimit())
    nests = [b'"x":' + b"[" * depth + b"]" * depth + b"," for depth in depths]
    body = json.dumps(dip.consumption(dip.utc_date([dip.period(END, "1")]))).encode()
    bodies = [body.replace(key, nest + key) for nest in nests for key in (b'"S0"', b'"B900"')]
    quick, plain = read_usual(bodies, False), read_plainly("readings", bodies, False)
    assert set() < set(quick.origins) <= set(plain.origins)
