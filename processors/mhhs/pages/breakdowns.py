"""A run's energy by supplier, by GSP group and by class, each as a chart of the day and a table."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from mhhs.columns.arrays import columns_of
from mhhs.columns.period_table import groups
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

_Flows = dict[str, dict[str, list[int]]]
"""By flow and then by name, the watt-hours of each period."""


@dataclass(frozen=True)
class Breakdown:
    chart: Chart
    table: PageTable


def breakdowns(run: RunSummary, volumes: Volumes) -> list[Breakdown]:
    frames = {column: tally.frame() for column, tally in volumes.items()}
    found = {column: _by_flow(column, rows, run.day.periods) for column, rows in frames.items() if rows.height}
    return [Breakdown(_chart(run, column, flows), _table(column, flows)) for column, flows in found.items()]


def _by_flow(column: str, rows: pl.DataFrame, periods: int) -> _Flows:
    keys, group = groups(columns_of(rows, ("flow", column)))
    wh = np.zeros((len(keys), periods), np.int64)
    wh[group, rows["period"].to_numpy() - 1] = rows["wh"].to_numpy()
    named = list(zip(keys.rows(), wh.tolist(), strict=True))
    return {flow: {name: day for (own, name), day in named if own == flow} for flow in FLOWS}


def _chart(run: RunSummary, column: str, flows: _Flows) -> Chart:
    """The largest few, and the rest as one. A portfolio of generators is shown by its export."""
    flow = "Export" if run.energy.export > run.energy.imported else "Import"
    days = flows[flow]
    ranked = sorted(days, key=lambda name: (-sum(days[name]), name))
    layers = [Series(_label(column, name), look, days[name]) for name, look in zip(ranked, _LOOKS, strict=False)]
    if (rest := ranked[len(_LOOKS) :]) or not layers:
        label = _label(column, rest[0]) if len(rest) == 1 else f"{len(rest)} others"
        layers.append(Series(label, _LOOK_OF_REST, [sum(days[it][at] for it in rest) for at in range(run.day.periods)]))
    return energy_chart(f"{flow} by {_NAMES[column]}", clock_ticks(run.day), *layers)


def _table(column: str, flows: _Flows) -> PageTable:
    names = sorted({name for days in flows.values() for name in days})
    totals = {name: [sum(flows[flow].get(name, ())) for flow in FLOWS] for name in names}
    ranked = sorted(totals.items(), key=lambda it: it[1], reverse=True)
    longest = max(max(imported, exported) for imported, exported, _ in totals.values())
    name = _NAMES[column]
    return table(
        f"By {name}",
        (name[0].upper() + name[1:], *(f"{flow} MWh" for flow in FLOWS)),
        (
            [_label(column, key), *(mwh_cell(wh or None, longest) for wh in energy), mwh_cell(losses or None)]
            for key, (*energy, losses) in ranked
        ),
    )


def _label(column: str, key: str) -> str:
    return f"{key} {_REGIONS[key]}" if column == "gsp_group" else key
