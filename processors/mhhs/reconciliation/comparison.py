"""One report of one run, cell by cell beside ours."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints, Mask
from mhhs.columns.period_table import PeriodTable, in_any_period, row_of
from mhhs.formats.official.figures import SCOPE, THING
from mhhs.formats.wording import some
from mhhs.pricing.figures import RunFigures
from mhhs.reconciliation import ours as our_side
from mhhs.reconciliation.levels import Level, shared_level
from mhhs.rules import correction
from mhhs.rules.codes import BANDS

NEED_FACTORS = ("import_factor", "export_factor", "corrected", "allocated", "allocated_disconnection", "deemed_take")
CHARGES = ("fixed_charge", "unit_charge")

_KEYS = ("figure", *THING)
_TARIFF = [*SCOPE, "duos_tariff"]
_FIGURE = pl.col("figure")


@dataclass(frozen=True)
class Comparison:
    report: str
    scope: pl.DataFrame
    level: Level
    table: PeriodTable
    """`ours` and `theirs`, with how many rows gave to each in `ours_given` and `theirs_given`, and `unknown`."""
    has_other_weights: bool
    """Whether the report has a weight that no class of ours has, whatever their ids."""

    @cached_property
    def compared(self) -> Mask:
        """A cell that only one side has counts as zero on the other, unless we lack what it takes to work it out."""
        either: Mask = (self.table["ours_given"] + self.table["theirs_given"] > 0) & ~self.table["unknown"]
        return either

    @cached_property
    def difference(self) -> Ints:
        theirs_less_ours: Ints = (self.table["theirs"] - self.table["ours"]) * self.compared
        return theirs_less_ours

    def covers(self, keys: pl.DataFrame) -> Mask:
        return _within(keys, self.scope)

    def notes(self) -> Iterator[str]:
        yield from self.level.notes(self.report)
        left = self.table.keys.filter(in_any_period(self.table["unknown"] & (self.table["theirs_given"] > 0)))
        if len(groups := left.filter(_FIGURE.is_in(NEED_FACTORS))["gsp_group"].unique().sort()):
            yield (
                f"Warning: {self.report}'s corrected figures were not compared where we have no correction factors, "
                f"in {some(groups.to_list())}. --write-tables takes them from a REP-003."
            )
        if len(networks := left.filter(_FIGURE.is_in(CHARGES))["distributor"].unique().sort()):
            named = some(networks.to_list())
            yield f"Warning: {self.report}'s charges were not compared where we have no rates, for {named}."
        if len(left.filter(~_FIGURE.is_in([*NEED_FACTORS, *CHARGES]))):
            yield f"Warning: {self.report}'s unmetered tariffs were not compared, since DUoS volumes leave them out."


def compare(
    report: str, scope: pl.DataFrame, theirs: PeriodTable, classes: pl.DataFrame, figures: RunFigures
) -> Comparison:
    ours = our_side.figures_of(report, figures)
    has_other_weights = bool(_weights(theirs) - _weights(ours))
    of_no_party = row_of(
        ours.keys[["figure", "gsp_group", "ccc_id"]], theirs.keys[["figure", "gsp_group", "ccc_id"]].unique()
    )
    is_general = ours.mask(_FIGURE.is_in(["weight", "import_factor", "export_factor"]))
    ours = ours.where(np.where(is_general, of_no_party >= 0, _within(ours.keys, scope)))
    level, theirs = shared_level(theirs, ours, classes, our_side.classes_of(figures.standing))
    theirs, unmetered = _as_our_bands(theirs, ours)
    sides = []
    for name, other, side in (("ours", "theirs", ours), ("theirs", "ours", theirs)):
        side = side if level.has_class_ids else side.where(_FIGURE != "weight")
        own = {name: side["value"], f"{name}_given": side["given"]}
        absent = {other: np.zeros_like(side["value"]), f"{other}_given": np.zeros_like(side["given"])}
        sides.append(PeriodTable(level.keys(side.keys[_KEYS]), own | absent))
    table = PeriodTable.merged(sides).sorted()
    table = table.with_figures(unknown=_unknown(table, unmetered, figures))
    return Comparison(report, scope, level, table, has_other_weights)


def _weights(side: PeriodTable) -> set[int]:
    return set(side.where(_FIGURE == "weight")["value"][:, 0].tolist())


def _within(keys: pl.DataFrame, scope: pl.DataFrame) -> Mask:
    named = [column for column in SCOPE if not scope[column].has_nulls()]
    return row_of(keys[named], scope[named]) >= 0


def _as_our_bands(theirs: PeriodTable, ours: PeriodTable) -> tuple[PeriodTable, pl.DataFrame]:
    """Where we lack a network's bands, a tariff's are added up. Also returns the tariffs that have unmetered bands."""
    unmetered = theirs.keys.filter(~pl.col("band").is_in(BANDS))[_TARIFF].unique()
    unbanded = ours.keys.filter(pl.col("band").is_null(), figure="consumption")[_TARIFF].unique()
    keeps = pl.Series(row_of(theirs.keys[_TARIFF], unbanded) < 0)
    return theirs.with_keys(band=pl.when(keeps).then("band")), unmetered


def _unknown(table: PeriodTable, unmetered: pl.DataFrame, figures: RunFigures) -> Mask:
    lacks_a_rate = _without_a_rate(table) | (row_of(table.keys[_TARIFF], unmetered) >= 0)
    return _without_a_factor(table, figures) | lacks_a_rate[:, None]


def _without_a_factor(table: PeriodTable, figures: RunFigures) -> Mask:
    """Ours; or theirs, since a REP-003 leaves out the periods for which it has none."""
    _, ours = correction.factors(table.keys, np.zeros(len(table), bool), figures.standing)
    factors = table.where(_FIGURE == "import_factor")
    theirs = factors.rows_or_zero("theirs_given", row_of(table.keys[["gsp_group"]], factors.keys))[:, 1:] > 0
    theirs |= ~in_any_period(theirs)[:, None]
    we_lack = np.column_stack([(ours != theirs).any(axis=1), ~ours]) & table.mask(_FIGURE.is_in(NEED_FACTORS))[:, None]
    they_lack = np.pad(~theirs, ((0, 0), (1, 0))) | table.mask(_FIGURE.is_in(NEED_FACTORS[:2]))[:, None]
    lacking: Mask = we_lack | they_lack & (table["theirs_given"] == 0)
    return lacking


def _without_a_rate(table: PeriodTable) -> Mask:
    """A charge that we do not have is zero only if its tariff is priced, and it has no volume of ours."""
    keys, is_ours, is_charge = table.keys, in_any_period(table["ours_given"]), table.mask(_FIGURE.is_in(CHARGES))
    volumes = keys.filter(is_ours & table.mask(_FIGURE == "consumption"))
    is_priced = row_of(keys[_TARIFF], keys.filter(is_ours & is_charge)[_TARIFF]) >= 0
    has_volume = row_of(keys[[*_TARIFF, "band"]], volumes[[*_TARIFF, "band"]]) >= 0
    return is_charge & ~is_ours & (~is_priced | has_volume)
