import copy
import random

import pytest

from mhhs.formats import catalogue
from mhhs.formats.messages import decode, encode
from tests.dip import sending as dip
from tests.dip.examples import EVERY_KIND
from tests.messages.samples import damaged

pytestmark = pytest.mark.slow

TOPICS = ["readings", "registrations", "load_shapes"]
ODD_VALUES = [
    *(None, True, 0, -1, 1.5, 2**31, 2**63, 10**30, 1e308, [], {}, [[]], [None], {"sp": 1}),
    *("", " ", "x" * 5000, "\x00", "\ud800", "٣", "⚡", "1e99", "-0", "Infinity", "999999999999999.9995"),
    *("0001-01-01T00:00:00+23:59", "9999-12-31T23:59:59-23:59", "2026-02-30", "2026-01-15T24:00:00+00:00"),
]


def places(value):
    members = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, member in members:
        yield value, key
        yield from places(member)


def bent(chance, payload):
    """Still JSON, with an item or two lost or given an odd value."""
    payload = copy.deepcopy(payload)
    for _ in range(chance.choice([1, 1, 2])):
        owner, key = chance.choice(list(places(payload)))
        if chance.random() < 0.1:
            del owner[key]
        else:
            owner[key] = copy.deepcopy(chance.choice(ODD_VALUES))
    return payload


@pytest.mark.parametrize("name", TOPICS)
@pytest.mark.parametrize("seed", range(2))
def test_a_damaged_message_is_used_or_dead_and_never_changes_its_neighbours(name, seed):
    chance = random.Random(seed)
    examples = [payload for topic, payload in EVERY_KIND if topic == name]
    intact = [chance.choice(examples) for _ in range(500)]
    values = []
    for payload in intact:
        values += [dip.body(payload), dip.body(bent(chance, payload)), dip.body(bent(chance, payload))]
        values.append(damaged(chance, dip.body(payload)))
    decoded = decode(name, values, require_reasons=True)
    dead, columns = dict(decoded.dead), catalogue.row_schema(name).names()
    assert 500 < len(dead) < 1450
    assert not dead.keys() & {*decoded.origins.tolist(), *range(0, len(values), 4)}
    assert all(len(cause.encode()) < 1000 for cause in dead.values())
    assert decoded.frame.filter(decoded.origins % 4 == 0)[columns].equals(decode(name, values[::4]).frame)
    assert decode(name, encode(name, decoded.frame).values).frame.equals(decoded.frame)
