"""Asks the ledger for the meters that a run's differences may come from, some GSP groups at a time."""

from collections.abc import Sequence

import polars as pl

from mhhs.analysis.source import Source
from mhhs.columns.period_table import PeriodTable
from mhhs.pricing.figures import RunFigures
from mhhs.protocol.questions import OtherWays
from mhhs.reconciliation.comparison import Comparison
from mhhs.reconciliation.effects import with_what_elexon_said
from mhhs.reconciliation.loss_factors import LossFactors
from mhhs.reconciliation.ours import OF_BM_UNITS, OF_TARIFFS
from mhhs.reconciliation.suspects import SUSPECTS, Inquiry

MPANS_AT_ONCE = 500_000
"""With more in the run, each GSP group is asked for by itself."""


def suspects_of(
    comparisons: Sequence[Comparison], source: Source, figures: RunFigures, stated: pl.DataFrame, allowed_wh: int
) -> pl.DataFrame:
    """REP-004 and REP-901 have no uncorrected figures by period, and so no fingerprint."""
    by_report, inquiries = {each.report: each for each in comparisons}, []
    classes = figures.standing["consumption_classes"]
    for family in (OF_BM_UNITS, OF_TARIFFS[:2], OF_TARIFFS[2:]):
        given = [by_report[report] for report in family if report in by_report]
        inquiries += [Inquiry(comparison, given[:place], allowed_wh, classes) for place, comparison in enumerate(given)]
    groups, rows = sorted({group for inquiry in inquiries for group in inquiry.gsp_groups}), list[dict[str, object]]()
    is_large = max(period["registered"] for period in figures.manifest["control_totals"]) > MPANS_AT_ONCE
    for some in [[group] for group in groups] if is_large else [groups] * bool(groups):
        if answers := list(source.ask(OtherWays(run=figures.run, gsp_groups=some))):
            factors = LossFactors(next(answer.loss_factors for answer in answers if answer.loss_factors is not None))
            own = stated.filter(pl.col("run").is_null() | (pl.col("run") == figures.run.run))
            meters = PeriodTable.concatenated([answer.values for answer in answers])
            meters, unknown = with_what_elexon_said(meters, own, figures.standing.day)
            del answers
            for inquiry in (inquiry for inquiry in inquiries if inquiry.gsp_groups.intersection(some)):
                rows += inquiry.suspects(some, meters, unknown, factors)
    return pl.DataFrame(rows, SUSPECTS)
