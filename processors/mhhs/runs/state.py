"""Where Runs keeps what it knows: bytes by key. A service keeps them in Redis; one process, in memory."""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterable
from typing import Protocol

import polars as pl

from mhhs import blocks
from mhhs.blocks import AnyBlock, Block
from mhhs.errors import DamagedDataError


class State(Protocol):
    def get(self, key: str) -> bytes | None: ...
    def put(self, key: str, value: bytes) -> None: ...
    def delete(self, key: str) -> None: ...
    def keys(self, prefix: str) -> Iterable[str]: ...


class MemoryState:
    def __init__(self) -> None:
        self._values: dict[str, bytes] = {}
        self._sorted_keys: list[str] = []

    def get(self, key: str) -> bytes | None:
        return self._values.get(key)

    def put(self, key: str, value: bytes) -> None:
        if key not in self._values:
            insort(self._sorted_keys, key)
        self._values[key] = value

    def delete(self, key: str) -> None:
        if self._values.pop(key, None) is not None:
            del self._sorted_keys[bisect_left(self._sorted_keys, key)]

    def keys(self, prefix: str) -> list[str]:
        """In order, and without looking at the others."""
        first = bisect_left(self._sorted_keys, prefix)
        last = bisect_right(self._sorted_keys, prefix, first, key=lambda key: key[: len(prefix)])
        return self._sorted_keys[first:last]


class _Rows(Block):
    KIND = "rows"
    rows: pl.DataFrame


class _Count(Block):
    KIND = "count"
    count: int


class StoredBlocks:
    """Blocks by key. Every value is a block, and so carries a format version and a checksum."""

    def __init__(self, state: State) -> None:
        self.state = state

    def get(self, key: str, kind: type[AnyBlock]) -> AnyBlock | None:
        data = self.state.get(key)
        try:
            return None if data is None else blocks.decode(data, kind)
        except DamagedDataError as error:
            raise DamagedDataError(
                f'the stored value "{key}" is damaged. For a store, restore a backup. '
                'For a stack, see "Damaged records" in docs/operations.md.'
            ) from error

    def put(self, key: str, block: Block) -> None:
        self.state.put(key, blocks.encode(block))

    def under(self, prefix: str, kind: type[AnyBlock]) -> list[AnyBlock]:
        """Every block whose key begins so, in the order of the keys."""
        return [block for key in sorted(self.state.keys(prefix)) if (block := self.get(key, kind))]

    def put_rows(self, key: str, rows: pl.DataFrame) -> None:
        self.put(key, _Rows(rows))

    def rows(self, prefix: str, schema: pl.Schema) -> pl.DataFrame:
        """The rows of every block under a prefix."""
        return self.rows_at(sorted(self.state.keys(prefix)), schema)

    def rows_at(self, keys: Iterable[str], schema: pl.Schema) -> pl.DataFrame:
        """A column that older blocks lack is null."""
        frames = [block.rows for key in keys if (block := self.get(key, _Rows))]
        if not frames:
            return schema.to_frame()
        if len(frames) == 1 and frames[0].schema == schema:
            return frames[0]
        return pl.concat([schema.to_frame(), *frames], how="diagonal")[schema.names()]

    def drop(self, prefix: str) -> None:
        for key in list(self.state.keys(prefix)):
            self.state.delete(key)

    def count(self, name: str) -> int:
        block = self.get(f"count/{name}", _Count)
        return block.count if block else 0

    def next(self, name: str) -> int:
        """Add one to a count, and return it."""
        count = self.count(name) + 1
        self.put(f"count/{name}", _Count(count))
        return count
