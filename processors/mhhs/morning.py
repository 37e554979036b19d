"""`mhhs settle --store`: a delivery, and then the output folder."""

from functools import partial
from pathlib import Path

from mhhs.errors import InputError, MhhsError
from mhhs.formats.output.staging import Options
from mhhs.pricing import CALLS_FOR_CHARGES
from mhhs.pricing.statement import Statement
from mhhs.reporting.delivery import Delivery
from mhhs.reporting.report import Report
from mhhs.settling import PlayOptions
from mhhs.store import Store
from mhhs.store.delivery import deliver
from mhhs.store.out import bring_up_to_date, require_room

PRICED_DAYS = 7
"""The report prices only the last days, so that a morning does not grow with the history."""


def settle_into(
    path: Path,
    folder: Path,
    out: Path | None,
    options: PlayOptions,
    *,
    parquet: bool = False,
    dip: bool = False,
    forget_options: bool = False,
) -> Delivery:
    if folder.resolve() == path.resolve():
        raise InputError(f"{path} cannot be both the folder to read and the store. Give --store a new folder.")
    with Store.writing(path) as store:
        if out:
            require_room(store, out)
        if forget_options:
            store.memory.options = Options()
        delivery = deliver(store, folder, options, parquet=parquet, dip=dip)
        if out:
            options.progress("Writing", 0, 0)
            try:
                delivery.notes += bring_up_to_date(store, out, partial(_write_report, store, delivery))
            except OSError as error:
                raise MhhsError(
                    f"the store has the delivery, but {out} does not: {error}. Call again to write it."
                ) from error
    return delivery


def _write_report(store: Store, delivery: Delivery, page: Path) -> None:
    """Of the store's results, it reads only those of the few runs that are shown in detail."""
    from mhhs.pages.report import write_report  # Templates and charts are slow to import.

    report = Report(store.history)
    report.dead_letters = delivery.report.dead_letters
    report.add("dce_assessments", store.engine.runs.assessments())
    shown = {
        run.id
        for run in (*report.detailed, *map(store.history.previous, report.detailed), *report.disconnecting)
        if run
    }
    for name, messages in store.published(shown.__contains__, "bm_unit_volumes"):
        report.add(name, messages)
    is_priced = any(map(store.engine.runs.standing_data.has, CALLS_FOR_CHARGES))
    charges = Statement.of(store, list(store.history.latest)[-PRICED_DAYS:]) if is_priced else None
    write_report(report, page, store.path.resolve().name, delivery.notes, charges)
