"""Validation on receipt: one small function for each code.

A check says whether any period of a span may fail, and is exact for a span of one period. `judged` cuts the suspect
spans into single periods and asks again, so clean data is never looked at a period at a time.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import polars as pl

from mhhs.columns.arrays import Array, Ints, Mask
from mhhs.columns.spans import Spans
from mhhs.rules.codes import ACTUAL_FLAGS, DE_ENERGISED, DISCONNECTED, FLAGS, ZERO_FLAGS
from mhhs.rules.days import DAY, SettlementDay
from mhhs.rules.registration import Registrations

# A period's codes are stored as bits, in the order of this table.
TEXTS = {
    "ECS1001": "Data Service {sender} not appointed for Settlement Date {utc_date}",
    "ECS1002": "MQID {quantity} in Settlement End Date/Time {end} is not valid for Event Type ActivePower",
    "ECS1003": "SP End Date/Time {end} has already passed the MDS Run Date (RF), and no dispute covers it",
    "ECS1004": "Settlement Period Duration {minutes} invalid",
    "ECS1005": "SP End Date/Time {end} is invalid for Settlement Period Duration {minutes}",
    "ECS1006": "SP End Date/Time {end} duplicated with SP in same message",
    "ECS1007": "SP End Date/Time {end} overlaps with SP in same message",
    "ECS1008": "SP End Date/Time {end} contains non-actual consumption for ECS De-Energised MPAN",
    "ECS1009": "SP End Date/Time {end} conflicts with ECS MPAN Status",
    "ECS1010": "SP Consumption {kwh} must not be negative",
    "ECS1011": "SP Consumption {kwh} must be zero if Estimation Code is type 'ZE', 'ZE1', 'ZE2' or 'ZE3'",
    "ECS1012": "SP Consumption {kwh} is greater than ECS Maximum of {max_kwh}",
    "ECS1013": "SP End Date/Time {end} is prior to Connection Type Eff From {connected_from}",
    "ECS1014": "Settlement Day Date of SP End Date/Time {end} is not at midnight",
    "ECS1015": "SP End Date/Time {end} is estimated and has no Estimation Reason Code",
    "ECS1016": "SP End Date/Time {end} is amended and has no Amendment Reason Code",
    "APP1001": "MQID {quantity} in SP End Date/Time {end} disagrees with the MPAN's registered direction",
    "APP1002": "Quality Indicator {quality} in SP End Date/Time {end} is not a known flag",
    "APP1003": "Sender timestamp {sent_at} is more than a day ahead of the clock",
}
UNKNOWN_MPAN_TEXT = "MPAN {mpan} is not registered, so no Data Service is appointed for Settlement Date {utc_date}"
COPY_KEPT_TEXT = TEXTS["ECS1006"] + ". The copies are identical, and one copy was kept"
BITS = {code: 1 << place for place, code in enumerate(TEXTS)}

AS_REGISTERED, IMPORT, EXPORT, OTHER_QUANTITY = 0, 0b01, 0b10, 0b11
"""The `quantity` tag of a span. Import and export are a bit each, so that one tag can say which an MPAN has sent."""


def flagged(spans: Spans, flags: tuple[str, ...]) -> Mask:
    return np.isin(spans["flag"], [FLAGS.index(flag) for flag in flags])


@dataclass(frozen=True)
class AsSent:
    """Periods, and what their own message says of them. Each array has a row for each span."""

    spans: Spans
    sent_at: Ints
    now: int | None


@dataclass(frozen=True)
class AsRegistered:
    """Periods of one settlement day, and what a run of that day would know. Each array has a row for each span."""

    spans: Spans
    day: SettlementDay
    closed: bool
    max_wh: int
    known: Mask
    has_sender: Mask
    sender_names: Array
    """Every id of the sender: the one sent, and its MPID or DIP ids."""
    disputed: Mask
    registration: Registrations
    connected_from: Ints


def sender_not_appointed(case: AsRegistered) -> Mask:
    appointed: Mask = (case.sender_names == case.registration["data_service"][:, None]).any(axis=1)
    return ~case.known | (case.has_sender & ~appointed)


def quantity_invalid(case: AsSent) -> Mask:
    return np.equal(case.spans["quantity"], OTHER_QUANTITY)


def day_closed(case: AsRegistered) -> Mask:
    return ~case.disputed & case.closed


def duration_invalid(case: AsRegistered) -> Mask:
    return np.not_equal(case.spans.step, case.day.step)


def end_off_the_grid(case: AsSent) -> Mask:
    spans = case.spans
    grid_moves_at_midnight = (DAY % spans.step != 0) & (spans.count > 1)
    off_grid: Mask = (spans.first_end % DAY % spans.step != 0) | grid_moves_at_midnight
    return off_grid


def estimated_while_de_energised(case: AsRegistered) -> Mask:
    return case.registration.equals("status", DE_ENERGISED) & ~flagged(case.spans, ACTUAL_FLAGS)


def disconnected(case: AsRegistered) -> Mask:
    return case.registration.equals("status", DISCONNECTED)


def negative(case: AsSent) -> Mask:
    return case.spans.lowest_wh < 0


def zero_flag_not_zero(case: AsSent) -> Mask:
    suspect = flagged(case.spans, ZERO_FLAGS)
    zero_flagged = case.spans.take(np.flatnonzero(suspect))
    suspect[suspect] = (zero_flagged.lowest_wh != 0) | (zero_flagged.highest_wh != 0)
    return suspect


def above_the_limit(case: AsRegistered) -> Mask:
    return case.spans.highest_wh > case.max_wh


def before_connection(case: AsRegistered) -> Mask:
    return case.spans.first_end < case.connected_from


def against_the_direction(case: AsRegistered) -> Mask:
    return case.registration.disagrees(case.spans["quantity"] == IMPORT, case.spans["quantity"] == EXPORT)


def flag_unknown(case: AsSent) -> Mask:
    return case.spans["flag"] >= len(FLAGS)


def sent_in_the_future(case: AsSent) -> Mask:
    return np.zeros(len(case.spans), bool) if case.now is None else case.sent_at > case.now + DAY


MESSAGE_CHECKS = {
    "ECS1002": quantity_invalid,
    "ECS1005": end_off_the_grid,
    "ECS1010": negative,
    "ECS1011": zero_flag_not_zero,
    "APP1002": flag_unknown,
    "APP1003": sent_in_the_future,
}
REGISTRATION_CHECKS = {
    "ECS1001": sender_not_appointed,
    "ECS1003": day_closed,
    "ECS1004": duration_invalid,
    "ECS1008": estimated_while_de_energised,
    "ECS1009": disconnected,
    "ECS1012": above_the_limit,
    "ECS1013": before_connection,
    "APP1001": against_the_direction,
}

Case = TypeVar("Case")


def judged(spans: Spans, checks: Mapping[str, Callable[[Case], Mask]], case: Callable[[Spans], Case]) -> Spans:
    """MDS 2.1: the same periods, with the bit of every code that applies added to their `codes`."""

    def codes_of(some: Spans) -> Ints:
        facts = case(some)
        return sum((check(facts) * BITS[code] for code, check in checks.items()), np.zeros(len(some), np.int64))

    suspect = codes_of(spans) != 0
    if not suspect.any():
        return spans
    spans = spans.tagged(suspect=suspect).singles(suspect)
    rows = np.flatnonzero(spans.tags.pop("suspect"))
    return with_codes(spans, rows, codes_of(spans.take(rows)))


def with_codes(spans: Spans, rows: Ints, bits: Ints) -> Spans:
    codes = spans["codes"].copy()
    np.bitwise_or.at(codes, rows, bits)
    return spans.tagged(codes=codes).joined()


def judged_against_each_other(spans: Spans) -> Spans:
    """ECS1006 and ECS1007, which compare the periods of one message. Its spans are adjacent, in the order sent."""
    message = spans["message"]
    out_of_order = (message[1:] == message[:-1]) & (spans.start[1:] < spans.last_end[:-1])
    if not out_of_order.any():
        return spans
    suspects = message[1:][out_of_order]
    spans = spans.singles(np.isin(message, suspects))
    rows = np.flatnonzero(np.isin(spans["message"], suspects))
    one = spans.take(rows)
    periods = pl.DataFrame(
        {"message": one["message"], "start": one.start, "end": one.first_end, "wh": one.wh, "flag": one["flag"]}
    )
    return with_codes(spans, rows, duplicated(periods) * BITS["ECS1006"] + overlapping(periods) * BITS["ECS1007"])


def duplicated(periods: pl.DataFrame) -> Mask:
    """The message holds that end more than once. The first copy escapes if all of them agree."""
    agree = pl.all_horizontal(pl.col(c).n_unique().over("message", "end") == 1 for c in ("start", "wh", "flag"))
    return periods.select(~(agree & pl.struct("message", "end").is_first_distinct())).to_series().to_numpy()


def overlapping(periods: pl.DataFrame) -> Mask:
    """The period overlaps one of the message that has another end."""
    ends = periods.group_by("message", "end").agg(pl.col("start").min()).sort("message", "end")
    neighbours = ends.select(
        "message",
        "end",
        end_before=pl.col("end").shift(1).over("message"),
        start_after=pl.col("start").cum_min(reverse=True).shift(-1).over("message"),
    )
    overlaps = (pl.col("end_before") > pl.col("start")) | (pl.col("start_after") < pl.col("end"))
    joined = periods.join(neighbours, on=["message", "end"], maintain_order="left")
    return joined.select(overlaps.fill_null(False)).to_series().to_numpy()
