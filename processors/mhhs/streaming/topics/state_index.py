"""Where each value of the run state lies in its topic, so that a reader fetches only what it needs.

The index is a B-tree whose pages are records of the same topic. A transaction writes its changes, then the pages that
they touch, and last the root. A reader looks back from the end for the root, and notes any change that it passes on the
way. So a topic with no index, such as release 0.1's or one that was just restored, is read through once.
"""

from bisect import bisect_right
from collections.abc import Iterator, Mapping
from itertools import chain
from operator import itemgetter
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from mhhs.errors import ServiceError, StoredDataError
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.picker import Picker
from mhhs.streaming.kafka.reader import offset_of, read_between
from mhhs.streaming.kafka.writer import RecordBatch
from mhhs.streaming.topics.state_records import INDEX, PLACE, joined, key_and_index, piece_count, piece_key, records_of

FORMAT_VERSION = 1
PAGE_ENTRIES = 128

_ROOT = f"{INDEX}{FORMAT_VERSION}/root"


class CompactedError(StoredDataError):
    """The index is so old that compaction has removed a record which it names."""


class _Entry(NamedTuple):
    key: str
    """In a branch, the least key of the page below."""
    offset: int
    """Offsets are unknown until they are written. So within one transaction, this counts back from the page's own."""
    number: int
    """In a leaf, how many pieces the value has. In a branch, the number of the page below."""


_Changes = Mapping[str, _Entry | None]


class _Page(msgspec.Struct, omit_defaults=True):
    entries: list[_Entry] = []
    height: int = 0
    topic_id: str = ""
    """Of a root, since offsets mean nothing in a copy of the topic."""
    pages_made: int = 0

    def lying_at(self, own: int) -> "_Page":
        entries = [entry._replace(offset=own + entry.offset) if entry.offset < 0 else entry for entry in self.entries]
        return replace(self, entries=entries)

    def child_for(self, key: str) -> int:
        return max(0, bisect_right(self.entries, key, key=itemgetter(0)) - 1)


class _Transaction:
    """The records of one transaction. Until it commits, an entry for the nth of them has the offset `~n`."""

    def __init__(self) -> None:
        self.batches: list[RecordBatch] = []
        self.pages: dict[int, _Page] = {}
        self.length = 0

    def add(self, records: RecordBatch) -> int:
        self.batches.append(records)
        self.length += len(records.keys)
        return ~(self.length - len(records.keys))

    def add_page(self, key: str, page: _Page) -> int:
        entries = [it._replace(offset=~it.offset - self.length) if it.offset < 0 else it for it in page.entries]
        self.pages[self.length] = page = replace(page, entries=entries)
        return self.add(records_of(key, msgspec.json.encode(page)))


