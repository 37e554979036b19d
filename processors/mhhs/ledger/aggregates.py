"""A day's running totals: held energy and the count of held values, for each period and kind of value."""

import numpy as np
import polars as pl

from mhhs.columns.arrays import Array, Ints, add_to_ranges, numbered
from mhhs.columns.period_table import PeriodTable
from mhhs.columns.spans import Spans
from mhhs.ledger.index import SortedIndex
from mhhs.ledger.registry import UNNAMED_ITEMS, Registry
from mhhs.ledger.storage.arrays import Column, DistinctRows
from mhhs.ledger.storage.pages import PageStore
from mhhs.rules.codes import DE_ENERGISED, FLAGS
from mhhs.rules.days import SettlementDay
from mhhs.rules.holding import NO_FLAG
from mhhs.rules.registration import ITEMS, UNSET, Registrations
from mhhs.rules.validation import EXPORT, IMPORT, OTHER_QUANTITY

KIND_TAGS = ("profile", "flag", "quantity", "zero")

_OF_A_VALUE = ("flag", "disagrees", "zero")
_KIND_COLUMNS = (*ITEMS, *_OF_A_VALUE)
"""A kind of value is a row of numbers, in this order."""
_NOT_REPORTED_ON = _KIND_COLUMNS.index("data_service")
_FLAG_TEXTS = pl.Series("quality", [*FLAGS, *[None] * (NO_FLAG + 1 - len(FLAGS))], dtype=pl.String)


class Aggregates:
    """Totals are kept by registration items and flag, so new factors, shapes or classes need no rescan."""

    def __init__(self, store: PageStore, name: str, day: SettlementDay, registry: Registry) -> None:
        self._day, self._registry = day, registry
        self._kinds = DistinctRows(store, f"{name}/kinds", _KIND_COLUMNS, (*UNNAMED_ITEMS, *_OF_A_VALUE))
        self._wh = Column(store, f"{name}/wh", np.int64, day.periods)
        self._count_steps = Column(store, f"{name}/count_steps", np.int32, day.periods + 1)
        self._known_mixes = SortedIndex(np.zeros(0, np.int64))

    @property
    def size_bytes(self) -> int:
        return self._wh.values.nbytes * 2

    def add(self, placed: Spans, sign: int) -> None:
        """Put values in, or with a sign of −1 take them out. Each span has its `profile`."""
        placed = with_zeros_apart(placed, self._registry)
        row = self._rows_of(placed)
        for column in (self._wh, self._count_steps):
            column.grow_to(len(self._kinds.column))
            column.touch(row)
        accumulate(self._wh.values, self._count_steps.values, row, placed, self._day, sign)

    def cells(self) -> PeriodTable:
        keys = described(self._kinds.column.values, self._registry)
        return PeriodTable(keys, {"wh": self._wh.values, "count": counts(self._count_steps.values)})

    def save(self) -> None:
        for column in (self._kinds, self._wh, self._count_steps):
            column.save()

    def _rows_of(self, placed: Spans) -> Ints:
        """Spans with the same tags are of one kind, so each mix of tags is looked into only once."""
        first, which = numbered(mix := mix_of_tags(placed))
        rows = self._known_mixes.rows(mixes := mix[first])
        if (new := rows < 0).any():
            kinds = kinds_of({tag: placed[tag][first[new]] for tag in KIND_TAGS}, self._registry)
            kinds[:, _NOT_REPORTED_ON] = UNSET
            rows[new] = self._kinds.numbers(kinds)
            self._known_mixes.add(mixes[new], rows[new])
        return rows[which]


def mix_of_tags(placed: Spans) -> Ints:
    """One number for the `KIND_TAGS` of each span."""
    sizes = {"profile": np.iinfo(np.int32).max, "flag": NO_FLAG + 1, "quantity": OTHER_QUANTITY + 1, "zero": 2}
    mix: Ints = np.ravel_multi_index([placed[tag] for tag in sizes], tuple(sizes.values()))
    return mix


def with_zeros_apart(placed: Spans, registry: Registry) -> Spans:
    """Tag the zeros of de-energised MPANs, which are counted but not settled."""
    de_energised = registry.registrations(placed["profile"]).equals("status", DE_ENERGISED)
    placed = placed.tagged(zero=de_energised).singles(de_energised)
    return placed.tagged(zero=placed["zero"] & (placed.wh[placed.offset] == 0))


def kinds_of(placed: dict[str, Array], registry: Registry) -> Array:
    """For each span: its items, its flag, whether its quantity disagrees with the direction, and whether it is zero."""
    registration = registry.registrations(placed["profile"])
    disagrees = registration.disagrees(placed["quantity"] == IMPORT, placed["quantity"] == EXPORT)
    columns = {item: registration[item] for item in ITEMS} | placed | {"disagrees": disagrees}
    return np.column_stack([columns[name] for name in _KIND_COLUMNS]).astype(np.int32)


def described(kinds: Array, registry: Registry) -> pl.DataFrame:
    column = dict(zip(_KIND_COLUMNS, kinds.T, strict=True))
    items = Registrations(np.column_stack([column[item] for item in ITEMS]), registry.words).frame()
    marks = (pl.Series(name, column[name] != 0) for name in ("disagrees", "zero"))
    return items.hstack([_FLAG_TEXTS[column["flag"]], *marks])


def accumulate(wh: Array, count_steps: Array, row: Array, spans: Spans, day: SettlementDay, sign: int = 1) -> None:
    """Add each span to its row. A count is kept as its step from the period before, so a span changes it twice."""
    first = day.index(spans.first_end)
    add_to_ranges(wh.reshape(-1), row * day.periods + first, spans.bounds, spans.wh, sign)
    first_step = row * (day.periods + 1) + first
    np.add.at(count_steps.reshape(-1), first_step, np.int32(sign))
    np.add.at(count_steps.reshape(-1), first_step + spans.count, np.int32(-sign))


def counts(count_steps: Array) -> Array:
    return np.cumsum(count_steps[:, :-1], axis=1, dtype=np.int32)
