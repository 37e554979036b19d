import pytest


def slow(*cases):
    """Cases of a parametrized test that `make quick` leaves to `make test`."""
    return [pytest.param(case, marks=pytest.mark.slow) for case in cases]
