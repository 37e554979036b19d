"""The ledger's folder: days apart, in pieces that never change."""

import random
from contextlib import closing
from datetime import date

import numpy as np
import pytest

from mhhs.errors import DamagedDataError, StoredDataError
from mhhs.ledger.storage import section
from mhhs.ledger.storage.arrays import DistinctRows
from mhhs.ledger.storage.pages import PageStore
from mhhs.ledger.storage.pieces import INDEX

pytestmark = pytest.mark.slow

SERIES = ("registry/a", "day/2025-01-15/a", "day/2025-01-15/b", "day/2025-01-16/a")


def pieces_in(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*.piece")}


@pytest.mark.parametrize("seed", range(4))
def test_a_store_holds_what_was_committed_and_wastes_little(tmp_path, seed):
    draw, store, committed, held = random.Random(seed), PageStore(tmp_path, durable=False), {}, {}
    for _ in range(300):
        series, luck = draw.choice(SERIES), draw.random()
        pages = {number: draw.randbytes(200) for number in draw.sample(range(12), draw.randrange(5))}
        store.put_pages(series, pages.items(), replaceable=draw.random() < 0.5)
        store.put_fact(series, luck)
        held = held | {(series, number): page for number, page in pages.items()} | {series: luck}
        if luck < 0.3:
            store.commit()
            committed = held
        elif luck < 0.4:
            store, held = PageStore(tmp_path, durable=False), committed
        found = {(name, number): page for name in SERIES for number, page in store.all_pages(name)}
        assert found | {name: fact for name in SERIES if (fact := store.fact(name, float))} == held
    store.commit()
    assert pieces_in(tmp_path).keys() == store.index.files().keys()
    assert max(map(len, store.index.sections.values())) <= section.MOST_SMALL_PIECES + 2
    assert sum(map(len, pieces_in(tmp_path).values())) < 3 * 200 * 12 * len(SERIES)


def test_a_commit_leaves_other_days_alone_and_retention_deletes_a_folder(tmp_path):
    store = PageStore(tmp_path, durable=True)
    store.put_pages("day/2025-01-15/a", [(0, b"old")])
    store.commit()
    before = pieces_in(tmp_path)
    store.put_pages("day/2025-01-16/a", [(0, b"new")])
    store.commit()
    assert {name: data for name, data in pieces_in(tmp_path).items() if name.startswith("2025-01-15")} == before
    store.drop(date(2025, 1, 15))
    store.commit()
    assert {name.partition("/")[0] for name in pieces_in(tmp_path)} == {"2025-01-16"}


@pytest.mark.parametrize("damage", ["first byte", "last byte", "cut short", "deleted"])
def test_damage_to_a_piece_is_noticed_when_it_is_read(tmp_path, damage):
    with closing(PageStore(tmp_path / "store", durable=False)) as store:
        store.put_pages("day/2025-01-15/a", [(0, bytes(range(256)))], replaceable=True)
        store.commit()
    (file,) = tmp_path.rglob("*.piece")
    data = file.read_bytes()
    file.write_bytes({"first byte": b"!" + data[1:], "last byte": data[:-1] + b"!"}.get(damage, data[:-1]))
    if damage == "deleted":
        file.unlink()
    with pytest.raises(DamagedDataError, match="2025-01-15"):
        PageStore(tmp_path / "store", durable=False).pages("day/2025-01-15/a", [0])


def test_no_changed_bit_of_the_index_hides_a_day_or_costs_a_piece(tmp_path):
    with closing(PageStore(tmp_path, durable=False)) as store:
        store.put_pages("day/2025-01-15/a", [(0, b"values")])
        store.commit()
    whole, pieces, refused = (tmp_path / INDEX).read_bytes(), pieces_in(tmp_path), 0
    for bit in range(8 * len(whole)):
        (tmp_path / INDEX).write_bytes((int.from_bytes(whole) ^ 1 << bit).to_bytes(len(whole)))
        try:
            assert PageStore(tmp_path, durable=False).index == store.index
        except DamagedDataError:
            refused += 1
        assert pieces_in(tmp_path) == pieces
    assert refused >= 8 * whole.index(b',"sha256"')


def test_rows_open_with_an_added_item_and_are_refused_with_a_lost_one(tmp_path):
    store = PageStore(tmp_path, durable=False)
    rows = DistinctRows(store, "registry/rows", ("supplier", "flag"), ())
    rows.numbers(np.array([[1, 2], [3, 4]]))
    rows.save()
    for _ in range(2):
        rows = DistinctRows(store, "registry/rows", ("supplier", "new", "flag"), ())
        assert rows.numbers(np.array([[3, 0, 4], [3, 9, 4], [1, 0, 2]])).tolist() == [1, 2, 0]
        rows.save()
    with pytest.raises(StoredDataError, match="this release lacks: new"):
        DistinctRows(store, "registry/rows", ("supplier", "flag"), ())
