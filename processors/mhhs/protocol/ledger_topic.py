"""Every kind of record on the ledger topic."""

from datetime import date
from typing import get_args

import polars as pl

from mhhs.blocks import Block
from mhhs.protocol.inputs import MessageCounts, PackedReadings, ParameterRows, ParticipantRows, RegistrationChanges
from mhhs.protocol.runs import Barrier, RunId


class ConsumptionRequest(Block):
    """`letter` is the dead letter that it becomes if it cannot be met. With no `mpans`, it is for all."""

    KIND = "consumption_request"
    run: RunId
    letter: pl.DataFrame
    mpans: pl.DataFrame | None = None


class Forget(Block):
    """Drop the closed days before one, except those to keep."""

    KIND = "forget"
    before: date
    keep: list[date]


LedgerRecord = (
    PackedReadings
    | RegistrationChanges
    | ParameterRows
    | ParticipantRows
    | MessageCounts
    | Barrier
    | ConsumptionRequest
    | Forget
)
LEDGER_RECORDS: tuple[type[LedgerRecord], ...] = get_args(LedgerRecord)

Routed = tuple[int, LedgerRecord]
"""A record and the ledger partition that it is for."""
