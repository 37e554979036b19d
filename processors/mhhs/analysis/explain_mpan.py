"""One MPAN's day: each period's value, where it came from, and what became of everything else that was sent."""

from dataclasses import dataclass

import polars as pl

from mhhs.analysis.corrections import with_corrections, with_its_factors
from mhhs.analysis.source import AsOf
from mhhs.errors import InputError
from mhhs.protocol.mpans import by_partition
from mhhs.protocol.questions import MpanFacts, OneMpan
from mhhs.rules.findings import why_unsettled
from mhhs.rules.registration import ITEMS

_OF_SETTLED = ("quality", "wh", "bm_unit", "consumption_class", "losses_class", "factor", "factor_missing", "losses")


@dataclass(frozen=True)
class MpanDay:
    mpan: str
    as_of: AsOf
    periods: pl.DataFrame
    """A row for each period: `source`, the settled value if there is one, and the registration in force."""
    set_aside: pl.DataFrame
    """A row for each value that was sent and not settled. Its `fate` is displaced, rejected or unsettled."""
    lost: pl.DataFrame
    """A row for each period of a disconnection."""


def explain_mpan(as_of: AsOf, mpan: str, period: int | None = None) -> MpanDay:
    as_of.check_period(period)
    ((partition, _),) = by_partition([mpan], as_of.source.runs.partitions)
    (facts,) = as_of.source.ask(OneMpan(run=as_of.run, now=as_of.now, mpan=mpan), [partition])
    rejected = _rejected(facts.rejections, as_of)
    if facts.registration is None:
        sent = f" {rejected['period'].n_unique()} of its periods on that day were rejected." * bool(len(rejected))
        raise InputError(f"MPAN {mpan} is unknown: no registration has been received for it.{sent}")
    held = facts.accepted.filter("held").drop("held")
    unsettled = facts.values.filter(~pl.col("settled")).select("period", why=why_unsettled())
    set_aside = [
        facts.accepted.filter(~pl.col("held")).drop("held").with_columns(fate=pl.lit("displaced")),
        held.join(unsettled, on="period").with_columns(fate=pl.lit("unsettled")),
        rejected,
    ]
    in_order = pl.concat(set_aside, how="diagonal").sort("period", maintain_order=True)
    shown = pl.lit(True) if period is None else pl.col("period") == period
    lost = pl.DataFrame() if facts.lost is None else with_corrections(facts.lost.filter(shown), with_its_factors(as_of))
    return MpanDay(
        mpan, as_of, _periods(facts, facts.registration, held, as_of).filter(shown), in_order.filter(shown), lost
    )


def _periods(facts: MpanFacts, registration: pl.DataFrame, held: pl.DataFrame, as_of: AsOf) -> pl.DataFrame:
    settled = facts.values.filter("settled").select("period", "defaulted", *_OF_SETTLED, factor_id="llf_id")
    shapes = _by_period(facts.defaults).select("period", "load_shape")
    sent = held.drop("wh", "quality").join(settled.filter(~pl.col("defaulted")), on="period", how="semi")
    rows = registration.select("period", *ITEMS, "registered")
    for more in (settled, shapes, sent):
        rows = rows.join(more, on="period", how="left", maintain_order="left")
    no_value = {"disagrees": pl.lit(False), "quality": pl.lit(None, pl.String)}
    source = (
        pl.when(~pl.col("defaulted"))
        .then(pl.lit("reading"))
        .when("defaulted")
        .then(pl.format("default: {}", "load_shape"))
        .otherwise(pl.format("nothing: {}", rows.with_columns(**no_value).select(why_unsettled()).to_series()))
    )
    return rows.with_columns(
        source=source,
        llf_id=pl.coalesce("factor_id", "llf_id"),
        period_end=pl.Series(as_of.standing.day.period_ends).cast(pl.Datetime("us", "UTC")),
    )


def _rejected(rejections: pl.DataFrame, as_of: AsOf) -> pl.DataFrame:
    rows = _by_period(rejections.select("sender", "sent_at", "periods"))
    index = as_of.standing.day.index(rows["period_end"].dt.epoch("us").to_numpy())
    return rows.select(
        *("wh", "quality", "sender", "sent_at"),
        period=pl.Series(index + 1, dtype=pl.Int32),
        why=pl.format("{} {}", "code", "message"),
        code="code",
        fate=pl.lit("rejected"),
    )


def _by_period(messages: pl.DataFrame) -> pl.DataFrame:
    return messages.explode("periods", empty_as_null=False).unnest("periods")
