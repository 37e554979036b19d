"""Questions whose answers have rows for many MPANs."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from mhhs.barriers import Barrier, Totals
from mhhs.blocks import Block, Output
from mhhs.errors import InputError
from mhhs.ledger import annual, census
from mhhs.ledger.answers.as_of import AsOf
from mhhs.ledger.book import chunks
from mhhs.ledger.disconnections import lost_by_all
from mhhs.ledger.partition import Partition
from mhhs.readings import mpan_numbers
from mhhs.rules import findings, volumes
from mhhs.rules.bm_units import with_bm_unit
from mhhs.rules.days import Ints
from mhhs.rules.period_table import PeriodTable
from mhhs.rules.settlement import with_known_parties
from mhhs.rules.workings import workings

_MOST_NAMED = 20


def contributions(partition: Partition, question: Block) -> Iterator[Block]:
    """What each MPAN gave to a BM Unit in a period, or lost in an event; and the classes that the unit has."""
    as_of, facts = AsOf.asked(partition, question), question.facts
    for cells in _cells_of_event(as_of, facts["event"]) if facts["event"] else _cells_near(as_of, facts["bm_unit"]):
        cells = cells.where(pl.col("settled") & (pl.col("bm_unit") == facts["bm_unit"]))
        classes = cells.keys.select("consumption_class", "losses_class").unique()
        of_class = (pl.col("consumption_class") == facts["ccc_id"]) | (pl.col("losses_class") == facts["ccc_id"])
        rows = workings(cells.where(of_class), as_of.standing, facts["period"])
        yield Block("contributions", tables={"rows": rows, "classes": classes})


def consumption(partition: Partition, question: Block) -> Iterator[Block]:
    """Consumption and losses by class for the listed MPANs, or for all (MDS 11.3)."""
    as_of = AsOf.asked(partition, question)
    slots = as_of.all_slots
    if "mpans" in question.tables:
        asked = question.tables["mpans"]
        slots = partition.registry.slots(mpan_numbers(asked["mpan"]))
        if len(unknown := asked.filter(slots < 0)["mpan"]):
            more = f" and {len(unknown) - _MOST_NAMED:,} more" * (len(unknown) > _MOST_NAMED)
            yield Block(
                "unknown", {"cause": f"no registration is held for MPAN {', '.join(unknown[:_MOST_NAMED])}{more}."}
            )
    by = ("mpan", *volumes.BM_UNIT)
    for cells in as_of.settled(np.unique(slots[slots >= 0])):
        for cause in pl.concat([findings.missing_shapes(cells, as_of.standing), findings.missing_classes(cells)])[
            "message"
        ]:
            yield Block("unknown", {"cause": f"a run would fail. {cause}"})
        table = volumes.by_class(volumes.class_totals(volumes.by_loss_factor(cells, by), as_of.standing), by)
        if len(table):
            messages = as_of.cut.barrier.run.stamped(
                "mpan_consumption", table.listed(table["count"] > 0, wh=table["wh"])
            )
            yield Block("consumption", tables={"mpan_consumption": messages})


def requested_consumption(partition: Partition, request: Block) -> Iterator[Output]:
    """The answer to a request on the topic. What cannot be given goes to dead letters."""
    letter = request.tables["letter"]
    try:
        for block in consumption(partition, request):
            yield from block.tables.items()
            if block.kind == "unknown":
                yield "dead_letters", letter.with_columns(cause=pl.lit(block.facts["cause"]))
    except InputError as error:
        yield "dead_letters", letter.with_columns(cause=pl.lit(str(error)))


def annual_consumption(partition: Partition, question: Block) -> Iterator[Block]:
    for part in annual.annual_consumption(partition, Barrier.of(question).standing):
        yield part.block() if isinstance(part, Totals) else part


def _cells_of_event(as_of: AsOf, event_id: str) -> Iterator[PeriodTable]:
    for lost in lost_by_all(as_of.view, as_of.standing):
        if lost.event.event_id == event_id and lost.cells is not None:
            yield lost.cells


def _cells_near(as_of: AsOf, bm_unit: str) -> Iterator[PeriodTable]:
    """The cells of the MPANs that have the BM Unit's supplier and GSP group, which spares reading all the others."""
    for slots in chunks(as_of.all_slots, census.CHUNK_MPANS):
        yield from as_of.settled(_slots_near(as_of, slots, bm_unit))


def _slots_near(as_of: AsOf, slots: Ints, bm_unit: str) -> Ints:
    stretches, standing = as_of.view().stretches(slots), as_of.standing
    profiles = with_known_parties(as_of.partition.registry.registrations().frame(), standing["participants"])
    units = with_bm_unit(profiles.with_columns(mapped_unit=pl.lit(bm_unit)), standing["bm_units"])["bm_unit"]
    return np.unique(slots[stretches.owner[units.eq_missing(bm_unit).to_numpy()[stretches.profile]]])
