"""A demand control event, as both pages show it."""

from dataclasses import dataclass
from decimal import Decimal

from mhhs.pages.charts import Chart, Series, chart, clock_ticks, energy_chart, spaced_ticks
from mhhs.reporting.runs import NamedRow, RunSummary


@dataclass(frozen=True)
class EventView:
    assessment: NamedRow
    charts: list[Chart]


def threshold_charts(assessment: NamedRow) -> list[Chart]:
    """Price against the threshold, and size, in each period that had a disconnection."""
    periods = assessment["periods"]
    if not periods:
        return []
    ticks = spaced_ticks([f"P{period['period']}" for period in periods], offset=0.5)
    prices = [Series("System price", "light", [_figure(period["gbp_per_mwh"]) for period in periods])]
    for name, look, column in (("Value", "line", "value_gbp_per_mwh"), ("Threshold", "dashed", "cost_gbp_per_mwh")):
        if assessment[column] is not None:
            prices.append(Series(name, look, [Decimal(assessment[column])] * len(periods)))
    sizes = Series("Size", "solid", [_figure(period["size_mwh"]) for period in periods])
    return [
        chart("Price against the threshold, by settlement period", "£/MWh", ticks, *prices),
        chart("Size, by settlement period", "MWh", ticks, sizes),
    ]


def demand_chart(run: RunSummary, volumes: list[NamedRow]) -> Chart:
    """What the impacted MPANs used on the reference day, against what was settled for them."""
    by_period = {row["period"]: row for row in volumes}
    first, last = min(by_period), max(by_period)

    def wh(column: str) -> list[int | None]:
        return [by_period.get(period, {}).get(column) for period in range(first, last + 1)]

    return energy_chart(
        f"Reference against settled demand, {run.id.settlement_day} {run.id.name}",
        clock_ticks(run.day, first, last),
        Series("Settled", "solid", wh("settled_wh")),
        Series("Reference day", "line", wh("reference_wh")),
        Series("Disconnection volume", "dashed", wh("wh")),
    )


def _figure(text: str | None) -> Decimal | None:
    return None if text is None else Decimal(text)
