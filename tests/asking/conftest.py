import zipfile
from pathlib import Path

import pytest

import mhhs
from tests.asking.two_days import two_days
from tests.market import Market


@pytest.fixture(scope="session")
def places(tmp_path_factory) -> Path:
    """The two days as `input`, `store` and `results`, and as release 0.1.0 wrote them. No test changes them."""
    root = tmp_path_factory.mktemp("places")
    folder = two_days(Market(root / "input")).written()
    mhhs.settle(folder, store=root / "store")
    mhhs.settle(folder, root / "results")
    with zipfile.ZipFile(Path(__file__).with_name("results-0.1.0.zip")) as archive:
        for kind, other in (("csv", ".parquet"), ("parquet", ".csv")):
            archive.extractall(root / f"old-{kind}", [name for name in archive.namelist() if not name.endswith(other)])
    return root


@pytest.fixture(autouse=True)
def no_place_in_the_environment(monkeypatch):
    for name in ("MHHS_STORE", "MHHS_KAFKA"):
        monkeypatch.delenv(name, raising=False)
