import numpy as np
import polars as pl
import pytest

from mhhs.formats.folder.packing import LABELS, packed, values_at

SPANS = [[0, 65_535], [65_536], [7], [1, -1, 2], [2**62, 3], [9, 8, 7]]


def waiting(spans):
    heads = {"mpan": "1200000010000", "sent_at": 1, "received_at": 2} | dict.fromkeys(LABELS, "A")
    rows = pl.Series("wh", spans, pl.List(pl.Int64)).to_frame()
    return packed(rows.with_columns(**{name: pl.lit(value) for name, value in heads.items()}))


@pytest.mark.parametrize("rows", [[0, 1, 2, 3, 4, 5], [4, 0, 3], [2], []])
def test_values_of_any_size_come_back_as_they_were(rows):
    spans = pl.concat([waiting(SPANS[:1]), waiting([]), waiting(SPANS[1:4]), waiting(SPANS[4:])])
    assert spans["periods"].to_list() == list(map(len, SPANS))
    assert values_at(spans, np.array(rows, np.int64)).tolist() == [wh for row in rows for wh in SPANS[row]]


def test_only_the_spans_that_need_it_are_kept_wide():
    assert waiting(SPANS)["wide_wh"].to_list() == [[], [65_536], [], [1, -1, 2], [2**62, 3], []]
