"""Consumption for each MPAN: by class in a run, and over a year."""

from collections.abc import Iterator, Sequence
from datetime import date

import polars as pl

from mhhs.analysis.source import AsOf, Source
from mhhs.errors import InputError
from mhhs.protocol.mpans import by_partition
from mhhs.protocol.questions import AnnualConsumption, Consumption
from mhhs.protocol.runs import Barrier, RunId
from mhhs.rules.codes import ANNUAL_CONSUMPTION


def by_class(as_of: AsOf, mpans: Sequence[str]) -> Iterator[pl.DataFrame]:
    """Batches of `mpan_consumption` messages for these MPANs, or with none listed for all."""
    shares = by_partition(mpans, as_of.source.runs.partitions)
    for partitions, own in [([number], own) for number, own in shares] if mpans else [(None, None)]:
        for answer in as_of.source.ask(Consumption(run=as_of.run, now=as_of.now, mpans=own), partitions):
            if answer.messages is None:
                raise InputError(answer.refusal)
            yield answer.messages


def annual(source: Source, last_day: date, notes: list[str]) -> Iterator[pl.DataFrame]:
    """Batches of `annual_consumption` messages, as things stand. Findings are added to `notes`."""
    run = RunId(last_day, ANNUAL_CONSUMPTION, 0)
    for answer in source.ask(AnnualConsumption(Barrier.of(run, source.runs.standing_for_year(last_day)))):
        for finding in answer.findings.iter_rows(named=True):
            if finding["fails_run"]:
                raise InputError(f"{finding['subject']}: {finding['message']}")
            if (note := f"{finding['subject']}: {finding['message']}") not in notes:
                notes.append(note)
        if answer.messages is not None:
            yield run.stamped("annual_consumption", answer.messages)
