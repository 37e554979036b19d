"""Works a run out again from each MPAN's values up to its cut, and compares the result with its manifest."""

from dataclasses import dataclass

import msgspec
import numpy as np
import polars as pl

from mhhs.analysis.source import AsOf
from mhhs.columns.period_table import present
from mhhs.formats.catalogue import ALLOCATION_REPORTS
from mhhs.protocol.questions import Recount
from mhhs.protocol.runs import Totals
from mhhs.rules.findings import periods_text
from mhhs.runs.volumes import RunVolumes


class _PeriodTotals(msgspec.Struct):
    class_wh: int
    losses_wh: int
    duos_wh: int


class _Report(msgspec.Struct):
    name: str


class Published(msgspec.Struct):
    """What an audit needs of a manifest."""

    digest: str | None
    control_totals: list[_PeriodTotals]
    reports: list[_Report] = []
    allocation_digest: str | None = None


@dataclass(frozen=True)
class Audit:
    published: str | None
    recomputed: str
    differing: list[str]
    """Which control totals differ, in words."""
    allocation_agrees: bool

    @property
    def confirmed(self) -> bool:
        return self.published == self.recomputed and self.allocation_agrees

    @property
    def verdict(self) -> str:
        if self.confirmed:
            return f"confirmed  {self.recomputed}"
        if self.published == self.recomputed:
            return "DIFFERS  the volumes are confirmed, but not their correction and allocation."
        where = f"Totals differ: {'; '.join(self.differing)}" if self.differing else "Each period's totals agree"
        return f"DIFFERS  published {self.published}, recomputed {self.recomputed}. {where}."


def recounted(run: AsOf) -> RunVolumes:
    opening = run.source.runs.opening(run.run)
    noted = [Totals(opening.findings)] if opening else []
    return RunVolumes(Totals.merged([*noted, *run.source.ask(Recount(run=run.run, now=run.now))]), run.standing)


def audit(run: AsOf, manifest: Published | None = None) -> Audit:
    """MDS 16.1: against the run's own manifest, unless another is given."""
    manifest = manifest or msgspec.convert(run.source.manifest(run.run), Published)
    again = recounted(run)
    totals = {
        "class_wh": ("consumption", again.bm_units.total("wh", pl.col("component") == "C")),
        "losses_wh": ("losses", again.bm_units.total("wh", pl.col("component") == "L")),
        "duos_wh": ("DUoS energy", present(again.totals.duos).total("wh")),
    }
    differing = []
    for name, (words, by_period) in totals.items():
        published = [getattr(period, name) for period in manifest.control_totals]
        if len(published) == len(by_period) and len(wrong := np.flatnonzero(by_period != published)):
            differing.append(f"{words} in {periods_text(wrong)}")
    was_allocated = any(report.name in ALLOCATION_REPORTS for report in manifest.reports)
    agrees = not was_allocated or manifest.allocation_digest == again.allocation_digest()
    return Audit(manifest.digest, again.digest(), differing, agrees)
