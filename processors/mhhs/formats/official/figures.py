"""The figures of any report in one form, so that they can be set beside ours.

A row is one `figure` of one thing. Its matrices have a column for the whole day, and then one for each period.
"""

from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from mhhs.columns.period_table import PeriodTable, groups
from mhhs.errors import InputError
from mhhs.formats.limits import UnusableMessageError
from mhhs.formats.wording import quoted

OF_CLASS = ("ccc_id", "market_segment", "connection_type", "quantity")
SCOPE = ("gsp_group", "supplier", "distributor")
THING = (*SCOPE, "bm_unit", *OF_CLASS, "component", "duos_tariff", "band")
MOST_PERIODS = 300


class FigureKind(NamedTuple):
    stage: str
    unit: str
    places: int


_MPANS, _MWH = ("MPANs", 0), ("MWh", 6)
FIGURES = {
    "mpans": FigureKind("counts", *_MPANS),
    "de_energised_mpans": FigureKind("counts", *_MPANS),
    **dict.fromkeys(("consumption", "actual", "estimated", "disconnected"), FigureKind("consumption", *_MWH)),
    **dict.fromkeys(("losses", "disconnected_losses"), FigureKind("losses", *_MWH)),
    **dict.fromkeys(("import_factor", "export_factor", "weight"), FigureKind("correction", "", 9)),
    **dict.fromkeys(
        ("corrected", "allocated", "allocated_disconnection", "deemed_take"), FigureKind("correction", *_MWH)
    ),
    **dict.fromkeys(("fixed_charge", "unit_charge"), FigureKind("rate", "GBP", 2)),
}


class TheirRun(NamedTuple):
    settlement_day: date
    run: str
    number: str
    """Elexon's own, which need not be ours."""


class Origin(NamedTuple):
    place: str
    """The file, and the message in it."""
    report: str
    run: TheirRun


class FigureList:
    """Gathers figures as they are written, and reads them all at once."""

    def __init__(self) -> None:
        self._origins: list[Origin] = []
        self._heads: list[tuple[str | None, ...]] = []
        self._counts: list[int] = []
        self._periods: list[Any] = []
        self._values: list[Any] = []

    def add(
        self, origin: Origin, figure: str, thing: dict[str, Any], values: Sequence[Any], periods: Sequence[Any] = (0,)
    ) -> None:
        """A `variant` of the thing tells apart rows that are then added up."""
        if any(value is not None for value in values):
            self._origins.append(origin)
            self._heads.append((origin.report, figure, *map(thing.get, (*THING, "variant"))))
            self._counts.append(len(values))
            self._periods += periods
            self._values += values

    def add_periods(
        self, origin: Origin, figure: str, thing: dict[str, Any], rows: list[dict[str, Any]], item: str
    ) -> None:
        if not rows:
            return
        spelt = {key.lower(): key for row in (rows[0], rows[-1]) for key in row}
        period = spelt.get("settlementperiod") or spelt.get("settlementperiodid")
        item = spelt.get(item.lower(), item)
        if not all(periods := [row.get(period or "") for row in rows]):
            raise UnusableMessageError(f"its report has a {item} with no settlement period")
        self.add(origin, figure, thing, [row.get(item) for row in rows], periods)

    def by_run(self) -> dict[TheirRun, PeriodTable]:
        """With the matrices `value` and `given`. A figure that is given twice must be the same both times."""
        names = ("report", "figure", *THING, "variant")
        heads = pl.DataFrame(self._heads, dict.fromkeys(names, pl.String), orient="row")
        runs = {run: number for number, run in enumerate(dict.fromkeys(origin.run for origin in self._origins))}
        keys, row = groups(heads.with_columns(run=pl.Series([runs[it.run] for it in self._origins], dtype=pl.Int32)))
        cells = self._cells(heads)
        head, period, value = (cells[name].to_numpy() for name in ("head", "period", "value"))
        values = np.zeros((len(keys), period.max(initial=0) + 1), np.int64)
        given = np.zeros(values.shape, np.int32)
        values[row[head], period], given[row[head], period] = value, 1
        if len(clashes := np.flatnonzero(values[row[head], period] != value)):
            alike = head[(row[head] == row[head[clashes[0]]]) & (period == period[clashes[0]])]
            first, last = self._origins[alike[0]], self._origins[alike[-1]]
            what = " ".join(filter(None, heads.row(int(alike[0]))[1:]))
            raise InputError(f"{first.place} and {last.place} give different values for {what}. Remove the older.")
        table = PeriodTable(keys, {"value": values, "given": given})
        return {run: table.where(pl.col("run") == number).summed(names[:-1]) for run, number in runs.items()}

    def _cells(self, heads: pl.DataFrame) -> pl.DataFrame:
        head = np.repeat(np.arange(len(heads)), self._counts)
        places = heads["figure"].replace_strict(
            {name: 10 ** (9 - it.places) for name, it in FIGURES.items()}, return_dtype=pl.Int64
        )
        cells = pl.DataFrame(
            {"head": head, "step": places.gather(head), "text": _texts(self._values), "at": _texts(self._periods)}
        )
        text = pl.col("text").str.strip_chars()
        exact = (
            pl.when(text.str.contains(r"^-?\d{1,12}(\.\d{1,9}0*)?$")).then(text).cast(pl.Decimal(38, 9)).to_physical()
        )
        cells = cells.drop_nulls("text").with_columns(
            value=pl.when(exact % pl.col("step") == 0).then(exact // pl.col("step")).cast(pl.Int64, strict=False),
            period=pl.col("at").cast(pl.Int32, strict=False),
        )
        is_period = pl.col("period").is_between(0, MOST_PERIODS).fill_null(False)
        for bad in cells.filter(pl.col("value").is_null() | ~is_period).head(1).iter_rows(named=True):
            place, figure = self._origins[bad["head"]].place, heads["figure"][bad["head"]]
            if bad["value"] is not None:
                raise InputError(f"{place}: {quoted(bad['at'])} is not a settlement period.")
            raise InputError(
                f"{place}, {figure}: {quoted(bad['text'])} is not a number of up to {FIGURES[figure].places} decimals."
            )
        return cells


def _texts(values: list[Any]) -> pl.Series:
    return pl.Series([it if type(it) is str or it is None else str(it) for it in values], dtype=pl.String)
