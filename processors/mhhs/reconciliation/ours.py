"""A run's figures in the form of each of Elexon's reports."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from mhhs.columns.arrays import Array
from mhhs.columns.period_table import PeriodTable
from mhhs.formats.official.figures import THING
from mhhs.formats.official.reports import EMBEDDED_INVOICE
from mhhs.pricing.figures import RunFigures
from mhhs.rules import correction, duos_charges
from mhhs.rules.arithmetic import billionths
from mhhs.rules.losses import loss_factor_id
from mhhs.rules.standing import Standing

OF_BM_UNITS = ("REP-006", "REP-003", "REP-003A")
OF_TARIFFS = ("REP-002", "REP-002B", "REP-002A")
"""Each in the order in which they are preferred as evidence."""

_IS_CONSUMPTION, _IS_LOSSES = pl.col("component") == "C", pl.col("component") == "L"


def classes_of(standing: Standing) -> pl.DataFrame:
    """A row for each class. Where one spans several segments or connection types, that item is null."""
    items = pl.col("market_segment", "connection_type", "quantity")
    by_class = standing["consumption_classes"].group_by("ccc_id", "component", maintain_order=True)
    return by_class.agg(pl.when(items.n_unique() == 1).then(items.first()), pl.col("scaling_weight").last())


def figures_of(report: str, figures: RunFigures) -> PeriodTable:
    if report in OF_TARIFFS:
        parts = _tariffs(figures.tariffs("embedded_volumes" if report == "REP-002A" else "duos_volumes"))
    elif report in OF_BM_UNITS:
        parts = _uncorrected(figures) if report == "REP-006" else _corrected(figures)
    elif report == "REP-004":
        parts = _deemed_take(figures)
    else:
        parts = _invoice(figures, is_embedded=report == EMBEDDED_INVOICE)
    nothing = _figure("", pl.DataFrame(schema={"band": pl.String}), np.zeros((0, 1), np.int64), None)
    table = PeriodTable.concatenated([widened(part, figures.periods) for part in (nothing, *parts)])
    return table.with_keys(duos_tariff=loss_factor_id(pl.col("duos_tariff")))


def widened(table: PeriodTable, periods: int) -> PeriodTable:
    return PeriodTable(
        table.keys, {n: np.pad(m, ((0, 0), (0, periods + 1 - m.shape[1]))) for n, m in table.figures.items()}
    )


def _figure(name: str, keys: pl.DataFrame, values: Array, count: Array | None) -> PeriodTable:
    """With no `count`, it is a figure of the whole day."""
    named = keys.with_columns(pl.lit(None, pl.String).alias(it) for it in THING if it not in keys.columns)
    given = np.ones((len(keys), 1), np.int32) if count is None else np.pad(count > 0, ((0, 0), (1, 0))).astype(np.int32)
    values = values.reshape(len(keys), 1) if count is None else np.pad(values, ((0, 0), (1, 0)))
    return PeriodTable(
        named.select(pl.lit(name).alias("figure"), *THING)[: len(keys)], {"value": values, "given": given}
    )


def _of(name: str, table: PeriodTable, figure: str = "wh") -> PeriodTable:
    return _figure(name, table.keys, table[figure], table["count"])


def _described(table: PeriodTable, figures: RunFigures) -> PeriodTable:
    keys = table.keys.join(classes_of(figures.standing), on=["ccc_id", "component"], how="left", maintain_order="left")
    return PeriodTable(keys, table.figures)


def _tariffs(table: PeriodTable) -> Iterator[PeriodTable]:
    for name, figure in (
        ("consumption", "wh"),
        ("mpans", "energised_count"),
        ("de_energised_mpans", "de_energised_count"),
    ):
        yield _of(name, table, figure)
    for name in ("actual", "estimated"):
        yield _figure(name, table.keys, table.keys[f"{name}_wh"].to_numpy(), None)


def _uncorrected(figures: RunFigures) -> Iterator[PeriodTable]:
    totals = _described(figures.totals, figures)
    yield _of("consumption", totals.where(_IS_CONSUMPTION))
    yield _of("mpans", totals.where(_IS_CONSUMPTION), "count")
    yield _of("losses", totals.where(_IS_LOSSES))
    for name, component in (("disconnected", _IS_CONSUMPTION), ("disconnected_losses", _IS_LOSSES)):
        yield _of(name, figures.disconnected.where(component).summed(["gsp_group", "supplier", "bm_unit"]))


def _corrected(figures: RunFigures) -> Iterator[PeriodTable]:
    totals, classes = _described(figures.totals, figures), classes_of(figures.standing)
    yield _of("consumption", totals.where(_IS_CONSUMPTION))
    yield _of("losses", totals.where(_IS_LOSSES))
    yield _figure("weight", classes, classes.select(billionths(pl.col("scaling_weight"))).to_numpy(), None)
    groups = figures.standing["correction_factors"].select("gsp_group").unique()
    for name, exports in (("import_factor", False), ("export_factor", True)):
        yield _figure(name, groups, *correction.factors(groups, np.full(len(groups), exports), figures.standing))
    if tables := figures.allocated.tables:
        yield _of("corrected", _described(tables["corrected_volumes"], figures), "corrected_wh")
        yield _figure(
            "allocated", tables["allocated_volumes"].keys, tables["allocated_volumes"]["wh"].sum(axis=1), None
        )
        yield _of("allocated_disconnection", figures.allocated_disconnections)


def _deemed_take(figures: RunFigures) -> Iterator[PeriodTable]:
    if figures.allocated.tables:
        yield _of("deemed_take", figures.allocated.tables["deemed_take"])


def _invoice(figures: RunFigures, *, is_embedded: bool) -> Iterator[PeriodTable]:
    """An embedded network is charged by its host, at rates that are not in Annex 1, so it has only its volumes."""
    tariffs = figures.tariffs("embedded_volumes" if is_embedded else "duos_volumes")
    yield _figure("mpans", tariffs.keys, duos_charges.mpans_of_the_day(tariffs), None)
    if is_embedded:
        yield _figure("consumption", tariffs.keys, tariffs["wh"].sum(axis=1), None)
        return
    rows = duos_charges.charges(tariffs, figures.standing)
    is_fixed = pl.col("charge").eq_missing(duos_charges.FIXED)
    units, fixed = rows.filter(~is_fixed).rename({"charge": "band"}), rows.filter(is_fixed).drop_nulls("pence")
    yield _figure("consumption", units, units["amount"].to_numpy(), None)
    for name, own in (("unit_charge", units.drop_nulls("pence")), ("fixed_charge", fixed)):
        yield _figure(name, own, own["pence"].to_numpy(), None)
