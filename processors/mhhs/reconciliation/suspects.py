"""The meters behind the cells of a report that differ."""

from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
import polars as pl

from mhhs.columns.arrays import Array, Ints, Mask
from mhhs.columns.period_table import PeriodTable, in_any_period, row_of
from mhhs.formats.official.figures import THING
from mhhs.formats.wording import some
from mhhs.protocol.questions import OtherWays
from mhhs.reconciliation.attribution import EXACTLY, NOT_FOUND, PARTLY, Attribution, attributions
from mhhs.reconciliation.causes import causes
from mhhs.reconciliation.comparison import Comparison
from mhhs.reconciliation.effects import AGREES, ELSEWHERE, effects_of
from mhhs.reconciliation.loss_factors import LossFactors, LossSearch
from mhhs.reconciliation.ours import OF_BM_UNITS
from mhhs.rules import duos
from mhhs.rules.classes import CLASS_OF
from mhhs.rules.findings import periods_text
from mhhs.rules.losses import loss_factor_id

SUSPECTS = pl.Schema(
    dict.fromkeys(("report", "stage", *THING[:-1]), pl.String)
    | {"difference_wh": pl.Int64, "verdict": pl.String, "mpan": pl.String, "cause": pl.String}
)

_OF_UNIT = ("gsp_group", "supplier", "bm_unit")
_FIGURE = pl.col("figure")


