"""Runs: keeps the calendar and standing data, opens each run with a barrier, and publishes it from the answers."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta

import polars as pl

from mhhs.blocks import Block, Output
from mhhs.formats.catalogue import frame_schema, row_schema
from mhhs.protocol.ledger_topic import ConsumptionRequest, Forget, Progress, Routed
from mhhs.protocol.mpans import by_partition
from mhhs.protocol.runs import RUN_COLUMNS, Barrier, MpanReports, Partial, RunId
from mhhs.rules import annual, findings
from mhhs.rules.codes import ANNUAL_CONSUMPTION
from mhhs.rules.findings import Finding
from mhhs.rules.standing import Standing
from mhhs.runs.calendar import Calendar, Trigger
from mhhs.runs.closure import Closures
from mhhs.runs.events import Events
from mhhs.runs.notices import Notices
from mhhs.runs.publication import InputEnd, LatestVolumes, Opening, Publication
from mhhs.runs.standing_data import StandingData
from mhhs.runs.state import State, StoredBlocks

_NEEDED_TO_PUBLISH = ("consumption_classes", "correction_factors", "group_take", "bm_units")
_ASSESSED_ON = ("demand_control", "system_prices", "parameters")
_ILLUSTRATIVE = Finding(
    "illustrative_classes",
    "consumption_classes",
    "No class table was loaded, so the illustrative one was used. Its ids and weights are not Elexon's.",
)


class _Open(Block):
    KIND = "open"
    run: RunId


class Runs:
    """All that it knows is in the state, so a new one over the same state carries on."""

    def __init__(self, state: State, partitions: int) -> None:
        self.partitions = partitions
        self._stored = StoredBlocks(state)
        self.standing_data = StandingData(self._stored)
        self._notices = Notices(self._stored)
        self._events = Events(self._stored, self.standing_data, self._notices)
        self.calendar = Calendar(self._stored)
        self._closures = Closures(self._stored)

    def take(self, name: str, rows: pl.DataFrame) -> list[Output]:
        """Take calendar entries, parts of disconnection lists, or rows of a standing table."""
        if rows.is_empty():
            return []
        if name == "calendar":
            self.calendar.add(rows)
        elif name == "disconnections":
            self._notices.add(rows)
        else:
            self.standing_data.add(name, rows)
        if name in _ASSESSED_ON and len(changed := self._events.reassess()):
            return [("dce_assessments", changed)]
        return []

    def upcoming(self) -> list[Trigger]:
        return self.calendar.waiting()

    def due(self, now: int) -> list[Trigger]:
        return [trigger for trigger in self.calendar.waiting() if trigger.is_due(now)]

    def open(self, trigger: Trigger, inputs: Sequence[tuple[str, int, int]]) -> tuple[RunId, list[Routed]]:
        """MDS 13.3: number the run, so that a day can be run again, and freeze its standing data.

        `inputs` is the (topic, partition, offset) that it waited for.
        """
        self.calendar.mark_fired(trigger)
        run = RunId(trigger.settlement_day, trigger.run, self._stored.next(f"{trigger.settlement_day}/{trigger.run}"))
        if run.run == ANNUAL_CONSUMPTION:
            standing, found, illustrative = self.standing_for_year(run.settlement_day), list[Finding](), False
        else:
            standing, found = self.standing(run.settlement_day, run.run)
            illustrative = not self.standing_data.has_classes()
            found += [_ILLUSTRATIVE] * illustrative + self._closures.changes(run, standing)
        barrier = Barrier.of(run, standing)
        opening = Opening(
            run,
            barrier.minutes,
            barrier.events,
            {name: rows for name, rows in standing.tables.items() if name in _NEEDED_TO_PUBLISH},
            findings=findings.listed(found),
            order=self._stored.next("runs"),
            trigger_id=trigger.id,
            run_at=trigger.run_at,
            inputs=[InputEnd(*end) for end in inputs],
            illustrative_classes=illustrative,
            standing_version=self.standing_data.version,
        )
        self._stored.put(f"runs/{run.key}", opening)
        self._stored.put(f"open/{opening.order:012}", _Open(run))
        return run, [(number, barrier.share(number, self.partitions)) for number in range(self.partitions)]

    def standing(self, day: date, run: str) -> tuple[Standing, list[Finding]]:
        """What a run of this day and type would use now, and what is amiss with its events."""
        settlement_day = self.standing_data.parameters().day(day)
        on_day = self._events.on(settlement_day)
        tables = self.standing_data.frozen(day, run, (event.reference_day.date for event in on_day.events))
        tables["disconnections"] = on_day.windows
        return Standing(settlement_day, tables, tuple(on_day.events)), on_day.findings

    def standing_for_year(self, last_day: date) -> Standing:
        """What annual consumption uses. A derived shape belongs to the run that it was made for, and is left out."""
        tables = {
            "load_shapes": self.standing_data.on("load_shapes", *annual.year_to(last_day)).filter(~pl.col("derived")),
            "participants": self.standing_data.participants(),
        }
        return Standing(self.standing_data.parameters().day(last_day), tables)

    def request(self, requests: pl.DataFrame, letters: pl.DataFrame) -> tuple[list[Routed], pl.DataFrame]:
        """Pass requests for consumption by MPAN to the ledger. `letters` is the dead letter that each would become.

        Also returns the letters of those that name no completed run.
        """
        days = (self.manifests(day) for day in requests["settlement_day"].unique())
        completed = [run for rows in days for run in rows.drop_nulls("digest").select(RUN_COLUMNS).rows()]
        routed, refused = list[Routed](), [letters.clear()]
        for request, letter in zip(requests.iter_rows(named=True), letters.iter_slices(1), strict=True):
            named = tuple(request[column] for column in RUN_COLUMNS)
            if not all(re.fullmatch("[0-9]{13}", mpan) for mpan in request["mpans"]):
                refused.append(letter.with_columns(cause=pl.lit("mpans: each must be 13 digits")))
            elif named in completed:
                shares = by_partition(request["mpans"], self.partitions)
                routed += [
                    (number, ConsumptionRequest(RunId(*named), letter, own, own is None)) for number, own in shares
                ]
            else:
                cause = f"{RunId(*named).key} is not a completed settlement run. Ask again when it has completed."
                refused.append(letter.with_columns(cause=pl.lit(cause)))
        return routed, pl.concat(refused)

    def open_runs(self) -> list[RunId]:
        """In the order in which they were opened, which is the order in which to finish them."""
        return [each.run for each in self._stored.under("open/", _Open)]

    def opening(self, run: RunId) -> Opening | None:
        """One that release 0.1 stored lacks some tables, which are given as empty."""
        if (opening := self._stored.get(f"runs/{run.key}", Opening)) is None:
            return None
        lacking = {name: row_schema(name).to_frame() for name in _NEEDED_TO_PUBLISH if name not in opening.tables}
        return replace(opening, tables=opening.tables | lacking)

    def finish(self, run: RunId, partials: Iterable[Partial], later: Iterable[MpanReports] = ()) -> Iterator[Output]:
        """The run's messages, with its manifest last. The state changes only when they have all been taken."""
        return self._ended(run, lambda publication: publication.messages(partials, later))

    def state_to_finish(self, runs: Iterable[RunId]) -> dict[str, bytes]:
        """All that `finish` reads for these runs, so that another process can do it."""
        state = self._stored.state
        keys = [key for run in runs for key in (f"runs/{run.key}", f"volumes/{run.settlement_day}")]
        return {key: value for key in (*keys, *state.keys("open/")) if (value := state.get(key))}

    def abandon(self, run: RunId, reason: str) -> tuple[Iterator[Output], list[Routed]]:
        """Fail a run without waiting for the ledger, and tell the ledger to stop any long work on it."""
        stops: list[Routed] = [(number, Progress(run.key)) for number in range(self.partitions)]
        return self._ended(run, lambda publication: publication.abandoned(reason)), stops

    def _ended(self, run: RunId, messages: Callable[[Publication], Iterator[Output]]) -> Iterator[Output]:
        opening = self.opening(run)
        if opening is None or self._stored.get(f"open/{opening.order:012}", _Open) is None:
            return
        of_day = f"volumes/{run.settlement_day}"
        previous = None if run.run == ANNUAL_CONSUMPTION else self._stored.get(of_day, LatestVolumes)
        publication = Publication(opening, self.partitions, previous)
        yield from messages(publication)
        self._stored.put_rows(f"manifests/{opening.order:012}", publication.manifest)
        if publication.bm_unit_volumes is not None:
            self._stored.put(of_day, LatestVolumes(run.name, publication.bm_unit_volumes))
        self._stored.state.delete(f"open/{opening.order:012}")

    def manifests(self, day: date | None = None) -> pl.DataFrame:
        """Of every finished run in the order opened, or of one day's that retention has not dropped."""
        if day is None:
            return self._stored.rows("manifests/", frame_schema("manifests"))
        return self.manifests_of(sorted(opening.order for opening in self._stored.under(f"runs/{day}/", Opening)))

    @property
    def opened(self) -> range:
        """The place of each run in the order opened."""
        return range(1, self._stored.count("runs") + 1)

    def manifests_of(self, orders: Iterable[int]) -> pl.DataFrame:
        """Of the runs at these places that have finished."""
        return self._stored.rows_at((f"manifests/{order:012}" for order in orders), frame_schema("manifests"))

    def assessments(self) -> pl.DataFrame:
        return self._events.assessments()

    def retention(self, today: date, keep_days: int) -> list[Routed]:
        """Drop the closed days that are older than `keep_days`, but none that is still needed."""
        waiting: list[RunId | Trigger] = [*self.open_runs(), *self.upcoming()]
        year_ends = [today, *(run.settlement_day for run in waiting if run.run == ANNUAL_CONSUMPTION)]
        before = min(today - timedelta(keep_days), min(year_ends) - timedelta(annual.DAYS + 1))
        keep = {run.settlement_day for run in waiting}
        dropped = {day for day in self._closures.days() if day < before} - keep
        directed = self.standing_data.table("reference_days").select("settlement_day", "reference_day")
        keep |= {reference for day, reference in directed.rows() if day not in dropped}
        for day in dropped - keep:
            self.standing_data.forget(day)
            self._stored.drop(f"volumes/{day}")
            self._stored.drop(f"runs/{day}/")
        record = Forget(before, sorted(day for day in keep if day < before))
        return [(number, record) for number in range(self.partitions)]
