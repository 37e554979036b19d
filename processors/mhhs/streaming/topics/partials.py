"""The partials topic: each ledger partition's reply to a run's barrier, and any request to abandon the run."""

from collections.abc import Iterator, Mapping

from mhhs import blocks
from mhhs.blocks import Assembler
from mhhs.protocol.runs import MpanReports, Partial, PartitionTotals, RunId
from mhhs.streaming.kafka.writer import RecordBatch
from mhhs.streaming.topics.replies import Replies, Reply

PLACE = ("partials", 0)


def reply_to(run: RunId, partition: int, has_begun: bool = False) -> Reply:
    return Reply("partials", run.key.encode(), partition, has_begun)


def records_of(reply: Reply, partial: Partial, share_done: float = 0.0) -> list[RecordBatch]:
    if isinstance(partial, PartitionTotals):
        return reply.block(partial, totals=b"yes") + reply.end()
    rows = sum(map(len, partial.reports.values()))
    return [*reply.block(partial), reply.mark(progress=f"{partial.partition} {rows} {share_done}".encode())]


def abandonment(run: RunId, reason: str) -> RecordBatch:
    return RecordBatch("partials", [run.key.encode()], [None], 0, {"abandon": reason.encode()})


class RunPartials:
    """What has come for one open run."""

    def __init__(self, partitions: int) -> None:
        self.abandoned_for: str | None = None
        self._partitions = partitions
        self._totals, self._reports = Replies(PartitionTotals), Replies(MpanReports)
        self._rows, self._shares = [0] * partitions, [0.0] * partitions
        self._unlabelled = Assembler[Partial](PartitionTotals, MpanReports)

    @property
    def is_whole(self) -> bool:
        return len(self._totals.done) == self._partitions

    @property
    def share_done(self) -> float:
        done = self._totals.done
        return sum(1 if number in done else share for number, share in enumerate(self._shares)) / self._partitions

    @property
    def mpan_rows(self) -> int:
        return sum(self._rows)

    def add(self, headers: Mapping[str, bytes], value: bytes | None) -> None:
        if reason := headers.get("abandon"):
            self.abandoned_for = reason.decode(errors="replace")
        elif progress := headers.get("progress"):
            partition, rows, share = progress.split()
            self._rows[int(partition)] += int(rows)
            self._shares[int(partition)] = float(share)
        elif not value:
            if begun := headers.get("begun"):
                self._rows[int(begun)] = 0
            self._totals.add(headers, None)
            self._reports.add(headers, None)
        elif "from" in headers:
            (self._totals if "totals" in headers else self._reports).add(headers, value)
        elif block := self._unlabelled.add(value):  # from release 0.1
            for part in blocks.to_parts(block):
                (self._totals if isinstance(block, PartitionTotals) else self._reports).add_part(block.partition, part)

    def totals(self) -> Iterator[PartitionTotals]:
        return (block for number in range(self._partitions) for block in self._totals.blocks(number))

    def reports(self) -> Iterator[MpanReports]:
        """Always in the same order."""
        return (block for number in range(self._partitions) for block in self._reports.blocks(number))

    def close(self) -> None:
        self._totals.drop()
        self._reports.drop()
