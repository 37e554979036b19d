"""A partition's reply to a barrier or a question: blocks, over any number of transactions, and then a mark.

A worker that takes a partition over may begin a reply again. So a reply counts only once its mark has come, and only
from its last beginning.
"""

import struct
import tempfile
from collections.abc import Iterator, Mapping
from typing import IO, Generic

from mhhs.blocks import AnyBlock, Assembler, Block, to_parts
from mhhs.streaming.kafka.writer import RecordBatch

_IN_MEMORY_BYTES = 4 << 20
_LENGTH = struct.Struct("<I")


class Reply:
    """Makes the records of one reply."""

    def __init__(self, topic: str, key: bytes | None, partition: int, has_begun: bool = False) -> None:
        self._topic, self._key, self._partition, self._has_begun = topic, key, str(partition).encode(), has_begun

    def block(self, block: Block, **headers: bytes) -> list[RecordBatch]:
        parts = to_parts(block)
        return self._begun(RecordBatch(self._topic, [self._key] * len(parts), parts, 0, headers | self._from))

    def end(self) -> list[RecordBatch]:
        return self._begun(self.mark(done=self._partition))

    def mark(self, **headers: bytes) -> RecordBatch:
        return RecordBatch(self._topic, [self._key], [None], 0, headers)

    @property
    def _from(self) -> dict[str, bytes]:
        return {"from": self._partition}

    def _begun(self, records: RecordBatch) -> list[RecordBatch]:
        had_begun, self._has_begun = self._has_begun, True
        return [records] if had_begun else [self.mark(begun=self._partition), records]


class Replies(Generic[AnyBlock]):
    """The replies to one barrier or question. They wait compressed, and on disk if they are large."""

    def __init__(self, *kinds: type[AnyBlock]) -> None:
        self.done: list[int] = []
        """The partitions whose replies are whole."""
        self._kinds = kinds
        self._files: dict[int, IO[bytes]] = {}

    def add(self, headers: Mapping[str, bytes], value: bytes | None) -> None:
        if "from" in headers:
            self.add_part(int(headers["from"]), value or b"")
        elif "begun" in headers and int(headers["begun"]) not in self.done:
            self.drop(int(headers["begun"]))
        elif "done" in headers and int(headers["done"]) not in self.done:
            self.done.append(int(headers["done"]))

    def add_part(self, partition: int, part: bytes) -> None:
        if partition not in self.done:
            if partition not in self._files:
                self._files[partition] = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
            self._files[partition].write(_LENGTH.pack(len(part)) + part)

    def blocks(self, partition: int) -> Iterator[AnyBlock]:
        """Of a whole reply."""
        if file := self._files.get(partition):
            file.seek(0)
            assembler = Assembler(*self._kinds)
            while length := file.read(_LENGTH.size):
                if block := assembler.add(file.read(*_LENGTH.unpack(length))):
                    yield block

    def drop(self, *partitions: int) -> None:
        """These partitions' blocks, or all."""
        for partition in partitions or list(self._files):
            if file := self._files.pop(partition, None):
                file.close()
