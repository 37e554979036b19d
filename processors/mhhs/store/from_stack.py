"""A stack's backup as a store's first delivery: what it had published, and then all the work that it had in hand."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from mhhs.backups.index import Log, Place, StackPart
from mhhs.backups.reading import Backup
from mhhs.backups.records import Record, batches, read_records
from mhhs.blocks import Assembler, Output
from mhhs.columns.arrays import Ints
from mhhs.errors import InputError
from mhhs.formats import messages as codec
from mhhs.formats.avro.registry import SchemaRegistry
from mhhs.formats.catalogue import frame_schema
from mhhs.formats.history import Step
from mhhs.formats.wording import agreeing
from mhhs.intake import Intake
from mhhs.local import EnginePositions
from mhhs.protocol.ledger_topic import LEDGER_RECORDS, Progress
from mhhs.protocol.runs import Partial, RunId
from mhhs.rules.days import instant
from mhhs.store.store import Store
from mhhs.streaming.kafka.groups import CHANGES, LEDGER, READINGS, RUNS
from mhhs.streaming.topics import completed, partials, run_state

_BATCH_BYTES = 16 << 20
_NOTES = {
    "expired": "{} <run|runs> had reports that Kafka no longer held. Those are missing from the results.",
    "dead": "{} dead <letter was|letters were> left out, as a store keeps none.",
    "unusable": "Warning: {} waiting <message|messages> could not be used, and <was|were> left out.",
}


class Decoding(NamedTuple):
    """The settings with which the stack's workers read messages."""

    registry: SchemaRegistry | None = None
    require_reasons: bool = False


