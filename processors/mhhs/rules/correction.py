"""GSP group correction: the factors, the weights, and what they do to a class total."""

from typing import NamedTuple

import numpy as np
import polars as pl

from mhhs.columns.arrays import Array, Ints, Mask
from mhhs.columns.period_table import PeriodTable, row_of, signed_by_period
from mhhs.rules.arithmetic import BILLION, billionths, nearest
from mhhs.rules.classes import illustrative_classes
from mhhs.rules.findings import Finding, periods_text
from mhhs.rules.standing import Standing

LOADED, TAKE = "loaded", "take"
ILLUSTRATIVE_WEIGHTS = Finding(
    "illustrative_weights",
    "consumption_classes",
    "Corrected figures use the illustrative scaling weight of 1. Elexon's weights differ, and are reported to be 0 "
    "for actual readings. Load a class table, or make one with mhhs reconcile --write-tables.",
)
FINDINGS = (
    ILLUSTRATIVE_WEIGHTS.kind,
    "conflicting_class_rows",
    "unallocated_group_take",
    "unusual_correction_factor",
    "uncorrected_volumes",
)

_USUAL_BILLIONTHS = (900_000_000, 1_100_000_000)
_SCALE = BILLION * BILLION
"""Unrounded corrected values are Python integers, in this many parts of a watt-hour."""


class Corrected(NamedTuple):
    """For each row of some class totals, and each period."""

    exact: Array
    """Unrounded, and zero where there is no factor."""
    has_factor: Mask
    signs: Ints
    """A column: 1 for an import class and −1 for an export class."""


def corrected(total_wh: Array, factor: Array, weight: Array) -> Array:
    """CORC and CORDC, DDE 3.23: total × (1 + (factor − 1) × weight), as in BSC S-2 9.3.1.

    The factor and the weight are in billionths.
    """
    exact: Array = total_wh.astype(object) * (_SCALE + (factor - BILLION).astype(object) * weight.astype(object))
    return exact


def corrected_totals(totals: PeriodTable, standing: Standing) -> Corrected:
    """Import classes take the import factor, and export classes the export factor."""
    signs = signs_of(totals.keys, standing)
    factor, has_factor = factors(totals.keys, signs[:, 0] < 0, standing)
    counted, exact = has_factor & (totals["count"] > 0), np.zeros(has_factor.shape, object)
    weight = weights(totals.keys, standing)[np.nonzero(counted)[0]]
    exact[counted] = corrected(totals["wh"][counted], factor[counted], weight)
    return Corrected(exact, has_factor, signs)


def factors_from_take(unallocated_wh: int, weighted: int) -> tuple[int, int]:
    """Our reading: 1 + U ÷ W for import and 1 − U ÷ W for export, each rounded to billionths.

    U is the take less import plus export. W is Σ total × weight, import and export alike, in billionths of a Wh.
    """
    size, spread = abs(weighted), unallocated_wh * _SCALE * (1 if weighted > 0 else -1)
    return nearest(size * BILLION + spread, size), nearest(size * BILLION - spread, size)


def with_factors(totals: PeriodTable, standing: Standing, other_wh: int = 0) -> tuple[Standing, list[Finding]]:
    """With a `source` for each of the `correction_factors`. Those that are loaded win over a group take.

    `other_wh` bounds any other energy that the factors will correct.
    """
    within_day, thing = pl.col("period") <= standing.day.periods, ["gsp_group", "period"]
    loaded = standing["correction_factors"][[*thing, "import_factor", "export_factor"]]
    loaded = loaded.filter(within_day) if len(loaded) else loaded
    rows, found = [loaded.with_columns(source=pl.lit(LOADED))], list[Finding]()
    takes = standing["group_take"]
    if len(takes) and len(takes := takes.filter(within_day).join(loaded, on=thing, how="anti").sort(thing)):
        worked_out, found = _of_takes(takes, totals, standing, other_wh)
        rows.append(pl.DataFrame(worked_out, rows[0].schema, orient="row"))
    return standing.with_tables(correction_factors=pl.concat(rows)), found


