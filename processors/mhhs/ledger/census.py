"""A pass over the register: who is registered for a day, and whose values a run must look at one by one."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from mhhs.ledger.book import chunks
from mhhs.ledger.day_view import DayView
from mhhs.readings import mpan_texts
from mhhs.rules import controls, findings
from mhhs.rules.codes import DISCONNECTED, UNDEFINED
from mhhs.rules.days import Ints, Mask
from mhhs.rules.period_table import PeriodTable
from mhhs.rules.registration import Stretches
from mhhs.rules.validation import EXPORT, IMPORT

CHUNK_MPANS = 1_000_000


@dataclass(frozen=True)
class Census:
    counts: PeriodTable
    findings: pl.DataFrame
    with_gaps: Ints
    """The slots that are energised for some of the day, and lack a value for some of it."""
    unusual: Ints
    """The slots with held values that may be de-energised, unregistered or of the wrong quantity."""


def census(view: DayView, slots: Ints) -> Census:
    stretches, book = view.stretches(slots), view.book
    profiles, profile = view.registry.registrations(), stretches.profile
    in_day = stretches.count > 0
    registered, energised = profiles.registered[profile], profiles.energised[profile]
    counts = controls.of_periods(
        registered=_count_by_period(stretches, registered),
        not_energised=_count_by_period(stretches, registered & ~energised),
        held_wh=np.zeros(view.day.periods, np.int64),
    )

    slot, sent = slots[stretches.owner], book.quantities.values[slots][stretches.owner]
    wrong_way = np.where(profiles.equals("direction", "E"), IMPORT, EXPORT).astype(np.uint8)[profile]
    unusual = in_day & (book.latest.values[slot] > 0) & (~energised | (sent & wrong_way != 0))
    with_gaps = in_day & energised & ~book.complete(slots)[stretches.owner]

    undefined = profiles.registered & profiles.equals("status", UNDEFINED)
    doubtful = in_day & ((profiles.incomplete & ~profiles.equals("status", DISCONNECTED)) | undefined)[profile]
    described = view.registry.registrations(profile[doubtful]).frame()
    found = findings.incomplete_registrations(described.with_columns(mpan_texts(view.registry.mpans[slot[doubtful]])))
    return Census(counts, found, np.unique(slot[with_gaps]), np.unique(slot[unusual]))


def guessed_dates(view: DayView) -> pl.DataFrame:
    registry, found = view.registry, []
    texts = registry.words.texts
    for slots in chunks(registry.with_guessed_dates()):
        for guess in registry.in_view(slots, view.knowledge).guesses(view.day):
            mpan = f"{registry.mpans[slots[guess.owner]]:013}"
            found.append(findings.guessed_date(mpan, guess.item, texts[guess.value], guess.taken, guess.stated_at))
    return findings.listed(found)


def _count_by_period(stretches: Stretches, wanted: Mask) -> Ints:
    first, edges = stretches.first_index[wanted], stretches.day.periods + 1
    steps = np.bincount(first, minlength=edges) - np.bincount(first + stretches.count[wanted], minlength=edges)
    return np.cumsum(steps[:-1])
