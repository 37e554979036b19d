"""A small store, log and run state for each version of the stored formats.

After raising a format's version, `python -m tests.ledger.releases` adds a folder for it. Never change an earlier one.
"""

import shutil
import tempfile
import zipfile
from pathlib import Path

import polars as pl

from mhhs import blocks
from mhhs.formats.catalogue import row_schema
from mhhs.formats.folder import read_folder
from mhhs.formats.history import Step
from mhhs.ledger.storage import pieces
from mhhs.local import Engine
from tests.market import Market
from tests.settlement.events import cut_off, event

FOLDER = Path(__file__).with_name("released")


def present() -> Path:
    return FOLDER / f"store-{pieces.FORMAT_VERSION}-block-{blocks.FORMAT_VERSION}"


def stored(path: Path) -> dict[str, bytes]:
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def trigger(run, day) -> Step:
    return Step("calendar", pl.from_dicts([{"settlement_day": day, "run": run}], row_schema("calendar")))


class _Recording(Engine):
    def __init__(self, *parts) -> None:
        super().__init__(*parts)
        self.log = []

    def apply(self, routed):
        routed = list(routed)
        self.log += [part for _, block in routed for part in blocks.to_parts(block)]
        return super().apply(routed)


def _history(folder: Path) -> Path:
    market = Market(folder)
    market.add("parameters", name="max_kwh", value="500000")
    market.loss_factor("1.077")
    market.shape("3")
    event(market)
    market.meter("70000")
    revised, switched = cut_off(market, usual="5", actual="1"), market.meter()
    market.run("SF")
    market.send(revised, "2", periods=[35], sender="DS1")
    market.send(revised, "-1", periods=[36])
    market.change(switched, "2025-01-10", supplier="BRAV")
    market.run("RF")
    market.change(switched, "2025-01-10", supplier="LATE")
    return market.written()


def _write(path: Path, values: dict[str, bytes]) -> None:
    with zipfile.ZipFile(path, "x") as archive:
        for name, value in values.items():
            archive.writestr(name, value)


if __name__ == "__main__":
    present().mkdir(parents=True)
    with tempfile.TemporaryDirectory() as work, _Recording.new(Path(work)) as engine:
        for step in read_folder(_history(Path(work, "input"))).steps():
            list(engine.play(step))
        engine.ledgers[0].commit(len(engine.log))
        shutil.make_archive(present() / "ledger", "tar", engine.ledgers[0].store.path)
        _write(present() / "log.zip", {f"{offset:04}": record for offset, record in enumerate(engine.log)})
        _write(present() / "run-state.zip", {key: engine.state.get(key) for key in engine.state.keys("")})