def _of_takes(
    takes: pl.DataFrame, totals: PeriodTable, standing: Standing, other_wh: int
) -> tuple[list[tuple[object, ...]], list[Finding]]:
    figures = {
        "net_wh": totals["wh"] * signs_of(totals.keys, standing),
        "weighted": totals["wh"].astype(object) * weights(totals.keys, standing).astype(object)[:, None],
    }
    groups = PeriodTable(totals.keys, figures).summed(["gsp_group"])
    place = row_of(takes.select("gsp_group"), groups.keys), takes["period"].to_numpy() - 1
    net_wh, weighted = (groups.rows_or_zero(name, place[0])[np.arange(len(takes)), place[1]] for name in figures)
    # A larger factor than this could take a corrected figure past what a message can hold.
    most = min(BILLION, 10**16 // max(1, other_wh + int(np.abs(totals["wh"]).sum(axis=0).max())))
    rows, left = list[tuple[object, ...]](), dict[str, dict[int, int]]()
    for (group, period, take_wh), net, weight in zip(
        takes.select("gsp_group", "period", "wh").rows(), net_wh.tolist(), map(int, weighted), strict=True
    ):
        unallocated_wh, both = take_wh - net, (BILLION, BILLION)
        if abs(unallocated_wh) * BILLION < most * abs(weight):
            both = factors_from_take(unallocated_wh, weight)
        elif unallocated_wh:
            left.setdefault(group, {})[period - 1] = unallocated_wh
        rows.append((group, period, *map(factor_text, both), TAKE))
    message = "The classes have no weighted energy to correct in {}, so the factors are 1 and the take is not met."
    return rows, [
        Finding("unallocated_group_take", group, message.format(periods_text(np.array([*wh]))), sum(wh.values()))
        for group, wh in left.items()
    ]


def factor_text(factor: int) -> str:
    return f"{'-' * (factor < 0)}{abs(factor) // BILLION}.{abs(factor) % BILLION:09}"


def factors(keys: pl.DataFrame, exports: Mask, standing: Standing) -> tuple[Ints, Mask]:
    """GCFI or GCFE for each row and period, and whether the group has factors for the period."""
    (of_export, _), (of_import, known) = (
        signed_by_period(keys[["gsp_group"]], standing["correction_factors"], factor, standing.day.periods)
        for factor in (billionths(pl.col("export_factor")), billionths(pl.col("import_factor")))
    )
    return np.where(exports[:, None], of_export, of_import), known


def unusual_factors(used: pl.DataFrame) -> list[Finding]:
    """Such factors are reported to have occurred, so they never fail a run."""
    both = billionths(pl.col("import_factor", "export_factor"))
    unusual = used.filter(pl.any_horizontal(~both.is_between(*_USUAL_BILLIONTHS))).sort("gsp_group", "period")
    found = []
    for group, periods, sources in unusual.group_by("gsp_group", maintain_order=True).agg("period", "source").rows():
        message = f"A correction factor is outside 0.9 to 1.1 in {periods_text(np.array(periods) - 1)}. It was used."
        doubt = " A factor from a group take is right only if every meter in the group is settled here."
        found.append(Finding("unusual_correction_factor", group, message + doubt * (TAKE in sources)))
    return found


def classes_of(keys: pl.DataFrame, standing: Standing) -> pl.DataFrame:
    """The class table's row for each row's class."""
    return standing.class_rows[row_of(keys.select("ccc_id", "component"), standing.class_rows)]


def conflicting_classes(keys: pl.DataFrame, standing: Standing) -> list[Finding]:
    """A class is corrected as one, so its rows for different flags should agree in weight and quantity."""
    thing, said = ["ccc_id", "component"], pl.struct("quantity", billionths(pl.col("scaling_weight")))
    conflicting = standing["consumption_classes"].filter(said.n_unique().over(thing) > 1)
    used = standing.class_rows.join(conflicting, on=thing, how="semi").join(keys, on=thing, how="semi").sort(thing)
    message = (
        "The rows in force for this class differ in weight or quantity. The latest, with weight {} and quantity {}, "
        "was used for all of it. End the other rows, or give them their own class id."
    )
    return [
        Finding("conflicting_class_rows", f"{ccc_id}/{component}", message.format(weight, quantity))
        for ccc_id, component, weight, quantity in used.select(*thing, "scaling_weight", "quantity").rows()
    ]


def signs_of(keys: pl.DataFrame, standing: Standing) -> Ints:
    return np.where((classes_of(keys, standing)["quantity"] == "AE").to_numpy(), -1, 1)[:, None]


def weights(keys: pl.DataFrame, standing: Standing) -> Ints:
    """The scaling weight of each row's class, in billionths."""
    return classes_of(keys, standing).select(billionths(pl.col("scaling_weight"))).to_series().to_numpy()


def has_illustrative_weights(keys: pl.DataFrame, standing: Standing) -> bool:
    """Also in a class table that was made from the illustrative one, for as long as it keeps any such weight."""
    own = classes_of(keys, standing)
    return len(own.join(illustrative_classes(), on=["ccc_id", "scaling_weight"], how="semi")) > 0


def whole(corrected_value: int) -> int:
    """What `corrected` gives, rounded to the unit of the total that it was given."""
    return nearest(corrected_value, _SCALE)


def rounded(exact: Array, wanted: Mask) -> Ints:
    wh = np.zeros(exact.shape, np.int64)
    wh[wanted] = nearest(exact[wanted], _SCALE)
    return wh
