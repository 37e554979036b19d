"""What each MPAN would do to a report's cells, if Elexon had settled it in some other way."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints, Mask
from mhhs.columns.period_table import PeriodTable, in_any_period, row_of
from mhhs.formats.official.mpan_messages import DEFAULTED, REJECTED
from mhhs.protocol.questions import OtherWays
from mhhs.rules.days import SettlementDay

ELSEWHERE, AGREES = -1, -2
"""For the cell of a row that is in no cell that differs: the reports do not cover it, or they agree with us."""

LEAVES, JOINS, UNKNOWN_TO_US, SAID_DEFAULTED, SAID_REJECTED = range(-10, -5)
"""Cases beside those of `OtherWays`."""

_CASE, _MPAN = pl.col("case"), ["mpan"]


@dataclass(frozen=True)
class Effects:
    changes: PeriodTable
    """For each mpan, case and cell that differs. A case that would show in a cell that agrees is left out."""
    strays: PeriodTable
    """For each mpan and gsp_group, the values that Elexon may have in another `cell` than ours."""


def with_what_elexon_said(
    meters: PeriodTable, stated: pl.DataFrame, day: SettlementDay
) -> tuple[PeriodTable, PeriodTable]:
    """Adds a case for each MPAN that an IF-013 or IF-014 names. Also returns the defaults that we do not settle."""
    defaults, rejections = (_by_mpan(stated.filter(interface=name), day) for name in (DEFAULTED, REJECTED))
    named = meters.where(pl.col("mpan").is_in(stated["mpan"].implode()) & pl.col("settled"))
    held, nothing, earlier = (named.where(_CASE.eq(it)) for it in (OtherWays.AS_HELD, OtherWays.WITH_NOTHING, 1))
    unknown = defaults.where(row_of(defaults.keys[_MPAN], nothing.keys[_MPAN]) < 0)
    defaults = defaults.where(row_of(defaults.keys[_MPAN], unknown.keys[_MPAN]) < 0)

    # A rejection matters only where we hold the very value, and Elexon does not say what it did instead.
    ours = held.where(~pl.col("defaulted")).summed(_MPAN)
    row = row_of(rejections.keys[_MPAN], ours.keys[_MPAN])
    same = (ours.rows_or_zero("wh", row) == rejections["wh"]) & (ours.rows_or_zero("count", row) > 0)
    rejections = rejections.with_figures(count=rejections["count"] * same).counted()
    rejections = rejections.where(row_of(rejections.keys[_MPAN], defaults.keys[_MPAN]) < 0)
    instead = PeriodTable.concatenated([earlier, nothing.where(row_of(nothing.keys[_MPAN], earlier.keys[_MPAN]) < 0)])

    their_wh = defaults.rows_or_zero("wh", row_of(nothing.keys[_MPAN], defaults.keys[_MPAN])) * nothing["count"]
    cases = [
        _masked(part, said, is_said).with_keys(case=pl.lit(case, pl.Int8))
        for case, said, other in (
            (SAID_DEFAULTED, defaults, nothing.with_figures(wh=their_wh)),
            (SAID_REJECTED, rejections, instead),
        )
        for part, is_said in ((held, False), (other, True))
    ]
    return PeriodTable.concatenated([meters, *(case for case in cases if len(case))]), unknown


def _by_mpan(stated: pl.DataFrame, day: SettlementDay) -> PeriodTable:
    rows = stated.drop_nulls("wh").filter(pl.col("period_end").is_in(day.period_ends.tolist()))
    keys = rows.select("mpan", "gsp_group").unique("mpan", maintain_order=True)
    place = row_of(rows[_MPAN], keys), day.index(rows["period_end"].to_numpy())
    wh, count = np.zeros((len(keys), day.periods), np.int64), np.zeros((len(keys), day.periods), np.int8)
    wh[place], count[place] = rows["wh"].to_numpy(), 1
    return PeriodTable(keys, {"wh": wh, "count": count})


def _masked(table: PeriodTable, said: PeriodTable, is_said: bool) -> PeriodTable:
    """The rows of the MPANs that were named, in the periods that were or were not."""
    row = row_of(table.keys[_MPAN], said.keys[_MPAN])
    table, kept = table.where(row >= 0), (said["count"][row[row >= 0]] > 0) == is_said
    return PeriodTable(table.keys, {name: figure * kept for name, figure in table.figures.items()})


def effects_of(meters: PeriodTable, cell: Ints, unknown: PeriodTable) -> Effects:
    """`cell` is that of each row of `meters`."""
    keys = meters.keys.select("mpan", "gsp_group", "case", cell=pl.Series(cell), row=pl.int_range(pl.len()))
    meters, is_held = PeriodTable(keys, meters.figures), _CASE == OtherWays.AS_HELD
    concerned = pl.col("mpan").is_in(keys.filter(pl.col("cell") >= 0)["mpan"].implode()) & (pl.col("cell") != ELSEWHERE)
    cases = keys.filter(concerned, ~is_held).select("mpan", "case").unique()
    leaving = keys.filter(is_held, pl.col("cell") >= 0).with_columns(case=pl.lit(LEAVES, pl.Int8))
    replaced = keys.filter(concerned, is_held).drop("case").join(cases, on="mpan")
    taken_out = pl.concat([leaving, replaced], how="diagonal")
    parts = [
        meters.where(concerned & ~is_held),
        PeriodTable(taken_out, meters.take(taken_out["row"].to_numpy()).negated().figures),
    ]
    changes = PeriodTable.concatenated(parts).summed(["mpan", "case", "cell"])
    changes = changes.where(_has_values(changes))
    ruled_out = changes.keys.filter(cell=AGREES)[["mpan", "case"]]
    changes = changes.where(row_of(changes.keys[["mpan", "case"]], ruled_out) < 0)

    strays = meters.where(is_held & (pl.col("cell") != AGREES))
    whole = strays.where(pl.len().over("mpan") > 1)
    sums = whole.summed(["mpan", "gsp_group"])
    sums = PeriodTable(
        sums.keys.hstack(whole.keys.unique(["mpan", "gsp_group"], keep="first", maintain_order=True)[["cell", "row"]]),
        sums.figures,
    )
    joining = [part.with_keys(case=pl.lit(JOINS, pl.Int8)) for part in (strays, sums)]
    joining.append(unknown.with_keys(case=pl.lit(UNKNOWN_TO_US, pl.Int8), cell=pl.lit(ELSEWHERE, pl.Int64)))
    return Effects(changes, PeriodTable.concatenated(joining))


def _has_values(table: PeriodTable) -> Mask:
    return in_any_period(table["wh"]) | in_any_period(table["count"])