class FromStack:
    """The store has the backup's run state and pieces already."""

    def __init__(self, store: Store, backup: Backup, stack: StackPart, decoding: Decoding) -> None:
        self._store, self._backup, self._decoding = store, backup, decoding
        self._logs = {log.place: log for log in stack.logs}
        self._committed = {group: dict(offsets) for group, offsets in stack.offsets.items()}
        self._read = run_state.ReadOffsets.of(store.state)
        self._counts = Counter[str]()

    def take_over(self) -> list[str]:
        """Returns remarks on what was left out."""
        store, index = self._store, self._backup.index
        ends = [self._logs["ledger", partition].end for partition in range(index.partitions)]
        store.memory.positions = EnginePositions(ends, received_at=index.received_by + 1)
        store.memory.ledgers, store.memory.has_calendar = list(index.ledgers), True
        store.state.delete(run_state.OFFSETS_KEY)
        for outputs in (self._published(), self._open_work(), self._waiting_input(), self._due_runs()):
            for name, messages in outputs:
                store.add(name, messages)
        self._counts["dead"] = sum(1 for log in self._of("dead_letters") for _ in self._records(log))
        notes = [agreeing(self._counts[kind], text) for kind, text in _NOTES.items() if self._counts[kind]]
        return ["Like the stack, the store makes only the runs of a calendar, of --day and of `mhhs trigger`.", *notes]

    def _published(self) -> Iterator[Output]:
        """Runs lie one after another in each report's log, so each log is read once."""
        for log in self._of("rejections"):
            yield from self._outputs(log.topic, self._records(log))
        cursors = {place: _Cursor(self._records(log)) for place, log in self._logs.items()}
        for record in self._records(self._logs[completed.MANIFESTS]):
            ranges = completed.ranges_in(record.headers)
            expired = {at.report for at in ranges if at.start < self._logs[at.report, at.partition].start}
            self._counts["expired"] += bool(expired)
            for at in ranges:
                if at.report not in expired:
                    yield from self._outputs(at.report, cursors[at.report, at.partition].between(at.start, at.end))
            yield from self._outputs("manifests", [record])

    def _open_work(self) -> Iterator[Output]:
        """The ledger's records since its snapshots, with the outputs that it had yet to give, and the open runs."""
        engine = self._store.engine
        answers = {run: partials.RunPartials(len(engine.ledgers)) for run in self._read.partials}
        for record in self._records(self._logs[partials.PLACE]):
            if (run := (record.key or b"").decode(errors="replace")) in answers:
                answers[run].add(record.headers, record.value)
        for number in range(len(engine.ledgers)):
            yield from self._rest_of_ledger(number, answers)
        for run, its in answers.items():
            if its.abandoned_for and not self._read.progress.get(run, run_state.RunProgress()).pieces:
                yield from engine.runs.abandon(RunId.of(run), its.abandoned_for)[0]
            else:
                yield from engine.runs.finish(RunId.of(run), its.totals(), its.reports())
            its.close()

    def _rest_of_ledger(self, number: int, answers: dict[str, partials.RunPartials]) -> Iterator[Output]:
        ledger, log, blocks = (
            self._store.engine.ledgers[number],
            self._logs["ledger", number],
            Assembler(*LEDGER_RECORDS),
        )

        def sorted_out(outputs: Iterable[Output | Partial], has_begun: bool) -> Iterator[Output]:
            reply = None
            for output in outputs:
                if isinstance(output, tuple):
                    yield output
                elif output.run.key in answers:
                    reply = reply or partials.reply_to(output.run, number, has_begun)
                    for records in partials.records_of(reply, output):
                        for value in records.values:
                            answers[output.run.key].add(records.headers, value)

        published_before = self._committed[LEDGER.name].get(log.place, 0)
        for record in self._records(log):
            if block := blocks.add(record.value or b""):
                yield from sorted_out(ledger.apply(block, record.offset, quiet=record.offset < published_before), False)
        for name in ledger.long_work:
            for each in ledger.slices(name) if name in answers else ():
                yield from sorted_out(each.outputs, not each.is_first)
            ledger.apply(Progress(name), log.end)

    def _waiting_input(self) -> Iterator[Output]:
        """As the workers would take it: with its own times of receipt, and changes ahead of readings."""
        engine = self._store.engine
        for name in RUNS.reads:
            for rows, _ in self._inputs(name, dict(self._read.inputs)) if name != "consumption_requests" else ():
                yield from engine.runs.take(name, rows)
        intake = Intake(len(engine.ledgers))
        for group in (CHANGES, READINGS):
            for name in group.reads:
                for rows, received_at in self._inputs(name, self._committed[group.name], name not in RUNS.reads):
                    routed = intake.routed(name, rows, received_at)
                    yield from (output for output in engine.apply(routed) if isinstance(output, tuple))

    def _due_runs(self) -> Iterator[Output]:
        """The stack would have made them ahead of any later input."""
        engine = self._store.engine
        if due := engine.runs.due(instant(self._backup.index.taken_at)):
            yield from engine.play(Step("calendar", pl.DataFrame(list(map(vars, due)), frame_schema("calendar"))))

    def _inputs(self, name: str, taken: dict[Place, int], counted: bool = True) -> Iterator[tuple[pl.DataFrame, Ints]]:
        """Rows, and when each was received."""
        for log in self._of(name):
            for some in batches(_Cursor(self._records(log)).between(taken.get(log.place, 0), log.end), _BATCH_BYTES):
                decoded = self._decoded(name, some)
                self._counts["unusable"] += len(decoded.dead) * counted
                if len(decoded.frame):
                    yield decoded.frame, 1000 * np.array([record.timestamp_ms for record in some])[decoded.origins]

    def _outputs(self, name: str, records: Iterable[Record]) -> Iterator[Output]:
        for some in batches(records, _BATCH_BYTES):
            decoded = self._decoded(name, some)
            for at, cause in decoded.dead:
                raise InputError(
                    f"the backup's {name}, offset {some[at].offset}, cannot be read: {cause}. "
                    "If the stack had a schema registry, give --schema-registry."
                )
            yield name, decoded.frame

    def _decoded(self, name: str, records: list[Record]) -> codec.Decoded:
        return codec.decode(name, [record.value for record in records], **self._decoding._asdict())

    def _of(self, name: str) -> list[Log]:
        return [log for log in self._logs.values() if log.topic == name]

    def _records(self, log: Log) -> Iterator[Record]:
        return read_records(self._backup, log)


class _Cursor:
    """Reads a log forwards, a range at a time."""

    def __init__(self, records: Iterator[Record]) -> None:
        self._records, self._ahead = records, list[Record]()

    def between(self, start: int, end: int) -> Iterator[Record]:
        while record := self._ahead.pop() if self._ahead else next(self._records, None):
            if record.offset >= end:
                self._ahead.append(record)
                return
            if record.offset >= start:
                yield record
