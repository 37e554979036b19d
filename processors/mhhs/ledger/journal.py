"""Every accepted span of one day, held or since displaced, in small pages that are only ever added.

An entry is known by its page and row, as one number. It points to the MPAN's entry before it, so an MPAN's day is
read by following a chain from its latest entry. Values are stored as 16-bit words, low word first.
"""

from itertools import pairwise

import numpy as np

from mhhs.columns.arrays import Array, Ints, offsets, ranges, run_starts, stable_order, taken_ranges
from mhhs.columns.spans import Spans
from mhhs.ledger.storage.pages import PageStore
from mhhs.rules.days import SettlementDay

PAGE_ENTRIES = 64
TAGS = ("flag", "quantity", "sender", "dispute_id", "sent_at", "received_at")

_ENTRY = np.dtype(
    [
        *(("previous", "<u4"), ("first_word", "<u2"), ("first_index", "<u2"), ("count", "<u2"), ("width", "u1")),
        *(("flag", "u1"), ("quantity", "u1"), ("sender", "<u4"), ("dispute_id", "<u4")),
        *(("sent_at", "<i8"), ("received_at", "<i8")),
    ]
)
_PAGES_AT_ONCE = 128


class Journal:
    def __init__(self, store: PageStore, name: str, day: SettlementDay, end: int = PAGE_ENTRIES) -> None:
        self._store, self._day = store, day
        self._entries, self._words = f"{name}/entries", f"{name}/words"
        self.end = end
        """The next entry's number. Page 0 is left empty, so that entry 0 can mean none."""

    def append(self, spans: Spans, latest: Array) -> Ints:
        """Add spans, grouped by `owner`, after each owner's `latest` entry. Returns their numbers."""
        numbers = self.end + np.arange(len(spans))
        highest = spans.highest_wh
        width = 1 + (highest >= 1 << 16) + (highest >= 1 << 32).astype(np.int64)
        first_word = np.cumsum(width * spans.count) - width * spans.count
        words = _as_words(spans, width)

        pages = -(-len(spans) // PAGE_ENTRIES)
        page_starts = first_word[::PAGE_ENTRIES]
        padded = np.zeros(pages * PAGE_ENTRIES, _ENTRY)
        entries = padded[: len(spans)]
        entries["previous"] = np.where(run_starts(spans["owner"]), latest[spans["owner"]], numbers - 1)
        entries["first_word"] = first_word - np.repeat(page_starts, PAGE_ENTRIES)[: len(spans)]
        entries["first_index"] = self._day.index(spans.first_end)
        entries["count"], entries["width"] = spans.count, width
        for tag in TAGS:
            entries[tag] = spans[tag]

        page_bounds = pairwise([*page_starts.tolist(), len(words)])
        first_page = self.end // PAGE_ENTRIES
        by_byte = padded.view(np.uint8).reshape(pages, PAGE_ENTRIES, -1).transpose(0, 2, 1).reshape(pages, -1)
        self._store.put_pages(self._entries, enumerate((page.tobytes() for page in by_byte), first_page))
        self._store.put_pages(self._words, enumerate((words[at:end].tobytes() for at, end in page_bounds), first_page))
        self.end += pages * PAGE_ENTRIES
        return numbers

    def read(self, latest: Array, end: int) -> Spans:
        """The chains from these entries, without any from `end` on. A span's `owner` is its place in `latest`."""
        owner, number, entries = self._chains(latest)
        wanted = np.flatnonzero(number < end)
        wanted = wanted[np.argsort(number[wanted], kind="stable")]
        owner, number, entries = owner[wanted], number[wanted], entries.take(wanted, axis=0).view(_ENTRY).ravel()
        count = entries["count"].astype(np.int64)
        wh, bounds = np.empty(count.sum(), np.int64), offsets(count)
        page_starts = np.flatnonzero(run_starts(number // PAGE_ENTRIES))
        for first, last in pairwise([*page_starts[::_PAGES_AT_ONCE].tolist(), len(number)]):
            self._read_values(number[first:last], entries[first:last], wh[bounds[first] : bounds[last]])
        return Spans(
            self._day.period_ends[entries["first_index"]],
            np.full(len(number), self._day.step),
            count,
            wh,
            {"owner": owner, "entry": number} | {tag: entries[tag].copy() for tag in TAGS},
        )

    def _chains(self, latest: Array) -> tuple[Ints, Ints, Array]:
        """Each entry's owner, its number, and a row of its bytes."""
        owner = np.flatnonzero(latest)
        number = latest[owner].astype(np.int64)
        links = [(owner[:0], number[:0], np.zeros((0, _ENTRY.itemsize), np.uint8))]
        seen: dict[int, bytes] = {}
        while len(number):
            pages, which = np.unique(number // PAGE_ENTRIES, return_inverse=True)
            unseen = [page for page in pages.tolist() if page not in seen]
            found = seen | dict(zip(unseen, self._store.pages(self._entries, unseen), strict=True))
            seen = {page: found[page] for page in pages.tolist()}
            by_byte = np.frombuffer(b"".join(seen.values()), np.uint8).reshape(len(pages), -1, PAGE_ENTRIES)
            elsewhere = []
            while len(number):  # follow each chain for as long as it stays in its page
                entries = np.ascontiguousarray(by_byte[which, :, number % PAGE_ENTRIES])
                links.append((owner, number, entries))
                previous = entries.view(_ENTRY)["previous"].ravel().astype(np.int64)
                stays = previous // PAGE_ENTRIES == pages[which]
                leaves = ~stays & (previous > 0)
                elsewhere.append((owner[leaves], previous[leaves]))
                owner, number, which = owner[stays], previous[stays], which[stays]
            owner, number = (np.concatenate(column) for column in zip(*elsewhere, strict=True))
        owner, number, entries = (np.concatenate(column) for column in zip(*links, strict=True))
        return owner, number, entries

    def _read_values(self, number: Ints, entries: Array, wh: Ints) -> None:
        starts_page = run_starts(number // PAGE_ENTRIES)
        pages, which = number[starts_page] // PAGE_ENTRIES, np.cumsum(starts_page) - 1
        data = self._store.pages(self._words, pages.tolist())
        words = np.frombuffer(b"".join(data), "<u2")
        page_starts = np.cumsum([0, *map(len, data)]) // 2
        first_word, count = page_starts[which] + entries["first_word"], entries["count"].astype(np.int64)
        # Most entries follow on from the one before, and are copied with it.
        follows_on = np.append(False, first_word[1:] == (first_word + count)[:-1])
        starts, stops = first_word[~follows_on].tolist(), (first_word + count)[~np.roll(follows_on, -1)].tolist()
        np.concatenate([words[start:stop] for start, stop in zip(starts, stops, strict=True)], out=wh)
        for place in range(1, entries["width"].max()):
            wide = entries["width"] > place
            high = words[ranges((first_word + place * count)[wide], count[wide])].astype(np.int64)
            wh[ranges((np.cumsum(count) - count)[wide], count[wide])] += high << 16 * place


def _as_words(spans: Spans, width: Ints) -> Array:
    """The low word of each value, with the higher words of a wide span put in straight after its low ones."""
    words, rows = [spans.wh.astype("<u2")], [np.arange(len(spans))]
    for place in range(1, width.max()):
        rows.append(np.flatnonzero(width > place))
        words.append((spans.take(rows[-1]).wh >> 16 * place).astype("<u2"))
    row = np.concatenate(rows)
    return taken_ranges(np.concatenate(words), offsets(spans.count[row]), stable_order(row))
