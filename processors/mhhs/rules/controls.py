"""Control totals. Each side of a check comes from a different record, so that damage to one shows."""

from itertools import starmap

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints
from mhhs.columns.period_table import PeriodTable
from mhhs.rules.duos import whole_current
from mhhs.rules.findings import Finding
from mhhs.rules.settlement import actual, de_energised

_NO_KEY = pl.DataFrame({"all": [True]})
_BALANCES = {
    "registered MPANs": (("registered",), ("settled_from_data", "defaulted", "not_settled")),
    "energy": (("held_wh", "defaulted_wh"), ("class_wh", "unsettled_wh")),
    "DUoS energy": (("duos_wh",), ("whole_current_wh",)),
}


def of_periods(**figures: Ints) -> PeriodTable:
    """Figures that have no key."""
    return PeriodTable(_NO_KEY, {name: figure[None, :] for name, figure in figures.items()})


def cell_controls(cells: PeriodTable) -> PeriodTable:
    settled, defaulted = cells.mask(pl.col("settled")), cells.mask(pl.col("defaulted"))
    return of_periods(
        settled_from_data=cells.total("count", settled & ~defaulted),
        settled_de_energised=cells.total("count", settled & cells.mask(de_energised)),
        defaulted=cells.total("count", defaulted),
        defaulted_wh=cells.total("wh", defaulted),
        unsettled_wh=cells.total("wh", ~settled),
        actual_wh=cells.total("wh", settled & cells.mask(actual)),
    )


def control_totals(
    register: PeriodTable, cells: PeriodTable, classes: PeriodTable, duos: PeriodTable, bm_unit_volumes: PeriodTable
) -> pl.DataFrame:
    """A row for each period. `register` counts the MPANs and the held energy; `cells` is from `cell_controls`."""
    is_consumption = bm_unit_volumes.mask(pl.col("component") == "C")
    figures = {
        "registered": register.total("registered"),
        "settled_from_data": cells.total("settled_from_data"),
        "defaulted": cells.total("defaulted"),
        "not_settled": register.total("not_energised") - cells.total("settled_de_energised"),
        "held_wh": register.total("held_wh"),
        "defaulted_wh": cells.total("defaulted_wh"),
        "class_wh": bm_unit_volumes.total("wh", is_consumption),
        "unsettled_wh": cells.total("unsettled_wh"),
        "duos_wh": duos.total("wh"),
        "whole_current_wh": classes.total("wh", whole_current),
        "actual_wh": cells.total("actual_wh"),
        "export_wh": classes.total("wh", pl.col("quantity") == "AE"),
        "losses_wh": bm_unit_volumes.total("wh", ~is_consumption),
    }
    periods = pl.Series("period", np.arange(1, len(figures["registered"]) + 1, dtype=np.int32))
    return periods.to_frame().hstack([*starmap(pl.Series, figures.items())])


def imbalances(controls: pl.DataFrame) -> list[Finding]:
    """MDS 13.2: validate each period before the run completes."""
    return [
        finding
        for subject, (left, right) in _BALANCES.items()
        for finding in imbalance(
            subject,
            (" + ".join(left), np.sum([controls[name].to_numpy() for name in left], axis=0)),
            (" + ".join(right), np.sum([controls[name].to_numpy() for name in right], axis=0)),
        )
    ]


def disconnection_imbalances(by_mpan: PeriodTable, by_class: PeriodTable) -> list[Finding]:
    """DDE 3.19, 3.20: the MPANs' volumes and their count must sum to the class totals."""
    consumption = pl.col("component") == "C"
    return [
        finding
        for figure, subject in (("wh", "disconnection energy"), ("count", "disconnected MPANs"))
        for finding in imbalance(
            subject,
            ("the MPANs' sum", by_mpan.total(figure)),
            ("the classes' sum", by_class.total(figure, consumption)),
        )
    ]


def imbalance(subject: str, left: tuple[str, Ints], right: tuple[str, Ints], allowed: Ints | int = 0) -> list[Finding]:
    """A finding that fails the run, if two named totals differ in any period."""
    wrong = np.flatnonzero(np.abs(left[1] - right[1]) > allowed)
    if not len(wrong):
        return []
    first = wrong[0]
    message = (
        f"Control totals disagree in {len(wrong)} of the periods. In period {first + 1}, {left[0]} is {left[1][first]} "
        f"and {right[0]} is {right[1][first]}. Rebuild the ledger's store from the log, then run the day again."
    )
    return [Finding("control_totals", subject, message, fails_run=True)]
