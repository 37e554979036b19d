"""Stores and blocks: what every release has written still opens, and what is newer or damaged is refused."""

import shutil
import weakref
from contextlib import closing
from decimal import Decimal
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from mhhs import blocks
from mhhs.analysis.audit import audit
from mhhs.blocks import Block
from mhhs.errors import DamagedDataError, StoredDataError
from mhhs.formats.catalogue import frame_schema
from mhhs.ledger import Ledger
from mhhs.ledger.storage import format_1, pieces
from mhhs.local import Engine
from mhhs.protocol.ledger_topic import LEDGER_RECORDS
from mhhs.protocol.runs import RunId
from tests.ledger import releases
from tests.market import DAY, Outcome

RELEASES = sorted(path for path in releases.FOLDER.iterdir())


class Values(Block):
    KIND = "values"
    values: np.ndarray


class Rows(Block):
    KIND = "rows"
    rows: pl.DataFrame


def test_the_present_formats_have_a_fixture():
    assert releases.present() in RELEASES, "run python -m tests.ledger.releases"


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
@pytest.mark.parametrize("start_from", ["store", "log"])
def test_what_a_release_stored_still_explains_its_runs_and_makes_new_ones(release, start_from, tmp_path):
    if start_from == "store" and (release / "ledger.sqlite").exists():
        format_1.unpack(Path(shutil.copy(release / "ledger.sqlite", tmp_path)), tmp_path / "ledger-0")
    elif start_from == "store":
        shutil.unpack_archive(release / "ledger.tar", tmp_path / "ledger-0")
    with Engine.new(tmp_path) as engine:
        for key, value in releases.stored(release / "run-state.zip").items():
            engine.state.put(key, value)
        if start_from == "log":
            assembler = blocks.Assembler(*LEDGER_RECORDS)
            list(engine.apply((0, assembler.add(record)) for record in releases.stored(release / "log.zip").values()))
        source = engine.source()
        assert [audit(source.as_of(run)).confirmed for run in source.manifests()] == [True, True]
        outcome = Outcome(list(engine.play(releases.trigger("DF", DAY))))
    assert [outcome.kwh(35, supplier=supplier) for supplier in ("ALFA", "BRAV")] == [70_002, 3]
    assert outcome.rows("dde_volumes", "mwh", component="C", period=35) == ["0.003000"]
    assert outcome.rows("volume_changes", "period") == []
    assert outcome.kwh(35, "L", supplier="ALFA") == Decimal("5390.154")  # 70,002 × 0.077
    assert outcome.findings("standing_data_changed") == []


def test_a_store_of_a_later_release_is_refused(tmp_path):
    Ledger(tmp_path / "ledger", 0, 1).close()
    (tmp_path / "ledger" / pieces.INDEX).write_text(f'{{"version": {pieces.FORMAT_VERSION + 1}}}')
    with pytest.raises(StoredDataError, match="Upgrade mhhs"):
        Ledger(tmp_path / "ledger", 0, 1)


def test_a_store_will_not_open_as_another_partition(tmp_path):
    with closing(Ledger(tmp_path / "ledger", 0, 2)) as ledger:
        ledger.commit(0)
    with pytest.raises(StoredDataError, match="holds partition 0 of 2, and was opened as 0 of 4"):
        Ledger(tmp_path / "ledger", 0, 4)


def test_a_block_of_a_later_release_is_refused_and_a_damaged_one_is_noticed():
    data = blocks.encode(Values(np.arange(1000)))
    with pytest.raises(StoredDataError, match="Upgrade mhhs"):
        blocks.decode(data[:4] + bytes([blocks.FORMAT_VERSION + 1]) + data[5:], Values)
    with pytest.raises(StoredDataError, match="of kind 'values'"):
        blocks.decode(data, *LEDGER_RECORDS)
    for damaged in (data[:-1], data[:-9] + bytes([data[-9] ^ 1]) + data[-8:], b""):
        with pytest.raises(DamagedDataError):
            blocks.decode(damaged, Values)


@pytest.mark.parametrize("rows", [0, 10, 10_000, 200_000])
def test_a_table_of_any_size_is_the_same_however_often_it_passes_from_block_to_block(rows):
    tables = [pl.select(number=pl.int_range(first, first + rows), text=pl.lit("a")) for first in range(12)]
    for table in tables * 2:
        first = blocks.decode(blocks.encode(Rows(table)), Rows).rows
        again, changed = (blocks.encode(Rows(it)) for it in (first, first.with_columns(text=pl.lit("b"))))
        assert blocks.decode(again, Rows).rows.equals(table)
        assert blocks.decode(changed, Rows).rows.equals(table.with_columns(text=pl.lit("b")))


def test_a_table_that_was_read_from_a_block_is_not_written_again_nor_kept_alive(monkeypatch):
    data = blocks.encode(Rows(pl.select(number=pl.int_range(10_000))))
    block = blocks.decode(data, Rows)
    monkeypatch.delattr(pl.DataFrame, "write_ipc_stream")
    assert blocks.encode(block) == data
    table = weakref.ref(block.rows)
    del block
    assert table() is None


def test_large_blocks_travel_in_parts_which_may_be_interleaved():
    arrays = [np.random.default_rng(seed).integers(-(2**62), 2**62, 200_000) for seed in (1, 2)]
    first, second = (blocks.to_parts(Values(array)) for array in arrays)
    assembler = blocks.Assembler(Values)
    whole = [assembler.add(part) for pair in zip(first, second, strict=True) for part in pair]
    assert whole[:2] == [None, None] and assembler.idle
    assert all(np.array_equal(block.values, array) for block, array in zip(whole[2:], arrays, strict=True))


def test_defaults_that_a_partition_gave_without_shape_flags_are_still_published():
    rows = pl.from_dicts([{"mpan": "1200000000002"}], frame_schema("defaults"))
    rows = rows.with_columns(periods=pl.Series([[{"period": 1, "wh": 2}]]))
    (periods,) = RunId(DAY, "SF", 1).stamped("defaults", rows)["periods"].to_list()
    assert periods == [{"period": 1, "wh": 2, "shape_flag": None}]
