"""Each output file as a flat table: which batches it comes from, its columns, and the order of its rows."""

from dataclasses import dataclass
from decimal import Decimal
from itertools import takewhile

import numpy as np
import polars as pl

_DIGITS = 38


def mwh(wh: pl.Expr | str) -> pl.Expr:
    """Whole watt-hours as exact MWh, to 6 decimals."""
    return _scaled(wh, "0.000001")


def kwh(wh: pl.Expr | str) -> pl.Expr:
    """Whole watt-hours as exact kWh, to 3 decimals."""
    return _scaled(wh, "0.001")


def _scaled(wh: pl.Expr | str, unit: str) -> pl.Expr:
    return (pl.col(wh) if isinstance(wh, str) else wh).cast(pl.Decimal(_DIGITS, 0)) * pl.lit(Decimal(unit))


_COMPUTED = {
    "kwh": kwh("wh"),
    "mwh": mwh("wh"),
    "actual_mwh": mwh("actual_wh"),
    "change_mwh": mwh("change_wh"),
    "corrected_mwh": mwh("corrected_wh"),
    "estimated_mwh": mwh("estimated_wh"),
    "previous_mwh": mwh("previous_wh"),
    "size_mwh": pl.col("size_mwh").cast(pl.Decimal(_DIGITS, 3)),
    "value_gbp_per_mwh": pl.col("value_gbp_per_mwh").cast(pl.Decimal(_DIGITS, 2)),
    "cost_gbp_per_mwh": pl.col("cost_gbp_per_mwh").cast(pl.Decimal(_DIGITS, 2)),
}


@dataclass(frozen=True)
class OutputTable:
    """Rows are in the order of their columns, left to right. The first column is a field of the message."""

    batch: str
    columns: tuple[str, ...]
    row_per_period: bool

    def rows(self, messages: pl.DataFrame) -> pl.DataFrame:
        columns = [_COMPUTED.get(name, pl.col(name)).alias(name) for name in self.columns]
        if not self.row_per_period:
            return messages.select(columns).sort(self.columns)
        # A field of the period hides one of the message that has the same name.
        fields = messages.head(0)["periods"].explode().struct.fields
        leading = list(takewhile(lambda name: name not in fields, self.columns))
        following = self.columns[len(leading) :]
        ranked = messages.drop(fields, strict=False).filter(pl.col("periods").list.len() > 0).sort(leading)
        ranked = ranked.with_columns(rank=pl.struct(leading).rle_id())
        rows = ranked.lazy().explode("periods").unnest("periods").select("rank", *columns).collect()
        return _in_order(rows, following).drop("rank")


def _in_order(rows: pl.DataFrame, following: tuple[str, ...]) -> pl.DataFrame:
    """Rows that are in the order of their messages' rank. Nearly all ranks have one message, and need no sorting."""
    rank, period = pl.col("rank"), pl.col(following[0])
    out_of_order = (rank == rank.shift()) & (period <= period.shift())
    untidy = rows.select(rank.is_in(rank.filter(out_of_order).implode())).to_series()
    if not untidy.any():
        return rows
    order, places = np.arange(len(rows)), untidy.arg_true().to_numpy()
    order[places] = places[rows[places].select(pl.arg_sort_by("rank", *following)).to_series().to_numpy()]
    return rows[order]


def _by_period(batch: str, columns: str) -> OutputTable:
    return OutputTable(batch, tuple(columns.split()), row_per_period=True)


def _by_message(batch: str, columns: str) -> OutputTable:
    return OutputTable(batch, tuple(columns.split()), row_per_period=False)


_CLASS = "gsp_group supplier bm_unit ccc_id component period"
_COUNTS = "energised_count de_energised_count"

TABLES = {
    "rejections": _by_period("rejections", "mpan period_end sent_at code sender message"),
    "dce_assessments": _by_message("dce_assessments", "event_id outcome size_mwh value_gbp_per_mwh cost_gbp_per_mwh"),
    "dead_letters": _by_message("dead_letters", "topic partition offset cause"),
    "bm_unit_volumes": _by_period("bm_unit_volumes", f"{_CLASS} mwh mpan_count"),
    "storage_volumes": _by_period("storage_volumes", "bm_unit ccc_id component period mwh"),
    "duos_volumes": _by_period("duos_volumes", f"gsp_group distributor supplier duos_tariff period mwh {_COUNTS}"),
    "duos_daily": _by_message("duos_volumes", "gsp_group distributor supplier duos_tariff actual_mwh estimated_mwh"),
    "embedded_volumes": _by_period("embedded_volumes", f"gsp_group distributor duos_tariff period mwh {_COUNTS}"),
    "embedded_daily": _by_message("embedded_volumes", "gsp_group distributor duos_tariff actual_mwh estimated_mwh"),
    "defaults": _by_period("defaults", "mpan period kwh quality supplier data_service load_shape"),
    "de_energised_consumption": _by_period("de_energised_consumption", "mpan period kwh quality"),
    "dde_volumes": _by_period("dde_volumes", f"event_id {_CLASS} mwh corrected_mwh event_start event_end"),
    "dde_allocated": _by_period("dde_allocated", "event_id bm_unit period mwh"),
    "findings": _by_message("findings", "kind subject mwh message"),
    "volume_changes": _by_period("volume_changes", f"{_CLASS} previous_run previous_mwh mwh change_mwh count_change"),
    "annual_consumption": _by_message(
        "annual_consumption",
        "mpan quantity kwh quality_code supplier data_service distributor periods_with_data periods_actual periods",
    ),
    "mpan_consumption": _by_period("mpan_consumption", "mpan period component kwh ccc_id gsp_group supplier bm_unit"),
}


def flat_table(name: str, messages: pl.DataFrame) -> pl.DataFrame:
    """The sorted rows of the file `name` for a batch of messages, with energy as exact decimals."""
    return TABLES[name].rows(messages)
