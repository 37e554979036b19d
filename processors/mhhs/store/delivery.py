"""The morning: new files go in as one delivery, the runs that are due are made, and all of it commits or none."""

import tempfile
import time
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from itertools import chain
from pathlib import Path

import polars as pl

from mhhs.blocks import Output
from mhhs.formats.catalogue import frame_schema
from mhhs.formats.folder.reader import Continuation, Folder
from mhhs.formats.folder.runs import Extent
from mhhs.formats.history import Step
from mhhs.formats.output.staging import Options
from mhhs.formats.wording import some
from mhhs.protocol.questions import Rehearsal
from mhhs.protocol.runs import Barrier, RunId, Totals
from mhhs.reporting.delivery import Delivery
from mhhs.reporting.report import Report
from mhhs.rules import findings
from mhhs.runs import Trigger
from mhhs.runs.volumes import RunVolumes
from mhhs.settling import Playing, PlayOptions
from mhhs.store.inbox import NewFiles
from mhhs.store.news import News
from mhhs.store.store import Store


def deliver(
    store: Store,
    folder: Path | None,
    given: PlayOptions,
    *,
    parquet: bool = False,
    dip: bool = False,
    steps: Sequence[Step] = (),
) -> Delivery:
    """With no folder, only the runs that are due are made. Options that are given add to those remembered.

    `steps` are played ahead of any files.
    """
    memory, delivery = store.memory, Delivery(report=Report(store.history))
    options = given.as_recorded(memory.options)
    remembered, reading = memory.options, replace(options.reading, days=())
    memory.options = Options(
        reading, options.derive_load_shapes, options.check_clock, parquet or remembered.parquet, dip or remembered.dip
    )
    if recalled := [flag for flag in remembered.flags() if flag in memory.options.flags()]:
        delivery.notes.append(f"The store remembers {' '.join(recalled)}. --forget-options drops them.")
    with tempfile.TemporaryDirectory(prefix="mhhs-") as work:
        inbox = NewFiles(store, folder, Path(work)) if folder else None
        parameters = store.engine.runs.standing_data.parameters()
        continuing = Continuation(inbox.entries if inbox else [], parameters, partial(_due, store, delivery.notes))
        read = Folder(folder or store.path, options.reading, Path(work), partial(given.progress, "Reading"), continuing)
        read.summary.raise_if_unusable(options.reading.skip_bad_rows)
        if read.sources.used or len(read.runs) or steps:
            memory.has_calendar |= "calendar" in read.sources.tables_seen
            news = News(store)
            history = Playing(folder or store.path, read, store.engine, options, news.of)
            first = (output for step in steps for output in store.engine.play(news.of(step)))
            for name, messages in chain(first, history.outputs(), _changed_days(store, history, news, delivery.notes)):
                store.add(name, messages)
                delivery.report.add(name, messages)
            delivery.number, delivery.rows = memory.deliveries + 1, read.summary.rows
            delivery.files = inbox.remember(read.sources.used) if inbox else []
        delivery.notes += [*(inbox.notes if inbox else ()), *read.summary.notes()]
        given.progress("Saving", 0, 0)
        store.commit(is_delivery=delivery.number is not None)
    return delivery


def _due(store: Store, notes: list[str], entries: pl.DataFrame) -> pl.DataFrame:
    """An entry waits in the store until its time has come, and fires once."""
    runs, now = store.engine.runs, time.time_ns() // 1000
    runs.take("calendar", entries)
    waiting, listed = runs.upcoming(), {trigger.id for trigger in Trigger.of(entries)}
    moved = {(each.settlement_day, each.run) for each in waiting if each.id in listed}
    if left := [
        f"{each.settlement_day} {each.run}"
        for each in waiting
        if each.id not in listed and (each.settlement_day, each.run) in moved
    ]:
        notes.append(
            f"Warning: These runs were already waiting with another time, and will be made twice: {some(left)}."
        )
    return pl.DataFrame([vars(each) for each in waiting if each.is_due(now)], frame_schema("calendar"))


def _changed_days(store: Store, history: Playing, news: News, notes: list[str]) -> Iterator[Output]:
    """With no calendar: an SF run of each day that has become whole, or whose figures are no longer its last run's."""
    memory, extent = store.memory, history.folder.extent
    before, memory.extent = memory.extent, Extent.of_all([memory.extent, extent])
    if memory.has_calendar:
        return
    whole = memory.extent.whole_days(known=before)
    new = set(whole) - set(before.whole_days(known=before))
    days = sorted({*new, *news.may_have_changed(whole)} - set(history.options.reading.days))
    for done, day in enumerate(days):
        history.options.progress("Running", done, len(days))
        if day in new or (yield from _has_changed(store, history, day)):
            yield from history.run_now(day)
    if partial_days := [day for day in memory.extent.partial_days() if day in extent.partial_days()]:
        notes.append(
            f"Warning: {' and '.join(map(str, partial_days))} got no run, because the readings so far begin or end "
            "part-way through. A day is run when it becomes whole, or now with --day."
        )


def _has_changed(store: Store, history: Playing, day: date) -> Generator[Output, None, bool]:
    yield from history.derive_shapes(day)
    source = store.source()
    if not (manifests := source.manifests(day)):
        return True
    standing, found = source.runs.standing(day, "SF")
    totals = source.ask(Rehearsal(Barrier.of(RunId(day, "II", 0), standing)))
    volumes = RunVolumes(Totals.merged([Totals(findings.listed(found)), *totals]), standing)
    if not volumes.publishable:
        return True
    last = list(manifests.values())[-1]
    return [volumes.digest(), volumes.allocation_digest()] != [last["digest"], last["allocation_digest"]]
