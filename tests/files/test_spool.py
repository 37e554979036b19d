import polars as pl

from mhhs.formats.folder.spool import small_ones_joined


def test_small_frames_are_joined_in_order_and_a_large_one_does_not_wait():
    sizes = [3, 0, 4, 10_000, 20_000, 5, 6]
    frames = [pl.DataFrame({"frame": [number] * size}, {"frame": pl.Int64}) for number, size in enumerate(sizes)]
    joined = list(small_ones_joined(frames))
    assert list(map(len, joined)) == [10_007, 20_000, 11]
    assert pl.concat(joined).equals(pl.concat(frames))
