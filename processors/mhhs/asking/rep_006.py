"""A REP-006 as one side of `mhhs diff`."""

from collections.abc import Callable, Iterable
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from mhhs.errors import InputError
from mhhs.formats.dip.files import holds_messages
from mhhs.formats.official import read_official
from mhhs.formats.official.figures import OF_CLASS

_ITEMS, _OWNER = OF_CLASS[1:], ["gsp_group", "supplier"]


def is_report(side: str) -> bool:
    return Path(side).is_file() and holds_messages(Path(side))


def volumes_in(path: Path) -> tuple[date, pl.DataFrame]:
    official = read_official([path])
    if official.incomplete:
        raise InputError("\n".join(official.incomplete))
    runs = {origin.run for origin, *_ in official.scopes if origin.report == "REP-006"} & official.figures.keys()
    if len({run[:2] for run in runs}) != 1:
        raise InputError(f"{path} must hold the REP-006 of one run. For other reports, or several, use mhhs reconcile.")
    parts = []
    for run in runs:
        table = official.figures[run].where(
            (pl.col("report") == "REP-006") & pl.col("figure").is_in(["consumption", "losses"])
        )
        row, period = np.nonzero(table["given"])
        keys = table.keys[row].select(*_OWNER, "bm_unit", *OF_CLASS, "component")
        parts.append(keys.with_columns(period=pl.Series(period, dtype=pl.Int32), wh=table["value"][row, period]))
    return min(runs).settlement_day, pl.concat(parts)


def alike(
    report: pl.DataFrame, other: pl.DataFrame, classes: pl.DataFrame, tell: Callable[[Iterable[str]], None]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Both sides, for what the report covers, and at a level that they share. `classes` are those that we know."""
    by = ["bm_unit"] if any(other[name].has_nulls() for name in _OWNER) else _OWNER
    covered = other.join(report, on=by, how="semi")
    if left_out := other["bm_unit"].n_unique() - covered["bm_unit"].n_unique():
        tell([f"The REP-006 does not cover {left_out:,} of the other side's BM Units, which were left out."])
    if covered.is_empty() or covered["ccc_id"].is_in(report["ccc_id"].implode()).any():
        return report, covered
    if _ITEMS[0] not in covered.columns:
        known = classes.select(OF_CLASS).unique().unique("ccc_id", keep="none")
        covered = covered.join(known, on="ccc_id", how="left")
    is_known = not any(side[item].has_nulls() for side in (report, covered) for item in _ITEMS)
    how = "market segment, connection type and quantity" if is_known else "BM Unit"
    tell([f"The class ids are not Elexon's, so classes are added up by {how}."])
    name = pl.concat_str(*_ITEMS, pl.col("component"), separator="/", ignore_nulls=True) if is_known else pl.lit("all")
    return report.with_columns(ccc_id=name), covered.with_columns(ccc_id=name)
