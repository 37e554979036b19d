"""Every kind of record on the ledger topic."""

from dataclasses import field
from datetime import date
from typing import get_args

import polars as pl

from mhhs.blocks import Block
from mhhs.protocol.inputs import MessageCounts, PackedReadings, ParameterRows, ParticipantRows, RegistrationChanges
from mhhs.protocol.runs import Barrier, RunId
from mhhs.rules.findings import Finding


class ConsumptionRequest(Block):
    """`letter` is the dead letter that it becomes if it cannot be met. With no `mpans`, it is for all."""

    KIND = "consumption_request"
    run: RunId
    letter: pl.DataFrame
    mpans: pl.DataFrame | None = None
    in_slices: bool = False
    """Release 0.1 answered every request at once, and left no `Progress` to say so."""


class Progress(Block):
    """How far some long work has got. It commits with each slice's output, so the log says where to go on."""

    KIND = "progress"
    work: str
    next_row: int | None = None
    """The MPAN's row at which the next slice begins. None ends the work."""
    found: list[Finding] = field(default_factory=list)
    """In all the slices so far."""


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
    | Progress
    | Forget
)
LEDGER_RECORDS: tuple[type[LedgerRecord], ...] = get_args(LedgerRecord)

Routed = tuple[int, LedgerRecord]
"""A record and the ledger partition that it is for."""