class Inquiry:
    """Into one report's cells, but for those that a `preferred` report of the same figures covers."""

    def __init__(
        self, comparison: Comparison, preferred: Sequence[Comparison], allowed_wh: int, classes: pl.DataFrame
    ) -> None:
        self._comparison, self._allowed_wh = comparison, allowed_wh
        self._of_units, level = comparison.report in OF_BM_UNITS, comparison.level
        of_class = ("ccc_id",) if level.has_class_ids else level.of_class
        of_tariff = ("gsp_group", "distributor", *["supplier"] * (comparison.report != "REP-002A"), "duos_tariff")
        self._by = [*_OF_UNIT, *of_class] if self._of_units else list(of_tariff)
        pairs = classes.filter(component="C").join(classes.filter(component="L"), on=CLASS_OF, maintain_order="left")
        losses_class = dict(pairs.select("ccc_id", "ccc_id_right").reverse().rows())
        self._as_losses = [pl.col("ccc_id").replace(losses_class)] * ("ccc_id" in self._by)
        table = comparison.table.with_figures(difference=comparison.difference)
        table = PeriodTable(table.keys, {name: matrix[:, 1:] for name, matrix in table.figures.items()})
        energy = table.where(_FIGURE.is_in(["consumption", "mpans"]))
        is_count = energy.mask(_FIGURE == "mpans")[:, None]
        figures = {"wh": energy["difference"] * ~is_count}
        figures |= {"count": energy["difference"] * is_count} if is_count.any() else {}
        cells = PeriodTable(energy.keys, figures).summed(THING)
        self._cells = cells.where(np.any([in_any_period(matrix) for matrix in cells.figures.values()], axis=0))
        self._losses = table.where(table.mask(_FIGURE == "losses") & self._is_outside(table["difference"]))

        def is_ours(keys: pl.DataFrame) -> Mask:
            return ~reduce(np.logical_or, (other.covers(keys) for other in preferred), np.zeros(len(keys), bool))

        self._wanted = is_ours(self._cells.keys) & (self._is_outside(self._cells["wh"]) | (allowed_wh == 0))
        self._losses = self._losses.where(is_ours(self._losses.keys))

    @cached_property
    def gsp_groups(self) -> set[str]:
        """Those that have something to explain."""
        return {*self._cells.keys.filter(self._wanted)["gsp_group"], *self._losses.keys["gsp_group"]}

    def suspects(
        self, gsp_groups: list[str], meters: PeriodTable, unknown: PeriodTable, factors: LossFactors
    ) -> Iterator[dict[str, Any]]:
        """`meters` are all those of these groups."""
        meters, in_groups = self._at_our_level(meters), pl.col("gsp_group").is_in(gsp_groups)
        cell = row_of(meters.keys[self._by], self._cells.keys)
        is_covered = self._comparison.covers(meters.keys) & meters.mask(pl.col("counted"))
        cell = np.where(is_covered, np.where(cell < 0, AGREES, cell), ELSEWHERE)
        wanted = np.flatnonzero(self._wanted & self._cells.mask(in_groups))
        found = (
            attributions(self._cells, wanted, effects_of(meters, cell, unknown), meters["wh"].shape[1])
            if len(wanted)
            else {}
        )
        said = causes(found, self._cells.keys[self._by], meters.keys)
        for row, attribution in found.items():
            stage = "consumption" if self._cells["wh"][row].any() else "counts"
            why = {mpan: said[row, mpan] for mpan in attribution.suspects}
            yield from self._rows(
                stage, self._cells.keys.row(row, named=True), self._cells["wh"][row], attribution, why
            )
        if len(losses := self._losses.where(in_groups)):
            is_held = meters.mask(pl.col("case") == OtherWays.AS_HELD)
            yield from self._of_losses(losses, meters, is_held, is_covered, found, factors)

    def _is_outside(self, difference: Ints) -> Mask:
        return in_any_period(np.abs(difference) > self._allowed_wh)

    def _at_our_level(self, meters: PeriodTable) -> PeriodTable:
        """With the keys of the cells, and whether the report would have `counted` each row."""
        counted = pl.col("settled")
        if not self._of_units:
            counted &= duos.whole_current & (duos.embedded | (self._comparison.report != "REP-002A"))
            meters = meters.with_figures(count=meters["count"] * meters.mask(pl.col("energised"))[:, None])
        keys = meters.keys.with_columns(
            counted=counted, ccc_id="consumption_class", duos_tariff=loss_factor_id(pl.col("duos_tariff"))
        )
        return PeriodTable(self._comparison.level.keys(keys), meters.figures)

    def _of_losses(
        self,
        losses: PeriodTable,
        meters: PeriodTable,
        is_held: Mask,
        is_covered: Mask,
        found: dict[int, Attribution],
        factors: LossFactors,
    ) -> Iterator[dict[str, Any]]:
        """Losses that merely follow from a difference in consumption are not listed."""
        keys = meters.keys.with_columns(ccc_id="losses_class") if "ccc_id" in self._by else meters.keys
        loss_cell, own = np.where(is_covered, row_of(keys[self._by], losses.keys), -1), factors.rows_of(keys)
        of_cell = row_of(self._cells.keys[self._by].with_columns(self._as_losses), losses.keys)
        named = keys.with_row_index().filter(
            pl.col("mpan").is_in([it for each in found.values() for it in each.suspects])
        )
        factor_of = {mpan: own[row] for mpan, row in named.select("mpan", "index").reverse().rows()}
        for place in range(len(losses)):
            earlier = [found.get(row) for row in np.flatnonzero(of_cell == place).tolist()]
            if any(each and (each.verdict != EXACTLY or each.suspects.keys() - factor_of.keys()) for each in earlier):
                continue
            rows = np.flatnonzero((loss_cell == place) & is_held)
            rest = losses["theirs"][place] - (meters["wh"][rows] * factors.shares[own[rows]]).sum(axis=0)
            suspects = {mpan: it[0].wh for each in earlier if each for mpan, it in each.suspects.items()}
            for mpan, wh in suspects.items():
                rest = rest - wh * factors.shares[factor_of[mpan]]
            rounding = np.maximum(losses["theirs_given"][place], 1) / 2 + 1e-6
            if earlier and (np.abs(rest) <= rounding + self._allowed_wh).all():
                continue
            others = factors.others(keys["distributor"].gather(rows).unique())
            search = LossSearch(meters["wh"][rows], own[rows], others, factors.shares, rounding)
            attribution, why = _under_other_factors(search, rest, keys["mpan"].gather(rows).to_list(), factors)
            yield from self._rows(
                "losses", losses.keys.row(place, named=True), losses["difference"][place], attribution, why
            )

    def _rows(
        self, stage: str, thing: dict[str, Any], difference: Ints, found: Attribution, why: dict[str, str]
    ) -> Iterator[dict[str, Any]]:
        cell = thing | {"report": self._comparison.report, "stage": stage, "difference_wh": int(difference.sum())}
        within = "" if found.periods is None else f", in {periods_text(np.flatnonzero(found.periods))}"
        for mpan in sorted(why):
            yield cell | {"verdict": found.verdict, "mpan": mpan, "cause": why[mpan] + within}
        if found.alike or not why:
            alike = f"{len(found.alike):,} meters fit equally: {some(found.alike, most=5)}" if found.alike else None
            yield cell | {"verdict": found.verdict, "cause": alike}


def _under_other_factors(
    search: LossSearch, rest: Array, mpans: list[str], factors: LossFactors
) -> tuple[Attribution, dict[str, str]]:
    ways = search.ways(rest)
    named = [{mpans[meter] for meter, _ in way} for way in ways]
    certain = set.intersection(*named) if named else set()
    alike, why = sorted(set().union(*named) - certain), {}
    for mpan in certain:
        names = dict.fromkeys(factors.name(factor) for way in ways for meter, factor in way if mpans[meter] == mpan)
        why[mpan] = f"Elexon has it under another loss factor: the values are those of {' or '.join(list(names)[:3])}"
    return Attribution(NOT_FOUND if not certain else PARTLY if alike else EXACTLY, alike=alike), why
