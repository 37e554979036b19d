"""What a run has to say beside its volumes. Some findings fail it; the rest are listed with the energy concerned."""

from collections.abc import Iterable
from datetime import date
from functools import cache
from typing import NamedTuple

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints, Mask
from mhhs.columns.period_table import PeriodTable
from mhhs.rules.classes import CLASS_OF
from mhhs.rules.codes import ACTUAL_FLAGS, DE_ENERGISED, DISCONNECTED, UNDEFINED
from mhhs.rules.days import SettlementDay, moment
from mhhs.rules.registration import NEEDED_ITEMS
from mhhs.rules.shapes import CATEGORY, category_name
from mhhs.rules.standing import FACTOR_OF, Event, Standing

DERIVED_SHAPE, EVENT_LEFT_OUT = "derived_load_shape", "event_left_out"

_SCHEMA = pl.Schema(
    {"kind": pl.String, "subject": pl.String, "message": pl.String, "wh": pl.Int64, "fails_run": pl.Boolean}
)
_NONE = _SCHEMA.to_frame()


class Finding(NamedTuple):
    kind: str
    subject: str
    message: str
    wh: int | None = None
    fails_run: bool = False


def listed(findings: Iterable[Finding]) -> pl.DataFrame:
    return pl.DataFrame(rows, _SCHEMA, orient="row") if (rows := list(findings)) else _NONE


