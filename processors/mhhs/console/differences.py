"""What `mhhs diff` prints. Each function returns the whole table behind it, for a file."""

from collections.abc import Sequence

import polars as pl
import polars.selectors as cs

from mhhs.analysis.diff import CAUSES
from mhhs.console.terminal import print_table, say
from mhhs.console.wording import counted, mwh
from mhhs.formats import output

_CAUSE_HEADINGS = ("Defaults replaced", "New or revised readings", "Registration changes", "Standing data")
_PARTS = dict(zip(_CAUSE_HEADINGS, CAUSES, strict=True)) | {"Total": "change_wh"}


def print_movement(moved: pl.DataFrame, runs: Sequence[str], top: int) -> pl.DataFrame:
    changed = moved.filter(pl.col("change_wh") != 0)
    say(f"From {runs[0]} to {runs[1]}, {counted(len(changed), 'figure')} changed.")
    if len(moved):
        consumption, losses = (moved.filter(component=component) for component in "CL")
        totals = pl.DataFrame(
            [
                (heading, consumption[part].sum(), losses[part].sum(), moved[part].abs().sum())
                for heading, part in _PARTS.items()
            ],
            ["cause", "consumption", "losses", "moved"],
            orient="row",
        )
        say("")
        figures = {"Consumption MWh>": "consumption", "Losses MWh>": "losses", "Moved, either way>": "moved"}
        print_table(totals, {"Cause": "cause"} | {heading: output.mwh(name) for heading, name in figures.items()})
        say("", "Consumption by BM Unit, MWh, those that moved most first")
        size = pl.sum_horizontal(pl.col(CAUSES).abs()).sum().alias("size")
        units = consumption.group_by("bm_unit").agg(pl.col(*_PARTS.values()).sum(), size)
        _print_top(
            units.sort("size", "bm_unit", descending=[True, False]),
            {"BM Unit": "bm_unit"} | {f"{heading}>": output.mwh(part) for heading, part in _PARTS.items()},
            top,
        )
    return _in_mwh(moved.rename({cause: f"{cause}_wh" for cause in CAUSES}))


def print_differences(cells: pl.DataFrame, sides: Sequence[str], allowed_wh: int, top: int) -> pl.DataFrame:
    """The table holds the cells that differ by more than is allowed."""
    size = pl.col("change_wh").abs()
    beyond = cells.filter(size > allowed_wh)
    by_more = f" by more than {mwh(allowed_wh)} MWh" * (allowed_wh > 0)
    say(f"A is {sides[0]}", f"B is {sides[1]}", f"Cells that differ{by_more}: {len(beyond):,} of {len(cells):,}.")
    if len(beyond):
        say(f"B - A over those cells is {mwh(int(beyond['change_wh'].sum()))} MWh.")
        for side, column in (("A", "first_wh"), ("B", "second_wh")):
            if absent := beyond[column].null_count():
                say(f"{side} has no row for {absent:,} of them.")
        say("")
        keys = {"BM Unit": "bm_unit", "Class": "ccc_id", "Period>": "period"}
        figures = {"A MWh>": "first_wh", "B MWh>": "second_wh", "B - A>": "change_wh"}
        columns = keys | {heading: output.mwh(name) for heading, name in figures.items()}
        _print_top(beyond.sort(size, descending=True, maintain_order=True), columns, top)
    return _in_mwh(beyond)


def _print_top(rows: pl.DataFrame, columns: dict[str, str | pl.Expr], top: int) -> None:
    print_table(rows.head(top), columns)
    if len(rows) > top:
        say(f"and {len(rows) - top:,} more. --out writes them all.")


def _in_mwh(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(output.mwh(cs.ends_with("_wh").as_expr())).rename(lambda name: name.replace("_wh", "_mwh"))
