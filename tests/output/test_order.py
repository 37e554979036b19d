"""A file's rows are sorted column by column, blanks first, whatever the order of the messages."""

import random

import polars as pl
import pytest

from mhhs.formats.catalogue import frame_schema
from mhhs.formats.output import flat_table

TARIFF = ("gsp_group", "distributor", "supplier", "duos_tariff")
TEXTS = (None, "", "B", "a", "é", "a text of more than twelve bytes")


def in_order(rows):
    return sorted(rows, key=lambda row: [(cell is not None, cell) for cell in row])


def some_tariffs(seed):
    """Several messages may be of one tariff, and a message may have no period."""
    chance = random.Random(seed)
    return [
        {name: chance.choice(TEXTS[: 2 + seed % 5]) for name in TARIFF}
        | {"actual_wh": chance.choice([None, -1, 0, 10]), "estimated_wh": 0}
        | {"periods": [{"period": it, "wh": chance.randint(-2, 2)} for it in chance.sample(range(1, 5), number % 4)]}
        for number in range(chance.choice([2, 3, 60]))
    ]


@pytest.mark.parametrize("seed", range(30))
def test_periods_are_in_order(seed):
    messages = some_tariffs(seed)
    rows = flat_table("duos_volumes", pl.DataFrame(messages, frame_schema("duos_volumes")))
    expected = [(*map(it.get, TARIFF), period["period"], period["wh"]) for it in messages for period in it["periods"]]
    assert rows.select(*TARIFF, "period", pl.col("mwh").to_physical()).rows() == in_order(expected)


@pytest.mark.parametrize("seed", range(30))
def test_whole_messages_are_in_order_even_if_they_came_with_blanks_last(seed):
    messages = pl.DataFrame(some_tariffs(seed), frame_schema("duos_volumes"))
    expected = in_order(messages.select(*TARIFF, "actual_wh").rows())
    for given in (messages, *(messages.sort(*TARIFF, "actual_wh", nulls_last=it) for it in (False, True))):
        assert flat_table("duos_daily", given).select(*TARIFF, pl.col("actual_mwh").to_physical()).rows() == expected
