"""Which demand control events a run settles, and what is amiss with their notices."""

from datetime import datetime, timedelta

import polars as pl

from mhhs.rules.days import SettlementDay, local_day
from mhhs.rules.findings import Finding, event_left_out
from mhhs.rules.standing import Event
from mhhs.rules.working_days import day_type, working_days_after


def during(day: SettlementDay) -> pl.Expr:
    """DDE 2.2: each day that an event touches has its own report. An event with no end goes on."""
    return (pl.col("start").dt.epoch("us") < day.end) & (pl.col("end").dt.epoch("us") > day.start).fill_null(True)


def late_list(event_id: str, end: datetime, distributor: str, notified_at: datetime | None) -> list[Finding]:
    """DDE 3.12: a distributor's list is due in 5 working days."""
    return _if_late(event_id, f"The list of {distributor or 'MPANs'}", notified_at, end, 5, "3.12")


def late_stor_notice(event_id: str, end: datetime, notified_at: datetime | None) -> list[Finding]:
    """DDE 3.8: the non-BM STOR notice is due in 25 working days."""
    return _if_late(event_id, "The non-BM STOR notice", notified_at, end, 25, "3.8")


def about_the_reference_day(event: Event, day: SettlementDay) -> list[Finding]:
    """DDE 3.14: it should be of the same day type. One with another period length cannot be used."""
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


def about_the_windows(event: Event, windows: pl.DataFrame) -> list[Finding]:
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


def _if_late(event_id: str, what: str, at: datetime | None, end: datetime, days: int, paragraph: str) -> list[Finding]:
    if at is None or local_day(at) <= (due := working_days_after(local_day(end - timedelta(microseconds=1)), days)):
        return []
    return [
        Finding("late_notice", event_id, f"{what} was due by {due} (DDE {paragraph}), and came later. It was used.")
    ]