def together(frames: Iterable[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(some) if (some := [frame for frame in frames if len(frame)]) else _NONE


def merged(frames: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """The same finding from several partitions becomes one, with their energy summed."""
    if len(rows := together(frames)) < 2:
        return rows
    total = pl.when(pl.col("wh").is_not_null().any()).then(pl.col("wh").sum())
    same = ["kind", "subject", "message", "fails_run"]
    return rows.group_by(same).agg(total).sort(same)[_SCHEMA.names()]


def found(
    rows: pl.DataFrame, kind: str, subject: pl.Expr, message: pl.Expr, wh: Ints | None = None, fails_run: bool = False
) -> pl.DataFrame:
    """A finding for each row."""
    if rows.is_empty():
        return _NONE
    energy = pl.lit(None) if wh is None else pl.Series(wh)
    made = rows.with_columns(kind=pl.lit(kind), subject=subject, message=message, wh=energy, fails_run=fails_run)
    return made.select(_SCHEMA.names()).cast(_SCHEMA)


def periods_text(indexes: Ints) -> str:
    """Such as `periods 1 to 4, 9`."""
    runs = np.split(indexes + 1, np.flatnonzero(np.diff(indexes) > 1) + 1)
    named = ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs)
    return f"period {named}" if len(indexes) == 1 else f"periods {named}"


def missing_shapes(cells: PeriodTable, standing: Standing) -> pl.DataFrame:
    if not cells.keys["lacks_shape"].any():
        return _NONE
    cases = cells.keys.filter("lacks_shape").select(CATEGORY).unique()
    lacking = ~standing.load_shapes.shaped(cases).found
    cases = cases.with_columns(
        periods=pl.Series([periods_text(np.flatnonzero(row)) for row in lacking], dtype=pl.String)
    )
    message = pl.format(
        "Values are missing, and load shape {} (segment/connection type/quantity/GSP group/domestic) has none for {}. "
        "Load it, or for a folder use --derive-load-shapes, then run the day again.",
        category_name(),
        "periods",
    )
    return found(cases, "missing_load_shape", category_name(), message, fails_run=True)


def missing_classes(cells: PeriodTable) -> pl.DataFrame:
    frames = []
    for column, component in (("consumption_class", "C"), ("losses_class", "L")):
        if not cells.keys[column].has_nulls():
            continue
        lacking = cells.where(pl.col("settled") & pl.col(column).is_null()).summed(CLASS_OF).counted()
        message = pl.format(
            f"The class table has no {component} row for segment {{}}, quantity {{}}, connection type {{}} and flag "
            "{} on this day. Add one, then run the day again.",
            *CLASS_OF,
        )
        subject = pl.concat_str(*CLASS_OF, pl.lit(component), separator="/")
        frames.append(found(lacking.keys, "missing_class", subject, message, _day_wh(lacking), fails_run=True))
    return together(frames)


def missing_loss_factors(volumes: PeriodTable, missing: Mask) -> pl.DataFrame:
    if not len(rows := np.flatnonzero(missing.any(axis=1))):
        return _NONE
    lacking = PeriodTable(volumes.keys[rows], {name: volumes[name][rows] * missing[rows] for name in ("wh", "count")})
    lacking = lacking.summed(["gsp_group", *FACTOR_OF]).counted()
    no_id = "MPANs have no loss factor id"
    what = pl.format("Distributor {} has no loss factor for id {}", *FACTOR_OF).fill_null(no_id)
    message = pl.format("{} in some or all periods, so 1 was used. GSP group {}.", what, "gsp_group")
    subject = pl.concat_str("distributor", pl.col("llf_id").fill_null(""), separator="/")
    return found(lacking.keys, "missing_loss_factor", subject, message, _day_wh(lacking))


def derived_shapes(cells: PeriodTable) -> pl.DataFrame:
    if not cells.keys["derived_shape"].any():
        return _NONE
    rows = cells.where(pl.col("derived_shape")).summed(CATEGORY)
    message = pl.lit("Missing values of this category took a shape derived from the readings, not Elexon's.")
    return found(rows.keys, DERIVED_SHAPE, category_name(), message, _day_wh(rows))


def unlisted_distributors(cells: PeriodTable) -> pl.DataFrame:
    if not cells.keys["unlisted_distributor"].count():
        return _NONE
    unlisted = cells.where(pl.col("settled") & pl.col("unlisted_distributor").is_not_null())
    rows = unlisted.summed(["unlisted_distributor"]).counted()
    message = pl.lit("The participants table lacks this DIP id, so its MPANs were given their GSP group's host.")
    return found(rows.keys, "unknown_participant", pl.col("unlisted_distributor"), message, _day_wh(rows))


def unsettled_energy(mpan_cells: PeriodTable) -> pl.DataFrame:
    rows = mpan_cells.where(~pl.col("settled"))
    rows = rows.where(_day_wh(rows) > 0)
    message = pl.format("Held energy was not settled, because {}.", why_unsettled())
    return found(rows.keys, "unsettled_energy", pl.col("mpan"), message, _day_wh(rows))


@cache
def why_unsettled() -> pl.Expr:
    return (
        pl.when(~pl.col("registered"))
        .then(pl.lit("the MPAN is not registered"))
        .when(pl.col("status") == DISCONNECTED)
        .then(pl.lit("the MPAN is disconnected"))
        .when("disagrees")
        .then(pl.lit("its quantity disagrees with the registered direction"))
        .when((pl.col("status") == DE_ENERGISED) & pl.col("quality").is_in(ACTUAL_FLAGS).fill_null(True))
        .then(pl.lit("the MPAN is de-energised"))
        .when(pl.col("status") == DE_ENERGISED)
        .then(pl.lit("it is an estimate and the MPAN is de-energised"))
        .otherwise(pl.lit("the MPAN's status is undefined"))
    )


def annual_without_shape(years: pl.DataFrame) -> pl.DataFrame:
    rows = years.filter(periods_with_data=0, shaped_minutes=0, direction="I").select(CATEGORY).unique()
    message = pl.lit("MPANs of this category have no data and no load shape in the year, so they were given zero.")
    return found(rows, "missing_load_shape", category_name(), message)


def stale_mappings(mpan_cells: PeriodTable) -> pl.DataFrame:
    rows = mpan_cells.where(pl.col("settled") & (pl.col("mapped_unit") != pl.col("bm_unit")))
    message = pl.format(
        "The MPAN is mapped to {}, which is not an additional BM Unit of {} in {} on this day. It was settled in {}.",
        *("mapped_unit", "supplier", "gsp_group", "bm_unit"),
    )
    return found(rows.keys, "stale_bm_unit_mapping", pl.col("mpan"), message, _day_wh(rows))


def incomplete_registrations(registrations: pl.DataFrame) -> pl.DataFrame:
    """For MPANs that lack a needed item for some of the day, or whose status is undefined."""
    lacks = [pl.when(pl.col(item).is_null()).then(pl.lit(item)) for item in NEEDED_ITEMS]
    cause = (
        pl.when(pl.col("registered") & (pl.col("status") == UNDEFINED))
        .then(pl.lit("its status is U, which is undefined"))
        .otherwise(pl.format("it has no {}", pl.concat_str(lacks, separator=", ", ignore_nulls=True)))
    )
    message = pl.format("The MPAN was not settled for some or all of the day, because {}.", cause)
    return found(registrations, "incomplete_registration", pl.col("mpan"), message)


def guessed_date(mpan: str, item: str, value: str | None, taken: int, stated_at: int) -> Finding:
    source = "when the message was sent" if taken == stated_at else "the likeliest date in the message"
    message = (
        f"A message sent on {moment(stated_at):%Y-%m-%d} makes the {item} {value}, and does not date that. It was "
        f"taken from {moment(taken):%Y-%m-%dT%H:%M:%SZ}, {source}. To say otherwise, send a registration with its date."
    )
    return Finding(f"undated_{item}", mpan, message)


def event_left_out(event_id: str, cause: str) -> Finding:
    return Finding(EVENT_LEFT_OUT, event_id, f"{cause} The event's disconnection volumes were left out.")


def no_reference_value(event_id: str, mpans: int) -> Finding:
    message = (
        f"The reference day settles no value for {mpans:,} of the disconnected MPANs in some or all of their periods, "
        "so a reference of zero was used. They were not registered and energised then, or had the other direction."
    )
    return Finding("no_reference_value", event_id, message)


def reference_moved(event: Event, change_wh: int) -> Finding:
    message = (
        f"Readings or registrations of the reference day, {event.reference_day.date}, have changed since this day's "
        "first RF run. They were used, and the energy is what they added to the disconnection volumes."
    )
    return Finding("reference_day_changed", event.event_id, message, change_wh)


def other_period_length(day: SettlementDay, wh: int) -> Finding:
    message = f"Values were accepted while the day had {day.minutes}-minute periods. They were not settled."
    return Finding("unsettled_energy", f"{day.minutes}-minute periods", message, wh)


def day_dropped(day: date) -> Finding:
    message = "Retention has dropped this day's values. Restore a backup that holds them to run it again."
    return Finding("day_dropped", str(day), message, fails_run=True)


def _day_wh(rows: PeriodTable) -> Ints:
    total: Ints = rows["wh"].sum(axis=1)
    return total


def not_counted(event: Event, mpans: pl.DataFrame) -> pl.DataFrame:
    message = f"The MPAN is listed for event {event.event_id}, but was not registered and energised during it."
    return found(mpans, "disconnected_mpan_not_counted", pl.col("mpan"), pl.lit(message))


def no_reference_shape(event: Event, category: str) -> Finding:
    message = f"The reference day, {event.reference_day.date}, needs load shape {category} and lacks it."
    return event_left_out(event.event_id, message)


def run_abandoned(run: str, reason: str) -> Finding:
    return Finding("run_abandoned", run, f"The run was abandoned before it published: {reason}", fails_run=True)
