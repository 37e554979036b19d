"""Batches of input messages in, blocks for the ledger out. Intake keeps no state."""

import time

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints, stable_order
from mhhs.columns.period_table import groups
from mhhs.intake.readings import checked, in_columns
from mhhs.protocol.inputs import MessageCounts, ParameterRows, ParticipantRows, RegistrationChanges
from mhhs.protocol.ledger_topic import Routed
from mhhs.protocol.mpans import mpan_numbers, partition_of
from mhhs.rules.codes import REACTIVE_POWER
from mhhs.rules.registration import ITEMS
from mhhs.rules.undated import DATED

BLOCK_ROWS = 50_000
"""Large enough to spread the cost of each array operation, small enough to bound the ledger's working memory."""

_FOR_ALL: dict[str, type[ParameterRows | ParticipantRows]] = {
    "parameters": ParameterRows,
    "participants": ParticipantRows,
}


class Intake:
    def __init__(self, partitions: int, check_clock: bool = True) -> None:
        self._partitions = partitions
        self._check_clock = check_clock

    def readings(self, messages: pl.DataFrame, received_at: Ints, now: int | None = None) -> list[Routed]:
        """`received_at` has an instant for each message. `now` is the clock that APP1003 compares with."""
        clock = (time.time_ns() // 1000 if now is None else now) if self._check_clock else None
        active = (messages["event"] != REACTIVE_POWER).to_numpy()
        routed: list[Routed] = [(0, MessageCounts(len(messages), int((~active).sum())))] if len(messages) else []
        if not active.all():
            messages, received_at = messages.filter(active), received_at[active]
        for first in range(0, len(messages), BLOCK_ROWS * self._partitions):
            rows = slice(first, first + BLOCK_ROWS * self._partitions)
            readings = checked(in_columns(messages[rows], received_at[rows]), messages[rows], clock)
            mpan = readings.mpan[readings.spans["message"]]
            by_mpan = stable_order(mpan)
            partition = partition_of(mpan[by_mpan], self._partitions)
            for number in np.flatnonzero(np.bincount(partition)):
                spans = readings.spans.take(by_mpan[partition == number])
                routed.append((int(number), readings.having(spans).packed()))
        return routed

    def registrations(self, changes: pl.DataFrame, received_at: Ints) -> list[Routed]:
        partition = partition_of(mpan_numbers(changes["mpan"]), self._partitions)
        routed: list[Routed] = []
        for number in np.flatnonzero(np.bincount(partition)):
            rows = np.flatnonzero(partition == number)
            for some in np.split(rows, range(4 * BLOCK_ROWS, len(rows), 4 * BLOCK_ROWS)):
                own = changes if len(some) == len(changes) else changes[some]
                routed.append((int(number), _registration_block(own, received_at[some])))
        return routed

    def routed(self, name: str, rows: pl.DataFrame, received_at: Ints) -> list[Routed]:
        """What the ledger needs of a batch of any input."""
        if name == "readings":
            return self.readings(rows, received_at)
        if name == "registrations":
            return self.registrations(rows, received_at)
        return [(number, _FOR_ALL[name](rows)) for number in range(self._partitions) if name in _FOR_ALL]


def _registration_block(changes: pl.DataFrame, received_at: Ints) -> RegistrationChanges:
    distinct, which = groups(changes.select(ITEMS))
    stated_at = changes["stated_at"].dt.epoch("us")
    return RegistrationChanges(
        items=distinct.cast(pl.String),
        mpan=mpan_numbers(changes["mpan"]),
        effective_from=changes["effective_from"].dt.epoch("us").to_numpy(),
        received_at=received_at,
        disputed=(changes["dispute_id"] != "").fill_null(False).to_numpy(),
        item_row=which,
        stated_at=stated_at.fill_null(DATED).to_numpy() if stated_at.count() else None,
    )
