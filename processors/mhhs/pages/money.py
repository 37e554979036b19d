"""A statement of charges on a page: in the settlement's report, or on one of its own."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from pathlib import Path

from mhhs.pages.charts import Chart, Series, chart, day_ticks
from mhhs.pages.rendering import render
from mhhs.pages.tables import PageCell, PageTable, table
from mhhs.pricing.statement import Statement
from mhhs.pricing.tables import FILES
from mhhs.reporting.money import money_tables


@dataclass(frozen=True)
class MoneyView:
    first: date
    last: date
    charts: list[Chart]
    tables: dict[str, PageTable]
    warnings: list[str]


def money_view(statement: Statement) -> MoneyView:
    days, doubtful = statement.by_day(), statement.not_actual(by_day=True)
    ticks = day_ticks(days["settlement_day"].to_list())
    drawn = {
        "Imbalance charges by day": [Series("Imbalance", "solid", days["imbalance_gbp"].to_list())],
        "DUoS charges by day": [Series("DUoS", "solid", days["duos_gbp"].to_list())],
        "The value of defaults and estimates, by day": [
            Series("Defaulted", "dotted", doubtful["defaulted_gbp"].to_list()),
            Series("Estimated", "hatched", doubtful["estimated_gbp"].to_list()),
        ],
    }
    return MoneyView(
        statement.runs[0].settlement_day,
        statement.runs[-1].settlement_day,
        [chart(title, "£", ticks, *series) for title, series in drawn.items() if any(any(it.values) for it in series)],
        {
            name: table(title, rows.columns, ([_cell(value) for value in row] for row in rows.rows()))
            for name, title, rows in money_tables(statement)
        },
        statement.warnings(),
    )


def write_charges(statement: Statement, path: Path) -> None:
    page = render("charges.html", money=money_view(statement), files=[f"{name}.csv" for name in FILES])
    path.write_text(page, encoding="utf-8", errors="replace")


def _cell(value: object) -> object:
    return PageCell(f"{value:,}", float(value)) if isinstance(value, Decimal) else value
