"""Demand control events: their assessments, and which of them a run must settle."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any

import polars as pl

from mhhs.formats.catalogue import frame_schema
from mhhs.rules import events, threshold
from mhhs.rules.days import LONDON, SettlementDay, instant
from mhhs.rules.findings import Finding, event_left_out
from mhhs.rules.standing import Event
from mhhs.runs.notices import WINDOWS, Notices, key_of
from mhhs.runs.standing_data import StandingData
from mhhs.runs.state import StoredBlocks

_NO_WINDOWS = pl.DataFrame(schema={**WINDOWS, "event_id": pl.String})


@dataclass
class DayEvents:
    events: list[Event] = field(default_factory=list)
    windows: pl.DataFrame = field(default_factory=_NO_WINDOWS.clone)
    findings: list[Finding] = field(default_factory=list)


class Events:
    def __init__(self, stored: StoredBlocks, standing_data: StandingData, notices: Notices) -> None:
        self._stored, self._standing_data, self._notices = stored, standing_data, notices

    def assessments(self) -> pl.DataFrame:
        rows = self._stored.rows("assessments/", frame_schema("dce_assessments"))
        return rows.sort("event_id") if len(rows) > 1 else rows

    def reassess(self) -> pl.DataFrame:
        """Assess every event on what is known now. Returns the assessments that changed."""
        stages, schema = self._standing_data.table("demand_control"), frame_schema("dce_assessments")
        changed = [schema.to_frame()]
        if stages.is_empty():
            return changed[0]
        parameters = self._standing_data.parameters()
        for (event_id,), notices in stages.partition_by("event_id", as_dict=True).items():
            priced_days = self._standing_data.days("system_prices", *_first_and_last_day(notices))
            prices = self._standing_data.on("system_prices", *priced_days)
            assessment = pl.DataFrame([threshold.assess(event_id, notices, prices, parameters).message()], schema)
            key = f"assessments/{key_of(event_id)}"
            if not assessment.equals(self._stored.rows(key, schema)):
                self._stored.put_rows(key, assessment)
                changed.append(assessment)
        return pl.concat(changed)

    def on(self, day: SettlementDay) -> DayEvents:
        """DDE 2.1, 3.4, 3.11: a day's events in the order of their ids, their lists, and why any is left out."""
        result, known = DayEvents(), self.assessments()
        for assessment in known.filter(events.during(day)).iter_rows(named=True) if len(known) else ():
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
        result.findings += events.about_the_reference_day(event, day) + events.about_the_windows(event, windows)
        for notice in self._notices.in_force(event_id):
            result.findings += events.late_list(event_id, assessment["end"], notice.distributor, notice.notified_at)
        stor = self._standing_data.on("non_bm_stor", day.date).filter(event_id=event_id)
        result.findings += events.late_stor_notice(event_id, assessment["end"], stor.select("notified_at").min().item())


def _first_and_last_day(notices: pl.DataFrame) -> tuple[date, date]:
    named = pl.concat([notices["start"], notices["end"]]).drop_nulls().dt.convert_time_zone(LONDON.key).dt.date()
    return min(named), max(named)
