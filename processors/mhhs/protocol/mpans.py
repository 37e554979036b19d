"""MPANs as numbers, and the ledger partition of each."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints


def partition_of(mpans: Ints, partitions: int) -> Ints:
    """The ledger partition of each MPAN. Stored data depends on this, so it never changes."""
    mixed = (mpans.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)
    return (mixed % np.uint64(partitions)).astype(np.int64)


def mpan_numbers(mpans: pl.Series) -> Ints:
    return mpans.cast(pl.Int64).to_numpy()


def mpan_texts(mpans: Ints) -> pl.Series:
    texts = pl.Series("mpan", mpans).cast(pl.String)
    return texts if mpans.min(initial=10**12) >= 10**12 else texts.str.zfill(13)


def by_partition(mpans: Sequence[str], partitions: int) -> list[tuple[int, pl.DataFrame | None]]:
    """Each partition that has any of the MPANs, with its own. With none listed, every partition."""
    if not mpans:
        return [(number, None) for number in range(partitions)]
    listed = pl.DataFrame({"mpan": mpans}).unique(maintain_order=True)
    partition = partition_of(mpan_numbers(listed["mpan"]), partitions)
    return [(number, listed.filter(partition == number)) for number in np.unique(partition).tolist()]
