"""The ledger: one deterministic state machine for each partition. Its state and output depend on its records alone."""

from collections.abc import Iterable, Iterator
from datetime import date
from pathlib import Path

from mhhs.barriers import RunningTotals, Totals
from mhhs.blocks import Block, Output
from mhhs.errors import StoredDataError
from mhhs.ledger import answers
from mhhs.ledger.annual import annual_consumption
from mhhs.ledger.answers.by_mpan import requested_consumption
from mhhs.ledger.disconnections import disconnection_totals
from mhhs.ledger.partials import partials
from mhhs.ledger.partition import Cut, Partition
from mhhs.ledger.store import Store
from mhhs.readings import Readings
from mhhs.rules import findings
from mhhs.rules.codes import ANNUAL_CONSUMPTION

COMMIT_AFTER_ROWS = 2_000_000
"""A commit rewrites the changed pages of the indexes and aggregates, so it pays to replay this much instead."""


class Ledger:
    def __init__(self, path: Path, partition: int, partitions: int, durable: bool = True) -> None:
        self._number = partition
        self._store = Store(Path(path), durable)
        try:
            self._check_partition([partition, partitions])
            self._partition = Partition(self._store)
            self.position: int = self._store.fact("position", 0)
            """The offset of the first record that the last commit did not include."""
        except BaseException:
            self._store.close()
            raise
        self._uncommitted_rows = 0

    @property
    def wants_commit(self) -> bool:
        return self._uncommitted_rows >= COMMIT_AFTER_ROWS

    def apply(self, block: Block, offset: int, quiet: bool = False) -> Iterable[Output | Block]:
        """Take one record. What it gives must be read to the end before the next, since a run's answer is lazy."""
        partition = self._partition
        self._uncommitted_rows += max(1000, len(block.arrays.get("mpan", ())))
        match block.kind:
            case "readings":
                rejections = partition.take_readings(Readings.of(block))
                return [] if quiet else [("rejections", rows) for rows in rejections]
            case "barrier":
                cut = partition.take_barrier(block, offset)
                return [] if quiet or cut is None else self._partials(cut)
            case "consumption_request":
                return [] if quiet else requested_consumption(partition, block)
            case "registrations":
                partition.take_registrations(block)
            case "parameters":
                partition.take_parameters(block.tables["rows"])
            case "participants":
                partition.take_participants(block.tables["rows"])
            case "counts":
                partition.tallies.update(block.facts)
            case "forget":
                keep = {date.fromisoformat(day) for day in block.facts["keep"]}
                partition.shelf.forget(date.fromisoformat(block.facts["before"]), keep)
            case unknown:
                raise StoredDataError(f"the ledger topic holds a record of kind {unknown!r}. Upgrade mhhs.")
        return []

    def answer(self, question: Block) -> Iterator[Block]:
        return answers.answer(self._partition, question)

    def commit(self, position: int) -> None:
        """Make everything applied so far durable, together with the offset at which to go on."""
        self._partition.save()
        self._store.put_fact("position", position)
        self._store.commit()
        self.position, self._uncommitted_rows = position, 0

    def snapshot(self, to: Path) -> None:
        """Copy the store to a new file, which opens as a ledger at `position`. Commit first."""
        if self._uncommitted_rows:
            raise RuntimeError("a snapshot was asked for with records applied and not committed")
        self.commit(self.position)
        self._store.copy_to(to)

    def close(self) -> None:
        """Whatever is not committed is dropped."""
        self._store.close()

    def _check_partition(self, wanted: list[int]) -> None:
        stored = self._store.fact("partition")
        if stored is None:
            self._store.put_fact("partition", wanted)
            self._store.commit()
        elif stored != wanted:
            raise StoredDataError(
                f"{self._store.path} holds partition {stored[0]} of {stored[1]}, and was opened as {wanted[0]} of "
                f"{wanted[1]}. The ledger's partition count cannot change in place: see docs/operations.md."
            )

    def _partials(self, cut: Cut) -> Iterator[Block]:
        facts = {"run": cut.barrier.run.key, "partition": self._number, "offset": cut.offset}
        totals = RunningTotals()
        for part in self._work(cut):
            if isinstance(part, Block):
                yield Block(part.kind, facts | {"last": False}, part.tables)
            else:
                totals.add(part)
        last = totals.sum().block()
        yield Block(last.kind, facts | {"last": True}, last.tables, last.arrays)

    def _work(self, cut: Cut) -> Iterator[Block | Totals]:
        partition, standing = self._partition, cut.barrier.standing
        shelf, day = partition.shelf, standing.day
        if cut.barrier.run.run == ANNUAL_CONSUMPTION:
            yield from annual_consumption(partition, standing)
            return
        if shelf.is_forgotten(day.date):
            yield Totals(findings=findings.listed([findings.day_dropped(day.date)]))
            return
        other_lengths = [other for other in shelf.days if other.date == day.date and other != day]
        found = [findings.other_period_length(other, shelf.held_wh(other)) for other in other_lengths]
        for event in standing.events:
            if shelf.is_forgotten(event.reference_day.date):
                found.append(findings.event_left_out(event.event_id, "Retention has dropped the reference day."))
        yield Totals(findings=findings.listed(found))
        yield from partials(partition.view(day), cut.barrier)
        yield from disconnection_totals(partition.view, standing, partition.views_at_closure(cut))
