"""Batches of input messages in, blocks for the ledger out. Intake keeps no state."""

import time

import numpy as np
import polars as pl

from mhhs.blocks import Block, Routed
from mhhs.intake.columns import checked, in_columns
from mhhs.readings import mpan_numbers, partition_of
from mhhs.rules.codes import REACTIVE_POWER
from mhhs.rules.days import Ints
from mhhs.rules.period_table import groups
from mhhs.rules.registration import ITEMS
from mhhs.rules.undated import DATED

BLOCK_ROWS = 50_000
"""Large enough to spread the cost of each array operation, small enough to bound the ledger's working memory."""


class Intake:
    def __init__(self, partitions: int, check_clock: bool = True) -> None:
        self._partitions = partitions
        self._check_clock = check_clock

    def readings(self, messages: pl.DataFrame, received_at: Ints, now: int | None = None) -> list[Routed]:
        """`received_at` has an instant for each message. `now` is the clock that APP1003 compares with."""
        clock = (time.time_ns() // 1000 if now is None else now) if self._check_clock else None
        active = (messages["event"] != REACTIVE_POWER).to_numpy()
        counts = {"messages": len(messages), "reactive": int((~active).sum())}
        routed: list[Routed] = [(0, Block("counts", counts))] if len(messages) else []
        if not active.all():
            messages, received_at = messages.filter(active), received_at[active]
        for first in range(0, len(messages), BLOCK_ROWS * self._partitions):
            rows = slice(first, first + BLOCK_ROWS * self._partitions)
            readings = checked(in_columns(messages[rows], received_at[rows]), messages[rows], clock)
            mpan = readings.mpan[readings.spans["message"]]
            by_mpan = np.argsort(mpan, kind="stable")
            partition = partition_of(mpan[by_mpan], self._partitions)
            for number in np.flatnonzero(np.bincount(partition)):
                spans = readings.spans.take(by_mpan[partition == number])
                routed.append((int(number), readings.having(spans).block()))
        return routed

    def registrations(self, changes: pl.DataFrame, received_at: Ints) -> list[Routed]:
        partition = partition_of(mpan_numbers(changes["mpan"]), self._partitions)
        routed: list[Routed] = []
        for number in np.flatnonzero(np.bincount(partition)):
            rows = np.flatnonzero(partition == number)
            for some in np.split(rows, range(4 * BLOCK_ROWS, len(rows), 4 * BLOCK_ROWS)):
                routed.append((int(number), _registration_block(changes[some], received_at[some])))
        return routed

    def parameters(self, rows: pl.DataFrame) -> list[Routed]:
        return self._to_all(Block("parameters", tables={"rows": rows}))

    def participants(self, rows: pl.DataFrame) -> list[Routed]:
        return self._to_all(Block("participants", tables={"rows": rows}))

    def _to_all(self, block: Block) -> list[Routed]:
        return [(partition, block) for partition in range(self._partitions)]


def _registration_block(changes: pl.DataFrame, received_at: Ints) -> Block:
    distinct, which = groups(changes.select(ITEMS))
    arrays = {
        "mpan": mpan_numbers(changes["mpan"]),
        "effective_from": changes["effective_from"].dt.epoch("us").to_numpy(),
        "received_at": received_at,
        "disputed": (changes["dispute_id"].fill_null("") != "").to_numpy(),
        "items": which,
    }
    if changes["stated_at"].count():
        arrays["stated_at"] = changes["stated_at"].dt.epoch("us").fill_null(DATED).to_numpy()
    return Block("registrations", tables={"items": distinct}, arrays=arrays)
