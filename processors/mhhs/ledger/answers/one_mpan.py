"""All that a partition knows of one MPAN's day."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints
from mhhs.formats.catalogue import frame_schema
from mhhs.ledger.answers.at_cut import AtCut
from mhhs.ledger.answers.workings import workings
from mhhs.ledger.day_view import DayView
from mhhs.ledger.disconnections import lost_by
from mhhs.ledger.partition import Partition
from mhhs.protocol.inputs import UNSENT
from mhhs.protocol.questions import MpanFacts, OneMpan
from mhhs.rules import holding, mpan_reports
from mhhs.rules.codes import FLAGS
from mhhs.rules.disconnection import reference_periods
from mhhs.rules.settlement import with_known_parties

_INSTANT = pl.Datetime("us", "UTC")


def mpan_day(partition: Partition, asked: OneMpan) -> Iterator[MpanFacts]:
    at_cut = AtCut.asked(partition, asked)
    view, standing = at_cut.view(), at_cut.standing
    pages = partition.rejections.pages(view.day.date, at_cut.cut.rejection_pages)
    rejections = pl.concat([frame_schema("rejections").to_frame(), *(page.filter(mpan=asked.mpan) for page in pages)])
    mpan_rows = partition.registry.rows_of(np.array([int(asked.mpan)]))
    if mpan_rows[0] < 0:
        yield MpanFacts(rejections)
        return
    cells, lost = view.settled(mpan_rows, standing), list(_lost(at_cut, asked.mpan))
    yield MpanFacts(
        rejections,
        registration=with_known_parties(_registration(view, mpan_rows), standing["participants"]),
        values=workings(cells, standing),
        defaults=mpan_reports.defaults(cells, standing).select("load_shape", "periods"),
        accepted=_accepted(view, mpan_rows),
        lost=pl.concat(lost) if lost else None,
    )


def _registration(view: DayView, mpan_rows: Ints) -> pl.DataFrame:
    """A row for each period."""
    stretches = view.stretches(mpan_rows)
    items = view.registry.registrations(np.repeat(stretches.profile, stretches.count)).frame()
    return items.with_columns(period=pl.int_range(1, view.day.periods + 1, dtype=pl.Int32))


def _accepted(view: DayView, mpan_rows: Ints) -> pl.DataFrame:
    values, is_held = holding.held_or_not(view.accepted(mpan_rows).singles(), view.day)
    words = view.registry.words
    return pl.DataFrame(
        {
            "period": (view.day.index(values.first_end) + 1).astype(np.int32),
            "held": is_held,
            "wh": values.wh,
            "quality": pl.Series(FLAGS).gather(values["flag"]),
            "sender": words.spelt(values["sender"]),
            "sent_at": pl.Series(values["sent_at"]).replace(UNSENT, None).cast(_INSTANT),
            "dispute_id": words.spelt(values["dispute_id"]),
        }
    )


def _lost(at_cut: AtCut, mpan: str) -> Iterator[pl.DataFrame]:
    standing = at_cut.standing
    for lost in lost_by(pl.DataFrame({"mpan": [mpan]}), at_cut.view, standing):
        if lost.cells is not None and len(lost.cells):
            rows, event = workings(lost.cells, standing), lost.event
            yield rows.with_columns(
                event_id=pl.lit(event.event_id),
                reference_day=event.reference_day.date,
                reference_period=reference_periods(standing.day, event.reference_day)[rows["period"].to_numpy() - 1]
                + 1,
            )
