"""MDS 11.3."""

import polars as pl

from tests.market import ACTUAL


def test_listed_mpans_have_consumption_and_losses_by_class(market, mhhs, tmp_path):
    market.loss_factor("1.077")
    first, _, third = market.meter("0.1"), market.meter("2"), market.meter("3")
    (tmp_path / "wanted.txt").write_text(f"{third}\n")
    lines = mhhs("consumption", market.written(), "--mpan", first, "--mpans", tmp_path / "wanted.txt").out.splitlines()
    assert lines[1:3] == [
        f"{first},1,C,0.100,{ACTUAL}-C,_C,ALFA,2__CALFA000",
        f"{first},1,L,0.008,{ACTUAL}-L,_C,ALFA,2__CALFA000",
    ]
    assert {line[:13] for line in lines[1:]} == {first, third}


def test_all_mpans_as_parquet(market, mhhs, tmp_path):
    market.meter("1")
    market.meter("2")
    assert mhhs("consumption", market.written(), "--out", tmp_path / "all.parquet").status == 0
    assert pl.read_parquet(tmp_path / "all.parquet")["kwh"].sum() == 144


def test_an_unknown_mpan_is_named_and_nothing_is_written(market, mhhs, tmp_path):
    known = market.meter("1")
    done = mhhs(
        "consumption", market.written(), "--mpan", known, "--mpan", "1299999999999", "--out", tmp_path / "x.csv"
    )
    assert done.status == 2 and "MPAN 1299999999999" in done.err
    assert not (tmp_path / "x.csv").exists()
