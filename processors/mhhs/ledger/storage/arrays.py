"""Arrays that live in memory and are saved a changed page at a time."""

from collections.abc import Sequence
from copy import copy

import numpy as np
from numpy.typing import DTypeLike

from mhhs.columns.arrays import Array, Ints
from mhhs.errors import StoredDataError
from mhhs.ledger.storage.pages import PageStore

PAGE_BYTES = 1 << 18


class Column:
    """A growing array. New rows are zero, and a page that was never changed is never stored."""

    def __init__(self, store: PageStore, name: str, dtype: DTypeLike, width: int | None = None) -> None:
        self._store, self._name = store, name
        self._saved_length = self._length = store.fact(name, int) or 0
        self._data = np.zeros((self._length, width) if width else self._length, dtype)
        self._page_rows = max(1, PAGE_BYTES // (self._data.itemsize * (width or 1)))
        self._changed: set[int] = set()
        for page, data in store.all_pages(name):
            rows = np.frombuffer(data, dtype).reshape(-1, *self._data.shape[1:])
            self._data[page * self._page_rows :][: len(rows)] = rows

    def __len__(self) -> int:
        return self._length

    @property
    def values(self) -> Array:
        """The rows. Whoever writes to them calls `touch`."""
        return self._data[: self._length]

    def for_a_reader(self, *, only_grows: bool) -> "Column":
        """The rows as they are now, never to be saved. Those that will not change are shared."""
        other = copy(self)
        other._data, other._changed = self.values if only_grows else self.values.copy(), set()
        return other

    def grow_to(self, length: int) -> None:
        if length > len(self._data):
            grown = np.zeros((max(length, len(self._data) * 3 // 2), *self._data.shape[1:]), self._data.dtype)
            grown[: self._length] = self.values
            self._data = grown
        self._length = max(self._length, length)

    def append(self, rows: Array) -> Ints:
        """Add rows at the end, and return their numbers."""
        first, end = self._length, self._length + len(rows)
        self.grow_to(end)
        self._data[first:end] = rows
        self._changed.update(range(first // self._page_rows, -(-end // self._page_rows)) if len(rows) else ())
        return np.arange(first, end)

    def put(self, numbers: Array, rows: Array) -> None:
        self._data[numbers] = rows
        self.touch(numbers)

    def replace(self, rows: Array) -> None:
        """With as many rows, which are at least as wide."""
        self._data, self._page_rows = rows, max(1, PAGE_BYTES // (rows.itemsize * rows.shape[1]))
        self.touch(np.arange(len(rows)))

    def touch(self, numbers: Array) -> None:
        self._changed.update(np.flatnonzero(np.bincount(numbers // self._page_rows)).tolist())

    def save(self) -> None:
        if self._changed:
            size = self._page_rows
            pages = ((page, self.values[page * size :][:size].tobytes()) for page in sorted(self._changed))
            self._store.put_pages(self._name, pages, replaceable=True)
            self._changed.clear()
        if self._saved_length != self._length:
            self._store.put_fact(self._name, self._length)
            self._saved_length = self._length


class DistinctRows:
    """Gives each distinct row of numbers a number of its own, for good.

    The names of its columns are stored with it. So a release that has more columns opens it, with zeros in those.
    """

    def __init__(self, store: PageStore, name: str, columns: Sequence[str], unnamed: Sequence[str]) -> None:
        """`unnamed` are the columns of rows that were stored without names, by release 0.1."""
        stored = store.fact(f"{name}/columns", list[str]) or list(unnamed if store.fact(name, int) else columns)
        if unknown := set(stored) - set(columns):
            raise StoredDataError(
                f"{store.path} has items that this release lacks: {', '.join(unknown)}. Upgrade mhhs."
            )
        self.column = Column(store, name, np.int32, len(stored))
        if stored != list(columns):
            old = dict(zip(stored, self.column.values.T, strict=True))
            none = np.zeros(len(self.column), np.int32)
            self.column.replace(np.column_stack([old.get(column, none) for column in columns]))
        self._store, self._name, self._columns, self._width = store, name, list(columns), len(columns)
        self._numbers = {key: number for number, key in enumerate(self._keys(self.column.values))}

    def for_a_reader(self) -> "DistinctRows":
        other = copy(self)
        other.column, other._numbers = self.column.for_a_reader(only_grows=False), dict(self._numbers)
        return other

    def numbers(self, rows: Array) -> Ints:
        known, before = self._numbers, len(self._numbers)
        numbers = np.array([known.setdefault(key, len(known)) for key in self._keys(rows)], np.int64)
        if len(known) > before:
            self.column.grow_to(len(known))
            self.column.put(numbers[numbers >= before], rows[numbers >= before])
        return numbers

    def save(self) -> None:
        self.column.save()
        self._store.put_fact(f"{self._name}/columns", self._columns)

    def _keys(self, rows: Array) -> list[bytes]:
        keys: list[bytes] = np.ascontiguousarray(rows, np.int32).view(f"V{4 * self._width}").ravel().tolist()
        return keys
