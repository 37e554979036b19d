"""Demand control events: their assessments, and which of them a run must settle."""

from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from typing import Any

import polars as pl

from mhhs.formats.catalogue import frame_schema
from mhhs.rules import threshold
from mhhs.rules.days import LONDON, SettlementDay, instant
from mhhs.rules.findings import Finding, event_left_out
from mhhs.rules.standing import Event
from mhhs.rules.working_days import day_type, working_days_after
from mhhs.runs.notices import WINDOWS, Notices, key_of
from mhhs.runs.standing_data import StandingData
from mhhs.runs.state import Records

LIST_WORKING_DAYS = 5
STOR_WORKING_DAYS = 25


@dataclass
class DayEvents:
    events: list[Event] = field(default_factory=list)
    windows: pl.DataFrame = field(default_factory=lambda: WINDOWS.to_frame().with_columns(event_id=pl.lit("")))
    findings: list[Finding] = field(default_factory=list)


class Events:
    def __init__(self, records: Records, standing_data: StandingData, notices: Notices) -> None:
        self._records, self._standing_data, self._notices = records, standing_data, notices

    def assessments(self) -> pl.DataFrame:
        return self._records.rows("assessments/", frame_schema("dce_assessments")).sort("event_id")

    def reassess(self) -> pl.DataFrame:
        """Assess every event on what is known now. Returns the assessments that changed."""
        stages, schema = self._standing_data.table("demand_control"), frame_schema("dce_assessments")
        changed = [schema.to_frame()]
        if stages.is_empty():
            return changed[0]
        parameters, priced_days = self._standing_data.parameters(), self._standing_data.days("system_prices")
        for (event_id,), notices in stages.partition_by("event_id", as_dict=True).items():
            prices = self._standing_data.on("system_prices", *_within(priced_days, notices))
            assessment = pl.DataFrame([threshold.assess(event_id, notices, prices, parameters).message()], schema)
            key = f"assessments/{key_of(event_id)}"
            if not assessment.equals(self._records.rows(key, schema)):
                self._records.put_rows(key, assessment)
                changed.append(assessment)
        return pl.concat(changed)

    def on(self, day: SettlementDay) -> DayEvents:
        """The events of a day in the order of their ids, with their lists, and why any is left out."""
        result = DayEvents()
        during = (pl.col("start").dt.epoch("us") < day.end) & (pl.col("end").dt.epoch("us") > day.start).fill_null(True)
        for assessment in self.assessments().filter(during).iter_rows(named=True):
            if assessment["outcome"] == threshold.PENDING:
                cause = f"The threshold test is pending. {assessment['reason']}"
                result.findings.append(event_left_out(assessment["event_id"], cause))
            elif assessment["outcome"] == threshold.SETTLE:
                self._add(result, assessment, day)
        return result

    def _add(self, result: DayEvents, assessment: dict[str, Any], day: SettlementDay) -> None:
        event_id = assessment["event_id"]
        directed = self._standing_data.on("reference_days", day.date).filter(event_id=event_id)["reference_day"]
        if directed.is_empty():
            result.findings.append(event_left_out(event_id, f"No reference day has been directed for {day.date}."))
            return
        reference_day = self._standing_data.parameters().day(directed[0])
        event = Event(event_id, instant(assessment["start"]), instant(assessment["end"]), reference_day)
        windows = self._notices.windows(event_id)
        result.events.append(event)
        result.windows = pl.concat(
            [result.windows, windows.filter(pl.col("start") < day.end, pl.col("end") > day.start)]
        )
        result.findings += _about_the_reference_day(event, day) + _about_the_windows(event, windows)
        result.findings += self._late_notices(event_id, assessment["end"], day.date)

    def _late_notices(self, event_id: str, end: datetime, day: date) -> list[Finding]:
        stor_at = self._standing_data.on("non_bm_stor", day).filter(event_id=event_id)["notified_at"].min()
        notices = [
            (f"The list of {facts['distributor'] or 'MPANs'}", datetime.fromisoformat(at), LIST_WORKING_DAYS, "3.12")
            for facts in self._notices.in_force(event_id)
            if (at := facts["notified_at"])
        ]
        if isinstance(stor_at, datetime):
            notices.append(("The non-BM STOR notice", stor_at, STOR_WORKING_DAYS, "3.8"))
        ended_on = (end - timedelta(microseconds=1)).astimezone(LONDON).date()
        return [
            Finding("late_notice", event_id, f"{what} was due by {due} (DDE {paragraph}), and came later. It was used.")
            for what, at, working_days, paragraph in notices
            if at.astimezone(LONDON).date() > (due := working_days_after(ended_on, working_days))
        ]


def _within(days: list[date], notices: pl.DataFrame) -> list[date]:
    """The days from the first to the last that any notice of an event names."""
    named = pl.concat([notices["start"], notices["end"]]).drop_nulls().dt.convert_time_zone(LONDON.key).dt.date()
    first, last = min(named), max(named)
    return [day for day in days if first <= day <= last]


def _about_the_reference_day(event: Event, day: SettlementDay) -> list[Finding]:
    reference = event.reference_day
    if reference.minutes != day.minutes:
        cause = f"The reference day, {reference.date}, has {reference.minutes}-minute periods and not {day.minutes}."
        return [event_left_out(event.event_id, cause)]
    if day_type(reference.date) != day_type(day.date):
        message = (
            f"The reference day, {reference.date}, is of type {day_type(reference.date)}, and the event's day is of "
            f"type {day_type(day.date)} (DDE 3.14). It was used as directed."
        )
        return [Finding("reference_day_type", event.event_id, message)]
    return []


def _about_the_windows(event: Event, windows: pl.DataFrame) -> list[Finding]:
    if windows.is_empty():
        message = "The event is to be settled, but no distributor has listed an MPAN, so it has no volumes yet."
        return [Finding("no_disconnection_list", event.event_id, message)]
    beyond = windows.filter((pl.col("start") < event.start) | (pl.col("end") > event.end))["mpan"]
    if beyond.is_empty():
        return []
    message = (
        f"Listed windows reach beyond the event for {beyond.n_unique()} of the MPANs, such as {beyond.sort()[0]}. "
        "Only periods that overlap the event were counted."
    )
    return [Finding("window_beyond_event", event.event_id, message)]