class StateIndex:
    """The state as it was at an offset. The one writer moves it on with `records` and `committed`."""

    def __init__(self, cluster: Cluster, end: int) -> None:
        self._picker = Picker(cluster, PLACE)
        self._pages: dict[int, _Page] = {}
        self._root = _Page(topic_id=cluster.identity("run_state"))
        self._since_root: dict[str, _Entry | None] = {}
        self._writing = _Transaction()
        span = 4
        while end and not self._look_back(cluster, start := max(0, end - span), end):
            end, span = start, 8 * span

    def get(self, key: str) -> bytes | None:
        return self._value(key, entry.offset, entry.number) if (entry := self._find(key)) else None

    def keys(self, prefix: str) -> list[str]:
        later = (key for key, entry in self._since_root.items() if entry and key.startswith(prefix))
        return [*(key for key in self._keys_in(self._root, prefix) if key not in self._since_root), *later]

    def records(self, changes: Mapping[str, bytes | None]) -> list[RecordBatch]:
        """They must be written to the topic one after another, with no others among them."""
        self._writing, moved = _Transaction(), dict(self._since_root)
        for key, value in changes.items():
            records = records_of(key, value, old.number if (old := self._find(key)) else 1)
            offset = self._writing.add(records)
            moved[key] = _Entry(key, offset, piece_count(first)) if (first := records.values[0]) else None
        entries, height = self._changed(self._root, moved), self._root.height
        while len(entries) > PAGE_ENTRIES:
            entries, height = self._written(entries, height, None), height + 1
        self._writing.add_page(_ROOT, replace(self._root, entries=entries, height=height if entries else 0))
        return self._writing.batches

    def committed(self, end: int) -> None:
        """`end` is the offset just past the last of the `records`. It is checked, as later pages are built on it."""
        root = self._picker.at(end - 1)
        if root is None or [root.value()] != self._writing.batches[-1].values:
            raise ServiceError(f"the run state's index is not at offset {end - 1}, so it is looked for again.")
        first = end - self._writing.length
        self._pages |= {first + n: page.lying_at(first + n) for n, page in self._writing.pages.items()}
        self._root, self._since_root, self._writing = self._pages.pop(end - 1), {}, _Transaction()

    def _look_back(self, cluster: Cluster, start: int, end: int) -> bool:
        """Whether there is a root among these offsets."""
        changes: dict[str, _Entry | None] = {}
        found = False
        for message in chain.from_iterable(read_between(cluster, {PLACE: start}, {PLACE: end}, limit=100)):
            (key, index), piece, offset = key_and_index(message.key()), message.value(), offset_of(message)
            if key == _ROOT and (root := _decoded(joined(key, [piece]), offset)).topic_id == self._root.topic_id:
                self._root, changes, found = root, {}, True
            elif index == 0 and not key.startswith(INDEX):
                changes[key] = _Entry(key, offset, piece_count(piece)) if piece else None
        self._since_root = changes | self._since_root
        return found

    def _find(self, key: str) -> _Entry | None:
        if key in self._since_root:
            return self._since_root[key]
        page = self._root
        while page.height:
            page = self._below(page.entries[page.child_for(key)])
        return next((entry for entry in page.entries if entry.key == key), None)

    def _keys_in(self, page: _Page, prefix: str) -> Iterator[str]:
        first = page.child_for(prefix)
        for at, entry in enumerate(page.entries[first:], first):
            if page.height and (at == first or entry.key.startswith(prefix)):
                yield from self._keys_in(self._below(entry), prefix)
            elif entry.key.startswith(prefix):
                yield entry.key

    def _below(self, entry: _Entry) -> _Page:
        if entry.offset not in self._pages:
            self._pages[entry.offset] = _decoded(self._value(_page_key(entry.number), entry.offset, 1), entry.offset)
        return self._pages[entry.offset]

    def _value(self, key: str, offset: int, pieces: int) -> bytes:
        found = []
        for index in range(pieces):
            if (message := self._picker.at(offset + index)) is None or message.key() != piece_key(key, index):
                raise CompactedError(f"the run-state topic lacks {key!r} at offset {offset}. Restore from a backup.")
            found.append(message.value())
        return joined(key, found)

    def _changed(self, page: _Page, changes: _Changes) -> list[_Entry]:
        """A page's entries after these changes, however many that is. The pages below it are written."""
        if not page.height:
            return sorted(filter(None, {**{entry.key: entry for entry in page.entries}, **changes}.values()))
        shares: list[dict[str, _Entry | None]] = [{} for _ in page.entries]
        for key, change in changes.items():
            shares[page.child_for(key)][key] = change
        entries = []
        for entry, share in zip(page.entries, shares, strict=True):
            if share:
                entries += self._written(self._changed(self._below(entry), share), page.height - 1, entry.number)
                del self._pages[entry.offset]
            else:
                entries.append(entry)
        return entries

    def _written(self, entries: list[_Entry], height: int, number: int | None) -> list[_Entry]:
        """An entry for each page that these fill. The first keeps its number, so that compaction drops the old one."""
        if not entries and number:
            self._writing.add(records_of(_page_key(number), None))
        count, written = -(-len(entries) // PAGE_ENTRIES), []
        for index in range(count):
            if index or not number:
                number = self._root.pages_made = self._root.pages_made + 1
            share = entries[index * len(entries) // count : (index + 1) * len(entries) // count]
            written.append(
                _Entry(share[0].key, self._writing.add_page(_page_key(number), _Page(share, height)), number)
            )
        return written


def _page_key(number: int) -> str:
    return f"{INDEX}{FORMAT_VERSION}/{number}"


def _decoded(value: bytes, offset: int) -> _Page:
    return msgspec.json.decode(value, type=_Page).lying_at(offset)
