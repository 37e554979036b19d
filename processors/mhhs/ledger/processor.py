"""The ledger: one deterministic state machine for each partition. Its state and output depend on its records alone."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

from mhhs.blocks import Output
from mhhs.errors import InputError, StoredDataError
from mhhs.ledger import answers
from mhhs.ledger.answers import live
from mhhs.ledger.answers.by_mpan import requested_consumption
from mhhs.ledger.partials import partials
from mhhs.ledger.partition import Partition
from mhhs.ledger.registry import Registry
from mhhs.ledger.slices import Slice, slices
from mhhs.ledger.split import Split
from mhhs.ledger.storage.pages import Fetch, PageStore
from mhhs.ledger.storage.pieces import PieceIndex
from mhhs.protocol.inputs import MessageCounts, PackedReadings, ParameterRows, ParticipantRows, RegistrationChanges
from mhhs.protocol.ledger_topic import ConsumptionRequest, Forget, LedgerRecord, Progress
from mhhs.protocol.questions import Answer, Question
from mhhs.protocol.runs import Barrier, Partial

COMMIT_AFTER_ROWS = 2_000_000
"""A commit rewrites the changed pages of the indexes and aggregates, so it pays to replay this much instead."""


class Ledger:
    def __init__(
        self,
        path: Path,
        partition: int,
        partitions: int,
        durable: bool = True,
        *,
        index: PieceIndex | None = None,
        scratch: bool | Path = False,
        fetch: Fetch | None = None,
        registry: Registry | None = None,
        temporary: bool = False,
    ) -> None:
        """`path` is the partition's folder. `PageStore` explains `index`, `scratch`, `fetch` and `temporary`.

        A reader may be given the writer's `registry`, which can be ahead of its index, since a cut hides later changes.
        """
        self._number, self._count = partition, partitions
        self.store = PageStore(Path(path), durable, index, scratch, fetch, temporary)
        try:
            self._check_partition((partition, partitions))
            self._partition = Partition(self.store, registry)
            self.position = self.store.fact("position", int) or 0
            """The offset of the first record that the last commit did not include."""
        except BaseException:
            self.store.close()
            raise
        self._uncommitted_rows = 0

    @property
    def wants_commit(self) -> bool:
        return self._uncommitted_rows >= COMMIT_AFTER_ROWS

    def apply(self, record: LedgerRecord, offset: int, quiet: bool = False) -> Iterable[Output | Partial]:
        """Take one record. What it gives must be read to the end before the next, since a run's answer is lazy."""
        partition = self._partition
        rows = len(record.mpan) if isinstance(record, PackedReadings | RegistrationChanges) else 0
        self._uncommitted_rows += max(1000, rows)
        match record:
            case PackedReadings():
                rejections = partition.take_readings(record.unpacked())
                return [] if quiet else [("rejections", each) for each in rejections]
            case Barrier():
                cut = partition.take_barrier(record, offset)
                return [] if quiet or cut is None else partials(partition, self._number, cut)
            case ConsumptionRequest(in_slices=True):
                partition.long_work.add_request(record, len(partition.registry.mpans))
            case ConsumptionRequest():
                return [] if quiet else requested_consumption(partition, record, record.mpans)
            case Progress():
                partition.long_work.note(record)
            case RegistrationChanges():
                partition.take_registrations(record)
            case ParameterRows():
                partition.parameters = partition.parameters.amended(record.rows)
            case ParticipantRows():
                partition.mpids |= dict(record.rows.select("dip_id", "mpid").rows())
            case MessageCounts():
                partition.tallies.update(messages=record.messages, reactive=record.reactive)
            case Forget():
                partition.days.forget(record.before, set(record.keep))
        return []

    def partials(self, barrier: Barrier, offset: int) -> Iterator[Partial]:
        """For a reader: the answer to a barrier that the writer took, with no input between it and this index."""
        return partials(self._partition, self._number, self._partition.cut_now(barrier, offset))

    def answer(self, question: Question[Answer]) -> Iterator[Answer]:
        return answers.answer(self._partition, question)

    @property
    def long_work(self) -> list[str]:
        """The names of the work that is left, from the oldest."""
        return list(self._partition.long_work.unfinished)

    def slices(self, work: str) -> Iterator[Slice]:
        """What is left of some long work. It moves on only when each slice's progress is applied."""
        return slices(self._partition, self._number, work)

    def registry_for_a_reader(self) -> Registry:
        return self._partition.registry.for_a_reader()

    def refresh_live_figures(self) -> Iterator[object]:
        """A day at each step, so that the `Live` question is then quick."""
        return live.refreshed(self._partition)

    def commit(self, position: int) -> None:
        """Make everything applied so far durable, together with the offset at which to go on."""
        self._partition.save()
        self.store.put_fact("position", position)
        self.store.commit()
        self.position, self._uncommitted_rows = position, 0

    def split_off(self, target: Path, partition: int, partitions: int) -> None:
        """Write a new store of one of the partitions into which this one divides, when there are a multiple as many."""
        assert partitions % self._count == 0 and partition % self._count == self._number
        if self.long_work:
            raise InputError(f"{self.long_work[0]} was under way. Take another backup when it has finished.")
        with closing(Ledger(target, partition, partitions, durable=False)) as new:
            Split(self._partition, new._partition, partition, partitions).copy()
            if partition == self._number:
                new._partition.tallies = self._partition.tallies
            new.commit(self.position)

    def close(self) -> None:
        """Whatever is not committed is dropped."""
        self.store.close()

    def _check_partition(self, wanted: tuple[int, int]) -> None:
        stored = self.store.fact("partition", tuple[int, int])
        if stored is None:
            self.store.put_fact("partition", wanted)
        elif stored != wanted:
            raise StoredDataError(
                f"{self.store.path} holds partition {stored[0]} of {stored[1]}, and was opened as {wanted[0]} of "
                f"{wanted[1]}. The ledger's partition count cannot change in place: see docs/operations.md."
            )
