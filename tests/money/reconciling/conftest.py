import copy

import pytest

from tests.money.elexon import profile


@pytest.fixture
def market(market):
    """Eight homes, of which the last has been revised. The classes are the illustrative ones."""
    market.homes = [market.meter() for _ in range(8)]
    for seed, mpan in enumerate([*market.homes, market.homes[-1]]):
        profile(market, mpan, seed)
    market.shape("0.3")
    market.loss_factor("1.08")
    market.loss_factor("1.03", "002")
    market.each_period("system_prices", gbp_per_mwh="100")
    return market


@pytest.fixture
def theirs(market, tmp_path):
    other = copy.deepcopy(market)
    other.folder = tmp_path / "theirs"
    other.classes()
    return other
