"""A pass over the register: who is registered for a day, and whose values a run must look at one by one."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints, Mask, chunks, distinct
from mhhs.columns.period_table import PeriodTable
from mhhs.ledger.day_view import DayView
from mhhs.protocol.mpans import mpan_texts
from mhhs.rules import controls, findings
from mhhs.rules.codes import DISCONNECTED, UNDEFINED
from mhhs.rules.registration import Stretches
from mhhs.rules.validation import EXPORT, IMPORT

CHUNK_MPANS = 1_000_000


@dataclass(frozen=True)
class Scan:
    counts: PeriodTable
    findings: pl.DataFrame
    with_gaps: Ints
    """The MPANs that are energised for some of the day, and lack a value for some of it."""
    unusual: Ints
    """The MPANs with held values that may be de-energised, unregistered or of the wrong quantity."""


def scanned(view: DayView, mpan_rows: Ints) -> Scan:
    stretches, state = view.stretches(mpan_rows), view.state
    profiles, profile = view.registry.registrations(), stretches.profile
    in_day = stretches.count > 0
    registered, energised = profiles.registered[profile], profiles.energised[profile]
    counts = controls.of_periods(
        registered=_count_by_period(stretches, registered),
        not_energised=_count_by_period(stretches, registered & ~energised),
        held_wh=np.zeros(view.day.periods, np.int64),
    )

    mpan_row, sent = mpan_rows[stretches.owner], state.quantities.values[mpan_rows][stretches.owner]
    wrong_way = np.where(profiles.equals("direction", "E"), IMPORT, EXPORT).astype(np.uint8)[profile]
    unusual = in_day & (state.latest.values[mpan_row] > 0) & (~energised | (sent & wrong_way != 0))
    with_gaps = in_day & energised & ~state.complete(mpan_rows)[stretches.owner]

    undefined = profiles.registered & profiles.equals("status", UNDEFINED)
    doubtful = in_day & ((profiles.incomplete & ~profiles.equals("status", DISCONNECTED)) | undefined)[profile]
    found = findings.listed([])
    if doubtful.any():
        described = view.registry.registrations(profile[doubtful]).frame()
        mpans = mpan_texts(view.registry.mpans[mpan_row[doubtful]])
        found = findings.incomplete_registrations(described.with_columns(mpans))
    return Scan(counts, found, distinct(mpan_row[with_gaps]), distinct(mpan_row[unusual]))


def guessed_dates(view: DayView) -> pl.DataFrame:
    registry, found = view.registry, []
    texts = registry.words.texts
    for mpan_rows in chunks(registry.with_guessed_dates()):
        for guess in registry.in_view(mpan_rows, view.knowledge).guesses(view.day):
            mpan = f"{registry.mpans[mpan_rows[guess.owner]]:013}"
            found.append(findings.guessed_date(mpan, guess.item, texts[guess.value], guess.taken, guess.stated_at))
    return findings.listed(found)


def _count_by_period(stretches: Stretches, wanted: Mask) -> Ints:
    first, edges = stretches.first_index[wanted], stretches.day.periods + 1
    steps = np.bincount(first, minlength=edges) - np.bincount(first + stretches.count[wanted], minlength=edges)
    return np.cumsum(steps[:-1])
