"""Questions whose answers have rows for many MPANs."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from mhhs.blocks import Output
from mhhs.columns.arrays import Ints, chunks
from mhhs.columns.period_table import PeriodTable
from mhhs.errors import InputError
from mhhs.ledger import register_scan
from mhhs.ledger.annual import Year
from mhhs.ledger.answers.at_cut import AtCut
from mhhs.ledger.answers.workings import workings
from mhhs.ledger.disconnections import lost_by_all
from mhhs.ledger.partition import Partition
from mhhs.protocol.ledger_topic import ConsumptionRequest
from mhhs.protocol.mpans import mpan_numbers
from mhhs.protocol.questions import AnnualConsumption, Consumption, MpanRows, OneFigure, Shares
from mhhs.rules import findings, volumes
from mhhs.rules.bm_units import with_bm_unit
from mhhs.rules.settlement import with_known_parties

_MOST_NAMED = 20


def contributions(partition: Partition, asked: OneFigure) -> Iterator[Shares]:
    at_cut = AtCut.asked(partition, asked)
    for cells in _cells_of_event(at_cut, asked.event_id) if asked.event_id else _cells_near(at_cut, asked.bm_unit):
        cells = cells.where(pl.col("settled") & (pl.col("bm_unit") == asked.bm_unit))
        classes = cells.keys.select("consumption_class", "losses_class").unique()
        if asked.ccc_id is not None:
            cells = cells.where(pl.any_horizontal(pl.col("consumption_class", "losses_class") == asked.ccc_id))
        yield Shares(workings(cells, at_cut.standing, asked.period), classes)


def consumption(partition: Partition, asked: Consumption) -> Iterator[MpanRows]:
    """MDS 11.3: consumption and losses by class for the listed MPANs, or for all."""
    at_cut = AtCut.asked(partition, asked)
    standing, mpan_rows = at_cut.standing, at_cut.all_mpan_rows
    if asked.mpans is not None:
        mpan_rows = partition.registry.rows_of(mpan_numbers(asked.mpans["mpan"]))
        if len(unknown := asked.mpans.filter(mpan_rows < 0)["mpan"]):
            more = f" and {len(unknown) - _MOST_NAMED:,} more" * (len(unknown) > _MOST_NAMED)
            yield MpanRows(refusal=f"no registration is held for MPAN {', '.join(unknown[:_MOST_NAMED])}{more}.")
    by = ("mpan", *volumes.BM_UNIT)
    for cells in at_cut.settled(np.unique(mpan_rows[mpan_rows >= 0])):
        for cause in pl.concat([findings.missing_shapes(cells, standing), findings.missing_classes(cells)])["message"]:
            yield MpanRows(refusal=f"a run would fail. {cause}")
        if len(table := volumes.by_class(volumes.class_totals(volumes.by_loss_factor(cells, by), standing), by)):
            yield MpanRows(asked.run.stamped("mpan_consumption", table.listed(table["count"] > 0, wh=table["wh"])))


def requested_consumption(
    partition: Partition, request: ConsumptionRequest, mpans: pl.DataFrame | None
) -> Iterator[Output]:
    """The answer to a request on the topic, for some of its MPANs. What cannot be given goes to dead letters."""
    try:
        for rows in consumption(partition, Consumption(run=request.run, mpans=mpans)):
            if rows.messages is None:
                yield "dead_letters", request.letter.with_columns(cause=pl.lit(rows.refusal))
            else:
                yield "mpan_consumption", rows.messages
    except InputError as error:
        yield "dead_letters", request.letter.with_columns(cause=pl.lit(str(error)))


def annual_consumption(partition: Partition, asked: AnnualConsumption) -> Iterator[MpanRows]:
    if dropped := Year.dropped_day(partition, asked.barrier.run.settlement_day):
        yield MpanRows(findings=findings.listed([findings.day_dropped(dropped)]))
        return
    year = Year(partition, partition.cut_of_year(asked.barrier))
    yield from map(year.of, chunks(np.arange(len(partition.registry.mpans))))


def _cells_of_event(at_cut: AtCut, event_id: str) -> Iterator[PeriodTable]:
    for lost in lost_by_all(at_cut.view, at_cut.standing):
        if lost.event.event_id == event_id and lost.cells is not None:
            yield lost.cells


def _cells_near(at_cut: AtCut, bm_unit: str) -> Iterator[PeriodTable]:
    """The cells of the MPANs that have the BM Unit's supplier and GSP group, which spares reading all the others."""
    for mpan_rows in chunks(at_cut.all_mpan_rows, register_scan.CHUNK_MPANS):
        yield from at_cut.settled(_mpan_rows_near(at_cut, mpan_rows, bm_unit))


def _mpan_rows_near(at_cut: AtCut, mpan_rows: Ints, bm_unit: str) -> Ints:
    stretches, standing = at_cut.view().stretches(mpan_rows), at_cut.standing
    profiles = with_known_parties(at_cut.partition.registry.registrations().frame(), standing["participants"])
    units = with_bm_unit(profiles.with_columns(mapped_unit=pl.lit(bm_unit)), standing["bm_units"])["bm_unit"]
    return np.unique(mpan_rows[stretches.owner[units.eq_missing(bm_unit).to_numpy()[stretches.profile]]])
