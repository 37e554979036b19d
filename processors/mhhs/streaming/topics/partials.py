"""The partials topic: each ledger partition's totals for a run, then a mark that it has sent them all."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from confluent_kafka import Message

from mhhs.blocks import Assembler, Block
from mhhs.streaming.kafka.reader import header_of
from mhhs.streaming.kafka.writer import RecordBatch

PLACE = ("partials", 0)


def records_of(partial: Block) -> Iterator[RecordBatch]:
    run = partial.facts["run"]
    yield RecordBatch.of_block("partials", 0, run, partial)
    if partial.facts["last"]:
        yield RecordBatch("partials", [run.encode()], [None], 0, {"done": str(partial.facts["partition"]).encode()})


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

    def take(self, run: str) -> Iterator[Block]:
        del self._done[run]
        return filter(None, map(Assembler().add, self._parts.pop(run)))
