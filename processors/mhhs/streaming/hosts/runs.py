"""The runs processor on Kafka and Redis. Its outputs, barriers and changes of state commit together."""

import logging
import time
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from itertools import chain

import redis
from confluent_kafka import Message

from mhhs.blocks import Output
from mhhs.rules.codes import ANNUAL_CONSUMPTION
from mhhs.runs import RunId, Runs, Trigger
from mhhs.streaming.hosts.dip import OutputEncoder
from mhhs.streaming.hosts.publishing import Publishing
from mhhs.streaming.kafka.assignment import Assignment
from mhhs.streaming.kafka.batches import by_topic, dead_letters, input_batch, ledger_records, records_of
from mhhs.streaming.kafka.cluster import Offsets, reached
from mhhs.streaming.kafka.groups import CHANGES, READINGS, RUNS
from mhhs.streaming.kafka.layout import ledger_partitions
from mhhs.streaming.kafka.reader import GLANCE_S, Reader, headers_of
from mhhs.streaming.kafka.trimming import trim_inputs
from mhhs.streaming.kafka.writer import RecordBatch
from mhhs.streaming.topics import partials, run_state

BATCH_RECORDS = 1_000

_PATIENCE_S = 0.25
"""How long one call waits for a transaction or for intake. The timer takes up whatever is left waiting."""

_PROGRESS_S = 2.0

_log = logging.getLogger(__name__)


