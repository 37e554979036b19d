"""Reports as they are delivered: packed, repeated or damaged."""

import base64
import gzip
import json
import os
import random
import shutil
import zlib

import pytest

import mhhs as package
from mhhs.formats.official import packing
from tests.dip.schemas import report_of
from tests.money.elexon import factors, invoice, reconciled, reports
from tests.money.planted import payload
from tests.money.test_charges import bands, rates

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.slow]


def repacked(one, pack):
    packed = base64.b64encode(pack(json.dumps(report_of(one["payload"])).encode())).decode()
    return {"CommonBlock": one["payload"]["CommonBlock"], "CustomBlock": {"P03": {"compressedReport": packed}}}


def test_a_report_is_read_however_it_is_packed_and_saved_and_a_repeat_counts_once(market, theirs, tmp_path):
    (one,) = json.loads(reports(theirs)[0].read_text())
    (folder := tmp_path / "delivered/deep").mkdir(parents=True)
    (folder / "a.txt").write_text(json.dumps(repacked(one, gzip.compress), indent=2), encoding="utf-16")
    (folder / "b.jsonl").write_text(
        f"{json.dumps(repacked(one, lambda data: zlib.compress(data, wbits=-15)))}\r\n{json.dumps([one])}"
    )
    (folder / "notes.docx").write_bytes(b"PK")
    ours = package.open(market.written())
    assert ours.reconcile(folder.parent).agrees
    assert any("1 file in" in note for note in ours.notes)


@pytest.mark.parametrize(
    ("pack", "error"),
    [
        (lambda data: zlib.compress(b" " * 2_000_000 + data), "inflates past 1 MB"),
        (lambda data: zlib.compress(data)[:-20], "is cut short"),
        (lambda data: zlib.compress(data.replace(b'"MSIDCount": 8', b'"MSIDCount": "many"')), '"many" is not a number'),
        (
            lambda data: zlib.compress(data.replace(b'"settlementPeriod": 48', b'"settlementPeriod": 50')),
            "past period 48",
        ),
        (lambda data: zlib.compress(data.replace(b"BMUnitID", b"unit")), "has no BMUnitID"),
        (lambda data: zlib.compress(b"[]"), "something other than a block"),
    ],
    ids=range(6),
)
def test_a_report_that_cannot_be_used_is_refused_with_the_cause(market, theirs, tmp_path, monkeypatch, pack, error):
    monkeypatch.setattr(packing, "MAX_REPORT_BYTES", 10**6)
    (tmp_path / "bad.json").write_text(json.dumps(repacked(json.loads(reports(theirs)[0].read_text())[0], pack)))
    with pytest.raises(package.InputError, match=error):
        reconciled(market, tmp_path / "bad.json")


def damaged(value, draw):
    """With one item, somewhere in it, removed or replaced."""
    if not (isinstance(value, dict | list) and value) or draw.random() < 0.08:
        return draw.choice([None, "", "x", -1, 0, 1.5, 10**30, "1e400", True, [], {}, [1], "=1+1", "_Z", "9" * 12])
    value, key = value.copy(), draw.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if draw.random() < 0.08:
        del value[key]
    else:
        value[key] = damaged(value[key], draw)
    return value


def test_a_damaged_report_is_compared_or_refused_and_never_crashes(market, theirs, tmp_path):
    for each in (market, theirs):
        factors(each)
        each.meter(distributor="IDNA")
    rates(market)
    bands(market)
    package.settle(market.written(), store=tmp_path / "store")
    whole = [json.loads(file.read_text())[0]["payload"] for file in reports(theirs, "REP-00[2346]*", "IF-013")]
    draw, refused, trials = random.Random(1), 0, int(os.environ.get("MHHS_TEST_DAMAGED_REPORTS", "40"))
    for _ in range(trials):
        if "P03" in (one := draw.choice([*whole, invoice()["payload"]]))["CustomBlock"]:
            messages = [payload(one["CommonBlock"]["S0"]["interfaceID"], damaged(report_of(one), draw))]
        else:
            messages = [damaged(one, draw), whole[0]]
        (tmp_path / "report.json").write_text(json.dumps(messages))
        try:
            outcome = package.open(tmp_path / "store").reconcile(tmp_path / "report.json")
            assert len(outcome.cells) == outcome.stages["cells"].sum() >= len(outcome.suspects) / 8
        except package.InputError:
            refused += 1
    assert 0 < refused < trials


def test_two_reports_of_one_run_that_disagree_are_refused(market, theirs, tmp_path):
    shutil.copy(reports(theirs)[0], tmp_path / "older.json")
    theirs.send(market.homes[0], "1")
    with pytest.raises(package.InputError, match=r"older\.json, message 1 and .* give different values"):
        reconciled(market, [tmp_path / "older.json", *reports(theirs)])
