"""What the terminal and the pages say of a statement of charges. Both show the same tables."""

from typing import NamedTuple

import polars as pl

from mhhs.pricing.statement import CHARGES, Statement

_TOTALS = {
    "Days": "days",
    "Imbalance £": "imbalance_gbp",
    "DUoS £": "duos_gbp",
    "Imbalance not priced, MWh": "imbalance_unpriced_mwh",
    "DUoS not priced, MWh": "duos_unpriced_mwh",
}
_NOT_ACTUAL = {
    "Defaulted MWh": "defaulted_mwh",
    "Defaulted £": "defaulted_gbp",
    "Estimated MWh": "estimated_mwh",
    "Estimated £": "estimated_gbp",
    "With no price, MWh": "unpriced_mwh",
}


class MoneyTable(NamedTuple):
    name: str
    title: str
    rows: pl.DataFrame
    """Its columns are named by their headings."""


def money_tables(statement: Statement) -> list[MoneyTable]:
    charge = pl.col("charge").replace_strict(CHARGES, return_dtype=pl.String)
    step: dict[str, str | pl.Expr] = {"From": "from_run", "To": "run", "Charge": charge, "Days": "days"}
    moved = {"Before £": "before_gbp", "After £": "after_gbp", "Change £": "change_gbp"}
    size = pl.sum_horizontal(pl.col("imbalance_gbp", "duos_gbp").cast(pl.Float64).abs())
    suppliers = statement.by_supplier().sort(size, descending=True, maintain_order=True)
    tables = [
        MoneyTable(
            "months",
            "By month. The supplier pays a positive charge",
            statement.by_month().select(Month="month", **_TOTALS),
        ),
        MoneyTable("suppliers", "By supplier", suppliers.select(Supplier="supplier", **_TOTALS)),
        MoneyTable(
            "movement", "What moved since the previous type of run", statement.movement().select(**step, **moved)
        ),
        MoneyTable(
            "not-actual",
            "Energy that rests on defaults and estimates, at the system price",
            statement.not_actual().select(Month="month", **_NOT_ACTUAL),
        ),
        MoneyTable(
            "meters",
            "The meters that matter most",
            statement.meters().select(MPAN="mpan", Supplier="supplier", **_NOT_ACTUAL),
        ),
        MoneyTable(
            "unpriced", "Not priced", statement.unpriced().select(Charge=charge, Days="days", MWh="mwh", Cause="cause")
        ),
    ]
    return [table for table in tables if len(table.rows) > (table.name == "suppliers")]
