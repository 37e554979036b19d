"""A decided run on its way out: its messages about MPANs in slices, and then its totals and manifest together."""

from collections.abc import Iterator
from datetime import UTC, datetime

from mhhs.blocks import Output
from mhhs.runs.pieces import in_pieces
from mhhs.runs.publication import Opening
from mhhs.streaming.hosts.dip import OutputEncoder
from mhhs.streaming.kafka.assignment import Assignment, ShortTransaction
from mhhs.streaming.kafka.writer import RecordBatch
from mhhs.streaming.topics import completed
from mhhs.streaming.topics.run_state import RunProgress


class Publishing:
    """`progress` must commit with each slice. One that is made again from it goes on where the last left off."""

    def __init__(
        self,
        assignment: Assignment,
        encoder: OutputEncoder,
        opening: Opening,
        outputs: Iterator[Output],
        progress: RunProgress,
    ) -> None:
        self._assignment, self._encoder, self._progress = assignment, encoder, progress
        self._pieces = enumerate(in_pieces(outputs))
        progress.dated = progress.dated or opening.run_at or datetime.now(UTC)
        self._outbox = encoder.outbox(
            {**vars(opening.run), "run_at": progress.dated, "period_minutes": opening.minutes}
        )
        self.status: str | None = None
        """Of the manifest, once the last slice has been made."""

    def next_slice(self) -> list[RecordBatch]:
        """It is empty if all the time went on passing what is already published."""
        some, progress = ShortTransaction(), self._progress
        while not (some.is_full or self.status):
            number, piece = next(self._pieces)
            if isinstance(piece, list):
                some.add(self._encoder.records(piece, self._outbox))
                self.status = piece[-1][1]["status"].item()
            elif number >= progress.pieces:
                some.add(self._encoder.records([piece], self._outbox))
                progress.pieces += 1
                progress.sent += len(piece[1]) * (piece[0] != "findings")
            elif self._outbox and piece[0] == "findings":
                self._outbox.add(*piece)
        cluster, starts = self._assignment.cluster, dict(progress.starts)
        places = cluster.places(*{records.name for records in some.records}.intersection(completed.REPORTS))
        if new := sorted(set(places) - starts.keys()):
            progress.starts = [*progress.starts, *cluster.ends(new).items()]
        return some.records

    def within_transaction(self, records: list[RecordBatch]) -> Iterator[RecordBatch]:
        """The manifest is written when Kafka has all the rest, and says where that lies."""
        starts = dict(self._progress.starts)
        for each in records:
            is_manifest = each.name == "manifests"
            yield completed.with_ranges(each, starts, self._assignment.ends_so_far([*starts])) if is_manifest else each
