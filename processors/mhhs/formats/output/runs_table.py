"""A row for each run, from its manifest."""

import polars as pl

from mhhs.formats.output.tables import mwh
from mhhs.formats.run_id import RUN_COLUMNS
from mhhs.rules.codes import ANNUAL_CONSUMPTION

_OF_MANIFEST = (
    "status",
    "run_at",
    "period_minutes",
    "previous_run",
    "illustrative_classes",
    "derived_load_shapes",
    "digest",
)


def run_rows(manifests: pl.DataFrame) -> pl.DataFrame:
    """Energy is null for a run that has no volumes. Import and export together are actual, estimated or defaulted."""

    def of_periods(field: str) -> pl.Expr:
        return pl.col("control_totals").list.eval(pl.element().struct.field(field))

    total, export, actual, defaulted, losses, unsettled = (
        pl.when(pl.col("digest").is_not_null()).then(of_periods(f"{name}_wh").list.sum())
        for name in ("class", "export", "actual", "defaulted", "losses", "unsettled")
    )
    return manifests.select(
        *RUN_COLUMNS,
        *_OF_MANIFEST,
        mpans=of_periods("registered").list.max(),
        import_mwh=mwh(total - export),
        export_mwh=mwh(export),
        actual_mwh=mwh(actual),
        estimated_mwh=mwh(total - actual - defaulted),
        defaulted_mwh=mwh(defaulted),
        losses_mwh=mwh(losses),
        unsettled_mwh=mwh(unsettled),
    )


def with_latest(runs: pl.DataFrame) -> pl.DataFrame:
    """`runs` are in the order in which they ran. A day's last completed run is `latest`, and so is its last AC run."""
    completed = pl.col("status") == "completed"
    kind = pl.struct("settlement_day", annual=pl.col("run") == ANNUAL_CONSUMPTION, completed=completed)
    return runs.select(
        *RUN_COLUMNS, (completed & kind.is_last_distinct()).alias("latest"), pl.exclude(*RUN_COLUMNS, "latest")
    )
