"""Figures for each MPAN, as batches of messages. An answer with none is an error."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from pathlib import Path

import polars as pl

from mhhs.analysis.consumption import annual, by_class
from mhhs.asking.where import Where
from mhhs.errors import InputError


def consumption_messages(
    where: Where, folder: Path | None, day: str | None, run: str | None, now: bool, mpans: Sequence[str]
) -> Iterator[pl.DataFrame]:
    with where.as_of(folder, day, run, now) as as_of:
        whose = "those MPANs" if mpans else "any MPAN"
        yield from _some(by_class(as_of, mpans), f"nothing is settled for {whose} in {as_of.title}.")
        if run is None and not now:
            where.tell([f"These figures are of {as_of.title}."])


def annual_messages(where: Where, folder: Path | None, last_day: date) -> Iterator[pl.DataFrame]:
    notes: list[str] = []
    with where.opened(folder, last_day) as source:
        none = f"no MPAN is registered and energised at the end of {last_day}."
        yield from _some(annual(source, last_day, notes), none)
    for note in notes:
        where.warn(note)


def _some(batches: Iterable[pl.DataFrame], otherwise: str) -> Iterator[pl.DataFrame]:
    messages = 0
    for batch in batches:
        messages += len(batch)
        yield batch
    if not messages:
        raise InputError(otherwise)
