"""Runs: keeps the calendar and standing data, opens each run with a barrier, and publishes it from the answers."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta

import polars as pl

from mhhs.barriers import RUN_COLUMNS, Barrier, RunId, Totals
from mhhs.blocks import Block, Output, Routed
from mhhs.formats.catalogue import frame_schema
from mhhs.readings import for_mpans
from mhhs.rules import annual, findings
from mhhs.rules.codes import ANNUAL_CONSUMPTION
from mhhs.rules.findings import Finding
from mhhs.rules.period_table import PeriodTable
from mhhs.rules.standing import Standing
from mhhs.runs.calendar import Calendar, Trigger
from mhhs.runs.events import Events
from mhhs.runs.notices import Notices
from mhhs.runs.publication import Publication
from mhhs.runs.standing_data import StandingData, fingerprint
from mhhs.runs.state import Records, State

_NEEDED_TO_PUBLISH = ("consumption_classes", "correction_factors")
_ASSESSED_ON = ("demand_control", "system_prices", "parameters")
_ILLUSTRATIVE = Finding(
    "illustrative_classes",
    "consumption_classes",
    "No class table was loaded, so the illustrative one was used. Its ids and weights are not Elexon's.",
)


class Runs:
    """All that it knows is in the state, so a new one over the same state carries on."""

    def __init__(self, state: State, partitions: int) -> None:
        self.partitions = partitions
        self._records = Records(state)
        self.standing_data = StandingData(self._records)
        self._notices = Notices(self._records)
        self._events = Events(self._records, self.standing_data, self._notices)
        self._calendar = Calendar(self._records)

    def take(self, name: str, rows: pl.DataFrame) -> list[Output]:
        """Take calendar entries, parts of disconnection lists, or rows of a standing table."""
        if rows.is_empty():
            return []
        if name == "calendar":
            self._calendar.add(rows)
        elif name == "disconnections":
            self._notices.add(rows)
        else:
            self.standing_data.add(name, rows)
        if name in _ASSESSED_ON and len(changed := self._events.reassess()):
            return [("dce_assessments", changed)]
        return []

    def upcoming(self) -> list[Trigger]:
        return self._calendar.waiting()

    def due(self, now: int) -> list[Trigger]:
        return [trigger for trigger in self._calendar.waiting() if trigger.is_due(now)]

    def open(self, trigger: Trigger, inputs: Sequence[tuple[str, int, int]]) -> tuple[RunId, list[Routed]]:
        """Number the run and freeze its standing data. `inputs` is the (topic, partition, offset) it waited for."""
        self._calendar.mark_fired(trigger)
        run = RunId(trigger.settlement_day, trigger.run, self._records.next(f"{trigger.settlement_day}/{trigger.run}"))
        if run.run == ANNUAL_CONSUMPTION:
            standing, found, illustrative = self.standing_for_year(run.settlement_day), list[Finding](), False
        else:
            standing, found = self.standing(run.settlement_day)
            illustrative = not self.standing_data.has_classes()
            found += [_ILLUSTRATIVE] * illustrative + self._changes_since_closure(run, standing)
        facts = {
            "order": self._records.next("runs"),
            "trigger_id": trigger.id,
            "run_at": trigger.run_at,
            "inputs": list(inputs),
            "illustrative_classes": illustrative,
            "standing_version": self.standing_data.version,
        }
        needed_here = {name: rows for name, rows in standing.tables.items() if name in _NEEDED_TO_PUBLISH}
        kept = Barrier(run, replace(standing, tables=needed_here | {"findings": findings.listed(found)})).block()
        self._records.put(f"runs/{run.key}", Block("run", kept.facts | facts, kept.tables))
        self._records.put(f"open/{facts['order']:012}", Block("open", {"run": run.key}))
        barrier = Barrier(run, standing)
        return run, [(number, barrier.share(number, self.partitions).block()) for number in range(self.partitions)]

    def standing(self, day: date) -> tuple[Standing, list[Finding]]:
        """What a run of the day would use now, and what is amiss with its events."""
        settlement_day = self.standing_data.parameters().day(day)
        on_day = self._events.on(settlement_day)
        tables = self.standing_data.frozen(day, (event.reference_day.date for event in on_day.events))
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
        completed = self.manifests().filter(pl.col("digest").is_not_null()).select(RUN_COLUMNS).rows()
        routed, refused = list[Routed](), [letters.clear()]
        for request, letter in zip(requests.iter_rows(named=True), letters.iter_slices(1), strict=True):
            named = tuple(request[column] for column in RUN_COLUMNS)
            if not all(re.fullmatch("[0-9]{13}", mpan) for mpan in request["mpans"]):
                refused.append(letter.with_columns(cause=pl.lit("mpans: each must be 13 digits")))
            elif named in completed:
                block = Block("consumption_request", {"run": RunId(*named).key}, {"letter": letter})
                routed += for_mpans(block, request["mpans"], self.partitions)
            else:
                cause = f"{RunId(*named).key} is not a completed settlement run. Ask again when it has completed."
                refused.append(letter.with_columns(cause=pl.lit(cause)))
        return routed, pl.concat(refused)

    def open_runs(self) -> list[RunId]:
        """In the order in which they were opened, which is the order in which to finish them."""
        return [RunId.of(block.facts["run"]) for block in self._records.under("open/").values()]

    def opening(self, run: RunId) -> Block | None:
        """What was noted when the run was opened. `Barrier.of` reads its standing data."""
        return self._records.get(f"runs/{run.key}")

    def finish(self, run: RunId, partials: Iterable[Block]) -> Iterator[Output]:
        """The run's messages, with its manifest last. The state changes only when they have all been taken."""
        opening = self.opening(run)
        if opening is None or self._records.get(f"open/{opening.facts['order']:012}") is None:
            return
        publication = Publication(opening, self.partitions, self._previous_volumes(run))
        yield from publication.messages(partials)
        self._records.put_rows(f"manifests/{opening.facts['order']:012}", publication.manifest)
        if publication.bm_unit_volumes is not None:
            kept = Totals({"volumes": publication.bm_unit_volumes}).block()
            self._records.put(
                f"volumes/{run.settlement_day}", Block(kept.kind, {"run": run.name}, kept.tables, kept.arrays)
            )
        self._records.state.delete(f"open/{opening.facts['order']:012}")

    def manifests(self) -> pl.DataFrame:
        """Of every finished run, in the order opened."""
        return self._records.rows("manifests/", frame_schema("manifests"))

    def assessments(self) -> pl.DataFrame:
        return self._events.assessments()

    def retention(self, today: date, keep_days: int) -> list[Routed]:
        """Drop the closed days that are older than `keep_days`, but none that is still needed."""
        waiting: list[RunId | Trigger] = [*self.open_runs(), *self.upcoming()]
        year_ends = [today, *(run.settlement_day for run in waiting if run.run == ANNUAL_CONSUMPTION)]
        before = min(today - timedelta(keep_days), min(year_ends) - timedelta(annual.DAYS + 1))
        closed = {date.fromisoformat(key.removeprefix("closed/")) for key in self._records.state.keys("closed/")}
        keep = {run.settlement_day for run in waiting}
        dropped = {day for day in closed if day < before} - keep
        directed = self.standing_data.table("reference_days").select("settlement_day", "reference_day")
        keep |= {reference for day, reference in directed.rows() if day not in dropped}
        for day in dropped - keep:
            self.standing_data.forget(day)
            self._records.drop(f"volumes/{day}")
            self._records.drop(f"runs/{day}/")
        record = Block("forget", {"before": str(before), "keep": sorted(str(day) for day in keep if day < before)})
        return [(number, record) for number in range(self.partitions)]

    def _previous_volumes(self, run: RunId) -> tuple[str, PeriodTable] | None:
        block = self._records.get(f"volumes/{run.settlement_day}")
        if block is None or run.run == ANNUAL_CONSUMPTION:
            return None
        return block.facts["run"], Totals.of(block).tables["volumes"]

    def _changes_since_closure(self, run: RunId, standing: Standing) -> list[Finding]:
        """Standing data may change after RF, so that a failed run can be mended. Each change is a finding."""
        closed = self._records.get(f"closed/{run.settlement_day}")
        if closed is None and run.run != "RF":
            return []
        now = {name: fingerprint(rows) for name, rows in standing.tables.items()}
        now |= {"parameters": str(standing.day.minutes), "events": repr(standing.events)}
        if closed is None:
            self._records.put(f"closed/{run.settlement_day}", Block("closed", now))
            return []
        message = "This standing data differs from what the day's first RF run used."
        return [Finding("standing_data_changed", name, message) for name in now if closed.facts.get(name) != now[name]]
