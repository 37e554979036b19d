"""A folder's files of DIP messages, read on all cores if they are large."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import NamedTuple

from mhhs.formats.dip.file_batches import BatchRead, Part, batches, read_batch
from mhhs.formats.dip.files import Split, split
from mhhs.formats.dip.inbox import listed
from mhhs.formats.folder.listing import FolderEntry
from mhhs.formats.folder.packing import packed
from mhhs.formats.folder.spans import spans_of_messages
from mhhs.formats.folder.summary import BadRow, Summary
from mhhs.formats.wording import some
from mhhs.processes import helpers_worth_having, results_of

SHARED_FROM_BYTES = 300_000_000
"""With less, helpers would spend much of their time on starting."""

_NUMBERS_IN_BATCH = 1 << 32
_USUAL_EXPANSION = 10


class _Batch(NamedTuple):
    number: int
    parts: list[Part]
    require_reasons: bool


@dataclass
class DipFiles:
    summary: Summary
    require_reasons: bool
    _ignored: defaultdict[str, set[str]] = field(default_factory=lambda: defaultdict(set))

    def read(self, entries: Sequence[tuple[int, FolderEntry]]) -> Iterator[BatchRead]:
        """Of these numbered files, in order. Readings come as packed spans."""
        helpers = helpers_worth_having() * (sum(_likely_bytes(entry) for _, entry in entries) >= SHARED_FROM_BYTES)
        numbered = enumerate(batches(self._split(entries)))
        tasks = (_Batch(number, parts, self.require_reasons) for number, parts in numbered)
        with closing(results_of(_with_spans, tasks, helpers)) as results:
            for batch in results:
                self.summary.skip((BadRow(it.file, it.place, None, it.cause) for it in batch.bad), len(batch.bad))
                for file, interfaces in batch.ignored.items():
                    self._ignored[file] |= interfaces
                yield batch

    def warnings(self) -> Iterator[str]:
        files = defaultdict(list)
        for file, interfaces in self._ignored.items():
            files[listed(interfaces)].append(file)
        for which, names in files.items():
            whose = "its" if len(names) == 1 else "their"
            yield f"{some(names)}: {whose} {which} messages are not an input, and were ignored."

    def _split(self, entries: Sequence[tuple[int, FolderEntry]]) -> Iterator[tuple[int, Split]]:
        for number, entry in entries:
            with self.summary.recording_refusal():
                yield number, split(entry.path, entry.name)


def _likely_bytes(entry: FolderEntry) -> int:
    return entry.size * (_USUAL_EXPANSION if entry.name.lower().endswith(".gz") else 1)


def _with_spans(task: _Batch) -> BatchRead:
    batch = read_batch(task.parts, task.require_reasons)
    if (messages := batch.tables.get("readings")) is not None:
        batch.tables["readings"] = packed(spans_of_messages(messages, task.number * _NUMBERS_IN_BATCH))
    return batch
