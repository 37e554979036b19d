"""All that a partition knows of one MPAN's day."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from mhhs.blocks import Block
from mhhs.formats.catalogue import frame_schema
from mhhs.ledger.answers.as_of import AsOf
from mhhs.ledger.day_view import DayView
from mhhs.ledger.disconnections import lost_by
from mhhs.ledger.partition import Partition
from mhhs.readings import UNSENT
from mhhs.rules import exceptions, holding
from mhhs.rules.codes import FLAGS
from mhhs.rules.days import Ints
from mhhs.rules.disconnection import reference_periods
from mhhs.rules.settlement import with_known_parties
from mhhs.rules.workings import workings

_INSTANT = pl.Datetime("us", "UTC")


def mpan_day(partition: Partition, question: Block) -> Iterator[Block]:
    as_of, mpan = AsOf.asked(partition, question), question.facts["mpan"]
    view, standing = as_of.view(), as_of.standing
    found = partition.rejections(view.day.date, mpan, as_of.cut)
    tables = {"rejections": pl.concat([frame_schema("rejections").to_frame(), *found])}
    slots = partition.registry.slots(np.array([int(mpan)]))
    if slots[0] >= 0:
        cells = view.settled(slots, standing)
        tables |= {
            "registration": with_known_parties(_registration(view, slots), standing["participants"]),
            "values": workings(cells, standing),
            "defaults": exceptions.defaults(cells, standing).select("load_shape", "periods"),
            "accepted": _accepted(view, slots),
        }
        if lost := list(_lost(as_of, mpan)):
            tables["lost"] = pl.concat(lost)
    yield Block("mpan", tables=tables)


def _registration(view: DayView, slots: Ints) -> pl.DataFrame:
    """A row for each period."""
    stretches = view.stretches(slots)
    items = view.registry.registrations(np.repeat(stretches.profile, stretches.count)).frame()
    return items.with_columns(period=pl.int_range(1, view.day.periods + 1, dtype=pl.Int32))


def _accepted(view: DayView, slots: Ints) -> pl.DataFrame:
    values, words = view.accepted(slots).singles(), view.registry.words
    return pl.DataFrame(
        {
            "period": (view.day.index(values.first_end) + 1).astype(np.int32),
            "held": holding.is_held(values, view.day),
            "wh": values.wh,
            "quality": pl.Series(FLAGS).gather(values["flag"]),
            "sender": words.spelt(values["sender"]),
            "sent_at": pl.Series(values["sent_at"]).replace(UNSENT, None).cast(_INSTANT),
            "dispute_id": words.spelt(values["dispute_id"]),
        }
    )


def _lost(as_of: AsOf, mpan: str) -> Iterator[pl.DataFrame]:
    standing = as_of.standing
    for lost in lost_by(pl.DataFrame({"mpan": [mpan]}), as_of.view, standing):
        if lost.cells is not None and len(lost.cells):
            rows, event = workings(lost.cells, standing), lost.event
            yield rows.with_columns(
                event_id=pl.lit(event.event_id),
                reference_day=event.reference_day.date,
                reference_period=reference_periods(standing.day, event.reference_day)[rows["period"].to_numpy() - 1]
                + 1,
            )
