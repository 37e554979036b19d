"""A run's energy by supplier, by GSP group and by class, each as a chart of the day and a table."""

from dataclasses import dataclass

import polars as pl

from mhhs.pages.charts import Chart, Series, clock_ticks, energy_chart
from mhhs.pages.tables import PageTable, mwh_cell, table
from mhhs.reporting.report import FLOWS, Volumes
from mhhs.reporting.runs import RunSummary

_NAMES = {"supplier": "supplier", "gsp_group": "GSP group", "ccc_id": "class"}
_LOOKS, _LOOK_OF_REST = ("dark", "solid", "light"), "pale"
_REGIONS = {
    "_A": "Eastern",
    "_B": "East Midlands",
    "_C": "London",
    "_D": "Merseyside, N Wales",
    "_E": "Midlands",
    "_F": "Northern",
    "_G": "North Western",
    "_H": "Southern",
    "_J": "South Eastern",
    "_K": "South Wales",
    "_L": "South Western",
    "_M": "Yorkshire",
    "_N": "South Scotland",
    "_P": "North Scotland",
}


@dataclass(frozen=True)
class Breakdown:
    chart: Chart
    table: PageTable


def breakdowns(run: RunSummary, volumes: Volumes) -> list[Breakdown]:
    found = ((column, tally.frame()) for column, tally in volumes.items())
    return [Breakdown(_chart(run, column, rows), _table(column, rows)) for column, rows in found if rows.height]


def _chart(run: RunSummary, column: str, rows: pl.DataFrame) -> Chart:
    """The largest few, and the rest as one. A portfolio of generators is shown by its export."""
    flow = "Export" if run.energy.export > run.energy.imported else "Import"
    rows = rows.filter(flow=flow)
    ranked = rows.group_by(column).agg(pl.col("wh").sum()).sort("wh", column, descending=[True, False])[column]

    def series(label: str, look: str, names: pl.Series) -> Series:
        totals = dict(rows.filter(pl.col(column).is_in(names.implode())).group_by("period").agg(pl.sum("wh")).rows())
        return Series(label, look, [totals.get(period, 0) for period in range(1, run.day.periods + 1)])

    named = zip(ranked, _LOOKS, strict=False)
    layers = [series(_label(column, name), look, pl.Series([name])) for name, look in named]
    if len(rest := ranked[len(_LOOKS) :]) or not layers:
        layers.append(series(_label(column, rest[0]) if len(rest) == 1 else f"{len(rest)} others", _LOOK_OF_REST, rest))
    return energy_chart(f"{flow} by {_NAMES[column]}", clock_ticks(run.day), *layers)


def _table(column: str, rows: pl.DataFrame) -> PageTable:
    totals = rows.group_by(column).agg(pl.col("wh").filter(flow=flow).sum().alias(flow) for flow in FLOWS)
    ranked = totals.sort(*FLOWS, column, descending=[True, True, True, False]).rows()
    longest = max(max(imported, exported) for _, imported, exported, _ in ranked)
    name = _NAMES[column]
    return table(
        f"By {name}",
        (name[0].upper() + name[1:], *(f"{flow} MWh" for flow in FLOWS)),
        (
            [_label(column, key), *(mwh_cell(wh or None, longest) for wh in flows), mwh_cell(losses or None)]
            for key, *flows, losses in ranked
        ),
    )


def _label(column: str, key: str) -> str:
    return f"{key} {_REGIONS[key]}" if column == "gsp_group" else key