class RunsHost:
    """Each method does what can be done now, and is safe to call at any time and any number of times."""

    def __init__(self, assignment: Assignment, client: redis.Redis) -> None:
        self._assignment = assignment
        self._cluster = cluster = assignment.cluster
        self._partitions = ledger_partitions(cluster)
        self._state = run_state.MirroredState(cluster, client)
        if self._state.rebuilt:
            _log.info("Redis has a new copy of the run state")
            assignment.monitor.count("rebuilds")
        self._runs = Runs(self._state, self._partitions)
        offsets = run_state.ReadOffsets.of(self._state)
        self._taken = dict.fromkeys(cluster.places(*RUNS.reads), 0) | dict(offsets.inputs)
        self._inputs = assignment.reader(self._taken)
        self._partials_from = offsets.partials
        self._partials = assignment.reader(
            {partials.PLACE: min(self._partials_from.values(), default=self._partials_end())}
        )
        self._progress = {run: offsets.progress.get(run, run_state.RunProgress()) for run in self._partials_from}
        self._answers = {run: partials.RunPartials(self._partitions) for run in self._partials_from}
        self._publishing: dict[str, Publishing] = {}
        self._committed_at_s = time.monotonic()
        self._encoder = OutputEncoder(cluster)
        self._upcoming = self._runs.upcoming()
        """A year's calendar is too long to read at every tick."""
        self._waiting: set[str] = set()
        self._cut: Offsets = {}
        self.drop_old_days()

    def tick(self) -> bool:
        """Everything, in case the news of it was missed or its time has come. True if a run has more to publish."""
        self._state.verify()
        self.take_in()
        self.open_due_runs()
        self.finish_runs()
        return any(map(self._may_publish, self._publishing))

    def take_in(self, through: Offsets | None = None) -> None:
        """Take in the standing data, notices and calendar entries that have come, waiting briefly for `through`."""
        for messages in self._arrived(self._inputs, through or {}):
            if self._inputs.positions != self._taken:
                self._taken = self._inputs.positions
                batches = by_topic(self._cluster, messages, RUNS.reads)
                self._commit(records for batch in batches for records in self._take(*batch))
                for name, batch in batches:
                    self._assignment.monitor.took(name, len(batch))

    def open_due_runs(self) -> None:
        """Note the end of every input, and open the runs once all of it has been taken in. Ingestion goes on."""
        if not self._waiting:
            self._waiting = {trigger.id for trigger in self._due()}
            if not self._waiting:
                return
            self._cut = self._cluster.ends(self._cluster.places(*CHANGES.reads, *READINGS.reads, *RUNS.reads))
        if self._cut_is_in():
            for trigger in self._due():
                if trigger.id in self._waiting:
                    self._open(trigger)
            self._waiting = set()

    def finish_runs(self, through: Offsets | None = None) -> None:
        """Publish a slice of each run whose turn it is, and that every ledger partition has answered."""
        for messages in self._arrived(self._partials, through or {}):
            for message in messages:
                if answers := self._answers.get((message.key() or b"").decode(errors="replace")):
                    answers.add(headers_of(message), message.value())
        for run, answers in list(self._answers.items()):
            if answers.abandoned_for and not self._progress[run].pieces and self._may_publish(run):
                self._abandon(RunId.of(run), answers.abandoned_for)
            elif answers.is_whole and self._is_first_of_its_kind(run) and self._may_publish(run):
                self._publish_a_slice(RunId.of(run))
        self._report_progress()

    def drop_old_days(self) -> None:
        """Nothing is deleted until a commit has shown that this worker still holds the calendar."""
        keep_days, now = self._cluster.settings.keep_days, datetime.now(UTC)
        routed = [] if keep_days is None else self._runs.retention(now.date(), keep_days)
        self._commit(ledger_records(routed, self._partitions))
        needed_from = min(self._partials_from.values(), default=self._partials.positions[partials.PLACE])
        self._cluster.delete_before({partials.PLACE: needed_from})
        if keep_days is not None:
            trim_inputs(self._cluster, now - timedelta(keep_days))

    def _arrived(self, reader: Reader, through: Offsets) -> Iterator[list[Message]]:
        deadline = time.monotonic() + _PATIENCE_S
        yield reader.take(BATCH_RECORDS, 0)
        while not reached(reader.positions, through) and time.monotonic() < deadline:
            yield reader.take(BATCH_RECORDS, GLANCE_S)

    def _take(self, name: str, messages: list[Message]) -> Iterator[RecordBatch]:
        arrived = input_batch(self._cluster, name, messages)
        outputs: list[Output] = [("dead_letters", arrived.dead_letters)]
        if name == "consumption_requests":
            letters = dead_letters(messages, ((index, "") for index in arrived.origins.tolist()))
            routed, refused = self._runs.request(arrived.frame, letters)
            outputs.append(("dead_letters", refused))
            yield from ledger_records(routed, self._partitions)
        else:
            outputs += self._runs.take(name, arrived.frame)
        if name == "calendar":
            self._upcoming = self._runs.upcoming()
        yield from records_of(self._cluster, outputs)

    def _due(self) -> list[Trigger]:
        now = time.time_ns() // 1000
        return [trigger for trigger in self._upcoming if trigger.is_due(now)]

    def _cut_is_in(self) -> bool:
        own = {place: end for place, end in self._cut.items() if place in self._taken}
        self.take_in(own)
        return reached(self._taken, own) and all(
            self._cluster.has_reached(group, self._cut, _PATIENCE_S) for group in (CHANGES, READINGS)
        )

    def _open(self, trigger: Trigger) -> None:
        ends = sorted((self._cut | self._taken).items())
        run, barriers = self._runs.open(trigger, [(self._cluster.topic(name), at, end) for (name, at), end in ends])
        self._upcoming.remove(trigger)
        self._partials_from[run.key] = self._partials.positions[partials.PLACE]
        self._progress[run.key], self._answers[run.key] = (
            run_state.RunProgress(),
            partials.RunPartials(self._partitions),
        )
        self._commit(ledger_records(barriers, self._partitions))
        _log.info("run %s is open", run.key)

    def _is_first_of_its_kind(self, run: str) -> bool:
        """Settlement runs publish in the order opened, and so do annual ones. Neither kind waits for the other."""
        alike = (each for each in self._answers if _is_annual(each) == _is_annual(run))
        return next(alike) == run

    def _may_publish(self, run: str) -> bool:
        """Every run has findings, and one run's records in a topic are never parted by another's."""
        others = (progress for other, progress in self._progress.items() if other != run)
        return not any(name == "findings" for progress in others for (name, _), _ in progress.starts)

    def _abandon(self, run: RunId, reason: str) -> None:
        outputs, stops = self._runs.abandon(run, reason)
        self._publishing[run.key] = self._begin(run, outputs)
        self._publish_a_slice(run, ledger_records(stops, self._partitions))

    def _begin(self, run: RunId, outputs: Iterator[Output]) -> Publishing:
        opening = self._runs.opening(run)
        assert opening, "retention keeps an open run"
        return Publishing(self._assignment, self._encoder, opening, outputs, self._progress[run.key])

    def _publish_a_slice(self, run: RunId, also: Iterable[RecordBatch] = ()) -> None:
        answers = self._answers[run.key]
        if run.key not in self._publishing:
            self._publishing[run.key] = self._begin(run, self._runs.finish(run, answers.totals(), answers.reports()))
            self._progress[run.key].answered, self._progress[run.key].messages = 1.0, answers.mpan_rows
        publishing = self._publishing[run.key]
        records = publishing.next_slice()
        if publishing.status:
            for by_run in (self._partials_from, self._progress, self._answers, self._publishing):
                del by_run[run.key]
            answers.close()
        if records:
            self._commit(chain(also, publishing.within_transaction(records)))
        if publishing.status:
            self._assignment.monitor.count("runs_completed" if publishing.status == "completed" else "runs_failed")
            _log.info("run %s has %s", run.key, publishing.status)

    def _report_progress(self) -> None:
        moved = {
            run: it.share_done for run, it in self._answers.items() if it.share_done > self._progress[run].answered
        }
        if moved and time.monotonic() > self._committed_at_s + _PROGRESS_S:
            for run, share in moved.items():
                self._progress[run].answered = share
            self._commit(())

    def _commit(self, outputs: Iterable[RecordBatch]) -> None:
        """The group's offsets only tell others how far we are. The calendar's stays behind while an entry is due."""
        state_end: Offsets = {}
        reported = dict(self._taken)

        def with_state() -> Iterator[RecordBatch]:
            yield from outputs
            if self._due():
                del reported["calendar", 0]
            offsets = run_state.ReadOffsets(list(self._taken.items()), self._partials_from, self._progress)
            offsets.keep_in(self._state)
            yield from self._state.records()
            state_end.update(self._assignment.ends_so_far([run_state.PLACE]))

        self._assignment.commit(with_state(), reported)
        self._state.mirror(state_end[run_state.PLACE])
        self._committed_at_s = time.monotonic()

    def _partials_end(self) -> int:
        return self._cluster.ends([partials.PLACE])[partials.PLACE]


def _is_annual(run: str) -> bool:
    return RunId.of(run).run == ANNUAL_CONSUMPTION
