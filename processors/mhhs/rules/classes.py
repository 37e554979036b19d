"""Consumption component classes."""

from functools import cache
from itertools import product

import numpy as np
import polars as pl

from mhhs.columns.arrays import columns_of
from mhhs.columns.period_table import column_for
from mhhs.rules.codes import ACTUAL_FLAGS, CONNECTION_TYPES, FLAGS, MARKET_SEGMENTS, QUANTITIES
from mhhs.rules.standing import latest

CLASS_OF = ("market_segment", "quantity", "connection_type", "quality")
CONSUMPTION, LOSSES = "C", "L"


def by_flag(class_rows: pl.DataFrame) -> pl.DataFrame:
    """The class table with a row for each flag of each class."""
    flags = class_rows.with_columns(quality=pl.col("qualities").str.split(" ")).drop("qualities")
    return latest(flags.explode("quality", empty_as_null=False), "component", *CLASS_OF)


def with_classes(values: pl.DataFrame, classes: pl.DataFrame) -> pl.DataFrame:
    """MDS 3.1, 3.2: add `consumption_class` and `losses_class`, which are null where the table has none."""
    cases = columns_of(values, CLASS_OF)
    components = pl.Series("component", [CONSUMPTION, LOSSES])[np.repeat([0, 1], len(cases))]
    found = column_for(cases.vstack(cases).hstack([components]), classes, "ccc_id")
    return values.hstack([found[: len(cases)].alias("consumption_class"), found[len(cases) :].alias("losses_class")])


@cache
def illustrative_by_flag() -> pl.DataFrame:
    return by_flag(illustrative_classes())


@cache
def illustrative_classes() -> pl.DataFrame:
    """A complete table for users who lack Elexon's. Its ids are not real: X-S-AI-W-ACT-C reads as its columns do."""
    kinds = {"ACT": ACTUAL_FLAGS, "EST": tuple(flag for flag in FLAGS if flag not in ACTUAL_FLAGS)}
    return pl.DataFrame(
        {
            "ccc_id": f"X-{segment}-{quantity}-{connection}-{kind}-{component}",
            "component": component,
            "market_segment": segment,
            "quantity": quantity,
            "connection_type": connection,
            "qualities": " ".join(kinds[kind]),
            "scaling_weight": "1",
        }
        for segment, quantity, connection, kind, component in product(
            MARKET_SEGMENTS, QUANTITIES, CONNECTION_TYPES, kinds, (CONSUMPTION, LOSSES)
        )
    )
