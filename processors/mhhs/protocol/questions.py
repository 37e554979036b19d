"""The questions that a ledger partition answers, each with the type of its answers. None changes what it holds."""

from collections.abc import Iterator
from dataclasses import field
from datetime import date
from typing import Any, ClassVar, Generic, Protocol, TypeVar

import polars as pl

from mhhs.blocks import Block
from mhhs.columns.period_table import PeriodTable
from mhhs.protocol.runs import Barrier, RunId, Sums, Totals
from mhhs.rules import findings

Answer = TypeVar("Answer", bound=Block)


class Question(Block, Generic[Answer]):
    ANSWER: ClassVar[type[Any]]


class Ask(Protocol):
    def __call__(self, question: Question[Answer], partitions: list[int] | None = None) -> Iterator[Answer]:
        """Puts a question to these ledger partitions, or to all."""


class AboutARun(Question[Answer], kw_only=True):
    run: RunId
    now: Barrier | None = None
    """For a question about the present: the barrier that a run would have now."""


class MpanFacts(Block):
    """All that a partition knows of one MPAN's day. An unknown MPAN has only rejections."""

    KIND = "mpan"
    rejections: pl.DataFrame
    registration: pl.DataFrame | None = None
    values: pl.DataFrame = field(default_factory=pl.DataFrame)
    defaults: pl.DataFrame = field(default_factory=pl.DataFrame)
    accepted: pl.DataFrame = field(default_factory=pl.DataFrame)
    lost: pl.DataFrame | None = None


class OneMpan(AboutARun[MpanFacts], kw_only=True):
    KIND, ANSWER = "mpan", MpanFacts
    mpan: str


class Shares(Block):
    """What each MPAN gave to a figure, and all the classes that its BM Unit has."""

    KIND = "contributions"
    rows: pl.DataFrame
    classes: pl.DataFrame


class OneFigure(AboutARun[Shares], kw_only=True):
    """A BM Unit's volume in a period and a class, or in all classes. With an event, its disconnection volume."""

    KIND, ANSWER = "contributions", Shares
    bm_unit: str
    ccc_id: str | None
    period: int
    event_id: str | None = None


class MpanRows(Block):
    """A batch of messages, findings about them, or the reason why some cannot be given."""

    KIND = "mpan_rows"
    messages: pl.DataFrame | None = None
    findings: pl.DataFrame = field(default_factory=lambda: findings.listed([]))
    refusal: str | None = None


class Consumption(AboutARun[MpanRows], kw_only=True):
    KIND, ANSWER = "consumption", MpanRows
    mpans: pl.DataFrame | None = None


class MpanValues(Block):
    """Values by period, in a row for each MPAN and kind of value."""

    KIND = "mpan_values"
    values: PeriodTable
    loss_factors: PeriodTable | None = None


class NotActual(AboutARun[MpanValues], kw_only=True):
    """What a run settled from defaults and estimates."""

    KIND, ANSWER = "not_actual", MpanValues


class OtherWays(AboutARun[MpanValues], kw_only=True):
    """For the MPANs of these GSP groups: what a run held, and what it would have settled without some messages.

    A row's `case` is one of those below, or else how many of the MPAN's last messages are left out.
    """

    KIND, ANSWER = "other_ways", MpanValues
    AS_HELD, WITH_NOTHING, WITHOUT_THE_FIRST = 0, -1, -2
    gsp_groups: list[str]


class AnnualConsumption(Question[MpanRows]):
    KIND, ANSWER = "annual_consumption", MpanRows
    barrier: Barrier


class Recount(AboutARun[Totals], kw_only=True):
    """A run's totals from the journal and the register alone, without the running aggregates."""

    KIND, ANSWER = "recount", Totals


class Steps(Sums):
    """Class totals on the way from one run to another. Each step changes one thing, and is named for it."""

    KIND = "steps"
    start: PeriodTable | None = None
    defaults_replaced: PeriodTable | None = None
    readings: PeriodTable | None = None
    registration: PeriodTable | None = None
    derived_shapes: PeriodTable | None = None
    standing_data: PeriodTable | None = None


class Movement(Question[Steps]):
    KIND, ANSWER = "movement", Steps
    first: RunId
    second: RunId


class Samples(Sums):
    """A day's actual values by load shape category, and every category that its import MPANs have."""

    KIND = "samples"
    values: PeriodTable | None = None
    categories: PeriodTable | None = None


class ActualImport(Question[Samples]):
    KIND, ANSWER = "actual_import", Samples
    day: date
    minutes: int


class LiveFigures(Block):
    """The running totals of each open day, how much of its data has come, and counts of all that was taken in."""

    KIND = "live"
    tallies: dict[str, int]
    periods: pl.DataFrame
    coverage: pl.DataFrame


class Live(Question[LiveFigures]):
    KIND, ANSWER = "live", LiveFigures


class SnapshotTaken(Block):
    KIND = "snapshot"
    partition: int
    position: int


class TakeSnapshot(Question[SnapshotTaken]):
    """A worker answers this itself, by putting a snapshot of the partition in Kafka."""

    KIND, ANSWER = "snapshot", SnapshotTaken


class Rehearsal(Question[Totals]):
    """The totals that a run would have now. It leaves no cut."""

    KIND, ANSWER = "rehearsal", Totals
    barrier: Barrier
