"""Consumption for each MPAN: by class in a run (MDS 11.3), and over a year (MDS 15)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date

import polars as pl

from mhhs.analysis.source import AsOf, Source
from mhhs.barriers import Barrier, RunId, Totals
from mhhs.errors import InputError
from mhhs.rules.codes import ANNUAL_CONSUMPTION


def by_class(as_of: AsOf, mpans: Sequence[str]) -> Iterator[pl.DataFrame]:
    """Batches of `mpan_consumption` messages for these MPANs, or with none listed for all."""
    for answer in as_of.ask("consumption", mpans):
        if answer.kind == "unknown":
            raise InputError(answer.facts["cause"])
        yield answer.tables["mpan_consumption"]


def annual(source: Source, last_day: date, notes: list[str]) -> Iterator[pl.DataFrame]:
    """Batches of `annual_consumption` messages, as things stand. Findings are added to `notes`."""
    run = RunId(last_day, ANNUAL_CONSUMPTION, 0)
    question = replace(Barrier(run, source.runs.standing_for_year(last_day)).block(), kind="annual_consumption")
    for answer in source.ask(question, None):
        if "annual_consumption" in answer.tables:
            yield run.stamped("annual_consumption", answer.tables["annual_consumption"])
            continue
        for finding in Totals.of(answer).findings.iter_rows(named=True):
            if finding["fails_run"]:
                raise InputError(f"{finding['subject']}: {finding['message']}")
            if (note := f"{finding['subject']}: {finding['message']}") not in notes:
                notes.append(note)
