"""Values that are in doubt: those that are not actual, and those that someone else may have settled otherwise."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints, Mask, chunks, run_starts
from mhhs.columns.period_table import PeriodTable
from mhhs.columns.spans import Spans
from mhhs.ledger import register_scan
from mhhs.ledger.answers.at_cut import AtCut
from mhhs.ledger.partition import Partition
from mhhs.protocol.questions import MpanValues, NotActual, OtherWays
from mhhs.rules.codes import ACTUAL_FLAGS, FLAGS
from mhhs.rules.settlement import energised

MOST_REVISIONS = 4

_ACTUAL = [FLAGS.index(flag) for flag in ACTUAL_FLAGS]
_KEYS = (
    *("mpan", "settled", "defaulted", "gsp_group", "supplier", "bm_unit", "consumption_class", "losses_class"),
    *("market_segment", "connection_type", "quantity", "distributor", "duos_tariff", "llf_id"),
)


def not_actual(partition: Partition, asked: NotActual) -> Iterator[MpanValues]:
    at_cut = AtCut.asked(partition, asked)
    view = at_cut.view()
    for mpan_rows in chunks(at_cut.all_mpan_rows):
        values = view.values(mpan_rows)
        cells = view.settled(mpan_rows, at_cut.standing, values.where(~np.isin(values["flag"], _ACTUAL)))
        yield MpanValues(cells.where(pl.col("settled")).only("wh").summed(["mpan", "supplier", "defaulted"]))


def other_ways(partition: Partition, asked: OtherWays) -> Iterator[MpanValues]:
    at_cut = AtCut.asked(partition, asked)
    view, standing = at_cut.view(), at_cut.standing
    wanted = _in_groups(at_cut, asked.gsp_groups)
    for mpan_rows in list(chunks(wanted)) or [wanted]:
        accepted = view.accepted(mpan_rows)
        for case, owners, kept in _cases(accepted, len(mpan_rows)):
            rest = accepted.where(kept)
            values = view.values(mpan_rows[owners], rest.tagged(owner=np.searchsorted(owners, rest["owner"])))
            cells = view.settled(mpan_rows[owners], standing, values)
            keys = cells.keys.select(*_KEYS, energised=energised, case=pl.lit(case, pl.Int8))
            table = PeriodTable(keys, {"wh": cells["wh"], "count": cells["count"].astype(np.int8)})
            yield MpanValues(table, standing.loss_factors if case == OtherWays.AS_HELD else None)


def _in_groups(at_cut: AtCut, gsp_groups: list[str]) -> Ints:
    found = [at_cut.all_mpan_rows[:0]]
    for mpan_rows in chunks(at_cut.all_mpan_rows, register_scan.CHUNK_MPANS):
        stretches = at_cut.view().stretches(mpan_rows)
        wanted = at_cut.partition.registry.registrations().frame()["gsp_group"].is_in(gsp_groups).fill_null(False)
        found.append(np.unique(mpan_rows[stretches.owner[wanted.to_numpy()[stretches.profile]]]))
    return np.concatenate(found)


def _cases(accepted: Spans, mpans: int) -> Iterator[tuple[int, Ints, Mask]]:
    """Each case, the owners that it concerns, and which of their spans are kept."""
    everyone, owner = np.arange(mpans), accepted["owner"]
    yield OtherWays.AS_HELD, everyone, np.ones(len(accepted), bool)
    yield OtherWays.WITH_NOTHING, everyone, np.zeros(len(accepted), bool)
    number, messages = _message_numbers(accepted, mpans)
    for left_out in range(1, min(messages.max(initial=0), MOST_REVISIONS + 1)):
        yield left_out, np.flatnonzero(messages > left_out), number < messages[owner] - left_out
    if (messages > 1).any():
        yield OtherWays.WITHOUT_THE_FIRST, np.flatnonzero(messages > 1), number > 0


def _message_numbers(accepted: Spans, mpans: int) -> tuple[Ints, Ints]:
    """Which of its MPAN's messages each span came in, counted from 0, and how many messages each MPAN has."""
    order = np.lexsort([accepted[tag] for tag in ("entry", "received_at", "sent_at", "owner")])
    owner = accepted["owner"][order]
    begins = run_starts(*(accepted[tag][order] for tag in ("owner", "sent_at", "received_at", "sender")))
    begins[1:] |= accepted.start[order][1:] < accepted.last_end[order][:-1]
    messages = np.bincount(owner[begins], minlength=mpans)
    number = np.empty(len(accepted), np.int64)
    number[order] = np.cumsum(begins) - 1 - (np.cumsum(messages) - messages)[owner]
    return number, messages
