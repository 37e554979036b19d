"""The charges of a range of days: each day's rows as they are made, and the totals of them all."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from datetime import date
from typing import Self

import polars as pl

from mhhs.analysis.source import Host, Source
from mhhs.errors import ServiceError
from mhhs.formats.output import mwh
from mhhs.formats.run_id import RunId
from mhhs.formats.wording import some
from mhhs.pricing import exposure, tables
from mhhs.pricing.figures import RunFigures
from mhhs.pricing.priced_run import DUOS, IMBALANCE, TARIFF, PricedRun, priced
from mhhs.pricing.tables import gbp
from mhhs.rules.codes import RUN_TYPES
from mhhs.rules.imbalance import in_pence

MOST_METERS = 20
CHARGES = {IMBALANCE: "Imbalance", DUOS: "DUoS"}

_MONTH = pl.col("settlement_day").dt.strftime("%Y-%m").alias("month")


def _known_sum(column: str) -> pl.Expr:
    """Null if nothing was priced, which is not the same as zero."""
    return pl.when(pl.col(column).is_not_null().any()).then(pl.col(column).sum())


class Statement:
    """Its tables are of the days that `price` has given so far."""

    def __init__(self, host: Host, run_type: str | None = None) -> None:
        self._host, self._source, self._run_type = host, host.source(), run_type
        self.runs: list[RunId] = []
        self._without_a_run: list[date] = []
        self._warnings = defaultdict[str, list[date]](list)
        self._parts = defaultdict[str, list[pl.DataFrame]](list)
        self._meters = exposure.BY_METER.to_frame()
        self._has_ledger = True

    @classmethod
    def of(cls, host: Host, days: Iterable[date]) -> Self:
        """With its totals alone."""
        statement = cls(host)
        deque(statement.price(days), maxlen=0)
        return statement

    def price(self, days: Iterable[date]) -> Iterator[dict[str, pl.DataFrame]]:
        """The rows of each day that has a run, by their files' names."""
        for day in days:
            run, before = _runs_of(self._source, day, self._run_type)
            if run is None:
                self._without_a_run.append(day)
                continue
            now = priced(figures := RunFigures.of(self._host, self._source, run))
            self.runs.append(run)
            for warning in now.warnings:
                self._warnings[warning].append(day)
            self._add("suppliers", run, _by_supplier(now))
            self._add("unpriced", run, now.unpriced.group_by("charge", "cause").agg(pl.col("wh").abs().sum()))
            self._add("exposure", run, exposure.of_run(figures))
            self._add_meters(figures)
            if before:
                self._add("movement", run, _movement(priced(RunFigures.of(self._host, self._source, before)), now))
            yield tables.of_run(now)

    def by_day(self) -> pl.DataFrame:
        return self._totals(pl.col("settlement_day"), pl.col("run"))

    def by_month(self) -> pl.DataFrame:
        return self._totals(_MONTH)

    def by_supplier(self) -> pl.DataFrame:
        return self._totals(pl.col("supplier"))

    def unpriced(self) -> pl.DataFrame:
        sums = self._all("unpriced").group_by("charge", "cause").agg(pl.col("wh").sum(), days=pl.len())
        return sums.select("charge", "cause", "days", mwh=mwh("wh")).sort(
            "charge", "mwh", "cause", descending=[True, True, False]
        )

    def movement(self) -> pl.DataFrame:
        """From the day's previous type of run, over what is priced in both."""
        if not self._parts["movement"]:
            names = dict.fromkeys(("from_run", "run", "charge"), pl.String) | dict.fromkeys(
                ("before", "after"), pl.Int64
            )
            self._parts["movement"].append(pl.Schema({"settlement_day": pl.Date, **names}).to_frame())
        by = ("from_run", "run", "charge")
        sums = self._all("movement").group_by(by).agg(pl.col("before", "after").sum(), days=pl.len())
        order = pl.col("run", "from_run").replace_strict(RUN_TYPES, range(len(RUN_TYPES)), return_dtype=pl.Int8)
        return sums.sort(order, "charge").select(
            *by,
            "days",
            before_gbp=gbp("before"),
            after_gbp=gbp("after"),
            change_gbp=gbp(pl.col("after") - pl.col("before")),
        )

    def not_actual(self, by_day: bool = False) -> pl.DataFrame:
        """By month."""
        by = pl.col("settlement_day") if by_day else _MONTH
        return _in_pounds(self._all("exposure").group_by(by).agg(pl.col(exposure.SUMS.names()).sum()).sort(pl.first()))

    def meters(self) -> pl.DataFrame:
        """Those whose defaults and estimates are worth most."""
        rows = self._meters if self._has_ledger else self._meters.clear()
        size = (
            (pl.col("defaulted_value") + pl.col("estimated_value")).abs(),
            pl.col("defaulted_wh") + pl.col("estimated_wh"),
        )
        return _in_pounds(
            rows.filter(size[1] > 0).sort(*size, "mpan", descending=[True, True, False]).head(MOST_METERS)
        )

    def warnings(self) -> list[str]:
        found = [f"{text} ({_days(days)})" for text, days in self._warnings.items()]
        if self._without_a_run:
            kind = f"{self._run_type} " if self._run_type else ""
            found.append(f"These days have no completed {kind}run, and are not priced: {_days(self._without_a_run)}.")
        for charge, rows in self.unpriced().group_by("charge", maintain_order=True):
            found.append(
                f"{CHARGES[charge[0]]} is not priced for {rows['mwh'].sum():,} MWh, which its totals leave out."
            )
        return found

    def _add(self, name: str, run: RunId, rows: pl.DataFrame) -> None:
        self._parts[name].append(rows.with_columns(settlement_day=run.settlement_day, run=pl.lit(run.run)))

    def _all(self, name: str) -> pl.DataFrame:
        return pl.concat(self._parts[name], how="diagonal")

    def _add_meters(self, figures: RunFigures) -> None:
        if not self._has_ledger:
            return
        try:
            rows = exposure.by_meter(self._source, figures)
        except ServiceError as error:
            self._has_ledger = False
            self._warnings[f"No meters are named, since {error}"].append(figures.run.settlement_day)
            return
        self._meters = pl.concat([self._meters, rows]).group_by("mpan", "supplier").sum()

    def _totals(self, *by: pl.Expr) -> pl.DataFrame:
        sums = (
            self._all("suppliers")
            .group_by(*by)
            .agg(
                days=pl.col("settlement_day").n_unique(),
                **{f"{it}_gbp": gbp(_known_sum(it)) for it in CHARGES},
                **{f"{it}_unpriced_mwh": mwh(pl.col(f"{it}_wh").sum()) for it in CHARGES},
            )
        )
        return sums.sort(pl.first())


