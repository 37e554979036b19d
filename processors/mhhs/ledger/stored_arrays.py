"""Arrays that live in memory and are saved a changed page at a time."""

import numpy as np
from numpy.typing import DTypeLike

from mhhs.columns.arrays import Array, Ints
from mhhs.ledger.store import Store

PAGE_BYTES = 1 << 18


class Column:
    """A growing array. New rows are zero, and a page that was never changed is never stored."""

    def __init__(self, store: Store, name: str, dtype: DTypeLike, width: int | None = None) -> None:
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

    def grow_to(self, length: int) -> None:
        if length > len(self._data):
            grown = np.zeros((max(length, len(self._data) * 3 // 2), *self._data.shape[1:]), self._data.dtype)
            grown[: self._length] = self.values
            self._data = grown
        self._length = max(self._length, length)

    def append(self, rows: Array) -> Ints:
        """Add rows at the end, and return their numbers."""
        numbers = np.arange(self._length, self._length + len(rows))
        self.grow_to(self._length + len(rows))
        self.put(numbers, rows)
        return numbers

    def put(self, numbers: Array, rows: Array) -> None:
        self._data[numbers] = rows
        self.touch(numbers)

    def touch(self, numbers: Array) -> None:
        self._changed.update(np.flatnonzero(np.bincount(numbers // self._page_rows)).tolist())

    def save(self) -> None:
        if self._changed:
            size = self._page_rows
            pages = ((page, self.values[page * size :][:size].tobytes()) for page in sorted(self._changed))
            self._store.put_pages(self._name, pages)
            self._changed.clear()
        if self._saved_length != self._length:
            self._store.put_fact(self._name, self._length)
            self._saved_length = self._length


class DistinctRows:
    """Gives each distinct row of numbers a number of its own, for good."""

    def __init__(self, store: Store, name: str, width: int) -> None:
        self.column = Column(store, name, np.int32, width)
        self._width = width
        self._numbers = {key: number for number, key in enumerate(self._keys(self.column.values))}

    def numbers(self, rows: Array) -> Ints:
        known, before = self._numbers, len(self._numbers)
        numbers = np.array([known.setdefault(key, len(known)) for key in self._keys(rows)], np.int64)
        if len(known) > before:
            self.column.grow_to(len(known))
            self.column.put(numbers[numbers >= before], rows[numbers >= before])
        return numbers

    def _keys(self, rows: Array) -> list[bytes]:
        keys: list[bytes] = np.ascontiguousarray(rows, np.int32).view(f"V{4 * self._width}").ravel().tolist()
        return keys
