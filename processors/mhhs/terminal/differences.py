"""What `mhhs diff` prints. Each function returns the whole table behind it, for a file."""

from collections.abc import Sequence

import polars as pl

from mhhs.analysis.diff import DERIVED_SHAPES, STEPS
from mhhs.formats import output
from mhhs.reporting.wording import counted, mwh
from mhhs.terminal.printing import Figures, PrintedColumns, print_table, say

_CAUSES = ("Defaults replaced", "New or revised readings", "Registration changes", "Derived shapes", "Standing data")
_IN_MWH = {"first_wh": "first_mwh", "second_wh": "second_mwh", "change_wh": "change_mwh"}
_DIRECTIONS = {"AI": "Import", "AE": "Export", None: "Classes of unknown direction"}


def print_movement(moved: pl.DataFrame, runs: Sequence[str], top: int) -> pl.DataFrame:
    changed = moved.filter(pl.col("change_wh") != 0)
    say(f"From {runs[0]} to {runs[1]}, {counted(len(changed), 'figure')} changed.")
    shown = [step for step in STEPS if step != DERIVED_SHAPES or (moved[step] != 0).any()]
    parts = {heading: step for heading, step in zip(_CAUSES, STEPS, strict=True) if step in shown}
    parts["Total"] = "change_wh"
    sides = _by_direction(moved)
    for title, cells in sides.items():
        _print_causes(title, cells, parts)
    if "Export" in sides:
        _print_causes("Net: import less export", _net(moved, *parts.values()), parts)
    for title, cells in sides.items():
        say("", f"{title} by BM Unit, MWh, those that moved most first")
        size = pl.sum_horizontal(pl.col(STEPS).abs()).sum().alias("size")
        units = cells.filter(component="C").group_by("bm_unit").agg(pl.col(*parts.values()).sum(), size)
        _print_top(
            units.sort("size", "bm_unit", descending=[True, False]),
            {"BM Unit": "bm_unit"} | {heading: Figures(output.mwh(part)) for heading, part in parts.items()},
            top,
        )
    return movement_table(moved)


def movement_table(moved: pl.DataFrame) -> pl.DataFrame:
    return _in_mwh(moved, _IN_MWH | {step: f"{step}_mwh" for step in STEPS})


def _by_direction(cells: pl.DataFrame) -> dict[str, pl.DataFrame]:
    sides = {title: cells.filter(pl.col("quantity").eq_missing(quantity)) for quantity, title in _DIRECTIONS.items()}
    return {title: side for title, side in sides.items() if len(side)}


def _net(cells: pl.DataFrame, *figures: str) -> pl.DataFrame:
    sign = pl.col("quantity").replace_strict({"AI": 1, "AE": -1})
    return cells.drop_nulls("quantity").with_columns(pl.col(figures) * sign)


def _print_causes(title: str, cells: pl.DataFrame, parts: dict[str, str]) -> None:
    consumption, losses = (cells.filter(component=component) for component in "CL")
    rows = [
        (name, consumption[part].sum(), losses[part].sum(), cells[part].abs().sum()) for name, part in parts.items()
    ]
    totals = pl.DataFrame(rows, ["cause", "consumption", "losses", "moved"], orient="row")
    say("", title)
    figures = {"Consumption MWh": "consumption", "Losses MWh": "losses", "Moved, either way": "moved"}
    print_table(totals, {"Cause": "cause"} | {heading: Figures(output.mwh(name)) for heading, name in figures.items()})


def print_differences(cells: pl.DataFrame, sides: Sequence[str], allowed_wh: int, top: int) -> pl.DataFrame:
    size = pl.col("change_wh").abs()
    beyond = cells.filter(size > allowed_wh)
    by_more = f" by more than {mwh(allowed_wh)} MWh" * (allowed_wh > 0)
    say(f"A is {sides[0]}", f"B is {sides[1]}", f"Cells that differ{by_more}: {len(beyond):,} of {len(cells):,}.")
    if len(beyond):
        sums = {title.lower(): side["change_wh"].sum() for title, side in _by_direction(beyond).items()}
        if "export" in sums:
            sums["import less export"] = _net(beyond, "change_wh")["change_wh"].sum()
        say(*(f"B - A over those cells is {mwh(int(wh))} MWh for {title}." for title, wh in sums.items()))
        for side, column in (("A", "first_wh"), ("B", "second_wh")):
            if absent := beyond[column].null_count():
                say(f"{side} has no row for {absent:,} of them.")
        say("")
        keys: PrintedColumns = {"BM Unit": "bm_unit", "Class": "ccc_id", "Period": Figures("period")}
        figures = {"A MWh": "first_wh", "B MWh": "second_wh", "B - A": "change_wh"}
        columns = keys | {heading: Figures(output.mwh(name)) for heading, name in figures.items()}
        _print_top(beyond.sort(size, descending=True, maintain_order=True), columns, top)
    return differences_table(cells, allowed_wh)


def differences_table(cells: pl.DataFrame, allowed_wh: int) -> pl.DataFrame:
    """The cells that differ by more than is allowed."""
    return _in_mwh(cells.filter(pl.col("change_wh").abs() > allowed_wh).drop("quantity"), _IN_MWH)


def _print_top(rows: pl.DataFrame, columns: PrintedColumns, top: int) -> None:
    print_table(rows.head(top), columns)
    if len(rows) > top:
        say(f"and {len(rows) - top:,} more. --out writes them all.")


def _in_mwh(rows: pl.DataFrame, new_names: dict[str, str]) -> pl.DataFrame:
    return rows.with_columns(**{name: output.mwh(name) for name in new_names}).rename(new_names)
