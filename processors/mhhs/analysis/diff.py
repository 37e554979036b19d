"""What changed between two runs of a day, and how a run's volumes differ from someone else's."""

from collections.abc import Sequence
from itertools import pairwise

import polars as pl

from mhhs.analysis.audit import recounted
from mhhs.analysis.source import AsOf
from mhhs.columns.period_table import PeriodTable
from mhhs.errors import InputError
from mhhs.protocol.questions import Movement, Steps
from mhhs.rules import volumes
from mhhs.rules.classes import illustrative_classes

CAUSES = ("defaults_replaced", "readings", "registration", "standing_data")
DERIVED_SHAPES = "derived_shapes"
STEPS = (*CAUSES[:-1], DERIVED_SHAPES, CAUSES[-1])
"""The causes in the order in which they are applied, on the way from the first run to the second."""

CELL = ("bm_unit", "ccc_id", "component", "period")


def movement(first: AsOf, second: AsOf) -> pl.DataFrame:
    """A row for each cell that any cause moved: `first_wh`, `second_wh`, `change_wh`, each cause's part, `quantity`.

    Each step's totals are rounded as a run's are, so the causes sum exactly to the change in the published figure.
    """
    if first.run.settlement_day != second.run.settlement_day:
        raise InputError(f"{first.run.key} and {second.run.key} are of different days. Name two runs of one day.")
    tables = vars(Steps.merged(first.source.ask(Movement(first.run, second.run))))
    steps = ("start", *STEPS)
    rows = pl.concat([_cells(volumes.by_class(tables[step])).rename({"wh": step}) for step in steps], how="diagonal")
    by = [*volumes.BM_UNIT, *CELL[1:]]
    moved = (
        rows.group_by(by)
        .sum()
        .select(
            *by,
            first_wh="start",
            second_wh=steps[-1],
            change_wh=pl.col(steps[-1]) - pl.col("start"),
            **{step: pl.col(step) - pl.col(before) for before, step in pairwise(steps)},
        )
    )
    moved = moved.filter(pl.any_horizontal(pl.col(STEPS) != 0)).sort(by)
    return with_quantity(moved.select(pl.exclude(DERIVED_SHAPES), DERIVED_SHAPES), [first, second])


def with_quantity(cells: pl.DataFrame, runs: Sequence[AsOf]) -> pl.DataFrame:
    """Add each class's `quantity`, from the runs' class tables or the illustrative one. It is null if not known."""
    tables = [illustrative_classes(), *(run.standing["consumption_classes"] for run in runs)]
    classes = pl.concat(table.select("ccc_id", "quantity") for table in tables).unique()
    return cells.join(classes.unique("ccc_id", keep="none"), on="ccc_id", how="left", maintain_order="left")


def volumes_of(run: AsOf) -> pl.DataFrame:
    return _cells(recounted(run).bm_units)


def differences(first: pl.DataFrame, second: pl.DataFrame) -> pl.DataFrame:
    """Every cell of either side, with `first_wh`, `second_wh` and `change_wh`. An absent cell counts as zero."""
    by = [key for key in CELL if not (first[key].has_nulls() or second[key].has_nulls())]
    ours, theirs = (
        side.group_by(by).agg(pl.col("wh").sum().alias(name))
        for side, name in ((first, "first_wh"), (second, "second_wh"))
    )
    both = ours.join(theirs, on=by, how="full", coalesce=True)
    return both.with_columns(change_wh=pl.col("second_wh").fill_null(0) - pl.col("first_wh").fill_null(0)).sort(by)


def _cells(table: PeriodTable) -> pl.DataFrame:
    return table.listed(table["count"] > 0, wh=table["wh"]).explode("periods", empty_as_null=False).unnest("periods")
