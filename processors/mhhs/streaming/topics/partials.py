"""The partials topic: each ledger partition's totals for a run, then a mark that it has sent them all."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from confluent_kafka import Message

from mhhs.blocks import Assembler
from mhhs.protocol.runs import MpanReports, Partial, PartitionTotals
from mhhs.streaming.kafka.reader import header_of
from mhhs.streaming.kafka.writer import RecordBatch

PLACE = ("partials", 0)


def records_of(partial: Partial) -> Iterator[RecordBatch]:
    yield RecordBatch.of_block("partials", 0, partial.run.key, partial)
    if isinstance(partial, PartitionTotals):
        yield RecordBatch("partials", [partial.run.key.encode()], [None], 0, {"done": str(partial.partition).encode()})


class PartialsBuffer:
    """The partials of the open runs, held compressed until a run has them from every partition."""

    def __init__(self, partitions: int) -> None:
        self._partitions = partitions
        self._parts: dict[str, list[bytes]] = defaultdict(list)
        self._done: dict[str, set[bytes | None]] = defaultdict(set)

    def add(self, messages: Iterable[Message], open_runs: set[str]) -> None:
        for message in messages:
            run = (message.key() or b"").decode(errors="replace")
            if run not in open_runs:
                continue
            if part := message.value():
                self._parts[run].append(part)
            else:
                self._done[run].add(header_of(message, "done"))

    def is_whole(self, run: str) -> bool:
        return len(self._done[run]) == self._partitions

    def take(self, run: str) -> Iterator[Partial]:
        del self._done[run]
        return filter(None, map(Assembler[Partial](PartitionTotals, MpanReports).add, self._parts.pop(run)))
