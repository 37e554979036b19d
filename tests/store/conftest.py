import shutil
from pathlib import Path

import pytest

from mhhs.store import Store
from tests.market import Market


class Analyst:
    """Builds each morning's files with `market`, and delivers them to one store."""

    def __init__(self, folder: Path, mhhs) -> None:
        self.inbox, self.store, self.out = folder / "inbox", folder / "ours", folder / "results"
        self.market, self._mhhs, self._mornings = Market(folder / "market"), mhhs, 0
        self.inbox.mkdir()

    def arrive(self) -> None:
        """Put what the market has been told since the last call into new files of the inbox."""
        self._mornings += 1
        tables = {name for name, rows in self.market.tables.items() if rows}
        for file in self.market.written().iterdir():
            if file.stem in tables:
                shutil.move(file, self.inbox / f"{file.stem}-{self._mornings:02}.csv")
        self.market.tables.clear()

    def settle(self, *options):
        self.arrive()
        return self._mhhs("settle", self.inbox, "--store", self.store, *options)

    def runs(self) -> list[tuple[str, str]]:
        """Each run's name and import in MWh, in the order in which they ran."""
        with Store.reading(self.store) as store:
            rows = store.runs().select("settlement_day", "run", "number", "import_mwh").rows()
        return [(f"{day}/{run}-{number}", str(mwh)) for day, run, number, mwh in rows]


@pytest.fixture
def analyst(tmp_path, mhhs) -> Analyst:
    return Analyst(tmp_path, mhhs)