def _runs_of(source: Source, day: date, run_type: str | None) -> tuple[RunId | None, RunId | None]:
    """The day's last completed run, or its last of a type; and the last of the nearest type before that."""
    completed = [run for run, manifest in source.manifests(day).items() if manifest["status"] == "completed"]
    if not (fitting := [run for run in completed if run_type in (None, run.run)]):
        return None, None
    earlier = [run for run in completed if RUN_TYPES.index(run.run) < RUN_TYPES.index(fitting[-1].run)]
    return fitting[-1], max(earlier, key=lambda run: (RUN_TYPES.index(run.run), run.number), default=None)


def _by_supplier(run: PricedRun) -> pl.DataFrame:
    parts = [run.imbalance.select("supplier", **{IMBALANCE: "pence"}), run.duos.select("supplier", **{DUOS: "pence"})]
    parts += [run.unpriced.filter(charge=it).select("supplier", **{f"{it}_wh": pl.col("wh").abs()}) for it in CHARGES]
    rows = pl.concat(parts, how="diagonal")
    return rows.group_by("supplier").agg(*map(_known_sum, rows.columns[1:]))


def _movement(before: PricedRun, after: PricedRun) -> pl.DataFrame:
    """A supplier's period, or a tariff, is left out if either run has it and cannot price it."""
    periods = before.imbalance.join(after.imbalance, on=["supplier", "period"])
    lacking = pl.concat([before.unpriced, after.unpriced]).filter(charge=DUOS)
    tariffs = [run.duos.join(lacking, on=TARIFF, how="anti", nulls_equal=True)["pence"] for run in (before, after)]
    pairs = {IMBALANCE: (periods["pence"], periods["pence_right"]), DUOS: tariffs}
    rows = [
        (before.run.run, charge, first.sum(), second.sum()) for charge, (first, second) in pairs.items() if len(second)
    ]
    return pl.DataFrame(
        rows, {"from_run": pl.String, "charge": pl.String, "before": pl.Int64, "after": pl.Int64}, orient="row"
    )


def _in_pounds(rows: pl.DataFrame) -> pl.DataFrame:
    unpriced_wh = pl.col("defaulted_wh") + pl.col("estimated_wh") - pl.col("priced_wh")
    columns = []
    for kind in ("defaulted", "estimated"):
        pence = in_pence(pl.col(f"{kind}_value"))
        is_known = (pl.col("priced_wh") > 0) | (unpriced_wh == 0)
        columns += [mwh(f"{kind}_wh").alias(f"{kind}_mwh"), gbp(pl.when(is_known).then(pence)).alias(f"{kind}_gbp")]
    return rows.select(pl.exclude(exposure.SUMS.names()), *columns, unpriced_mwh=mwh(unpriced_wh))


def _days(days: list[date]) -> str:
    if len(days) > 3 and (days[-1] - days[0]).days + 1 == len(days):
        return f"{days[0]} to {days[-1]}"
    return some(list(map(str, days)), most=5)
