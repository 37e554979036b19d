"""The charges of a range of days, as frames or as files."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import chain
from pathlib import Path

import polars as pl

from mhhs.asking.saving import require_outside_a_store
from mhhs.asking.where import Where
from mhhs.errors import InputError
from mhhs.formats.output.writing import append_csv
from mhhs.pricing.statement import Statement
from mhhs.pricing.tables import FILES, as_written
from mhhs.rules.codes import RUN_TYPES

PAGE = "charges.html"
MOST_DAYS = 40_000

Days = Iterator[dict[str, pl.DataFrame]]


@dataclass(frozen=True)
class Charges:
    """Energy and money are `Decimal`. A total is null where nothing could be priced."""

    imbalance: pl.DataFrame
    duos_charges: pl.DataFrame
    unpriced: pl.DataFrame
    by_month: pl.DataFrame
    by_supplier: pl.DataFrame
    movement: pl.DataFrame
    not_actual: pl.DataFrame
    meters: pl.DataFrame


@contextmanager
def pricing(
    where: Where, folder: Path | None, first: date, last: date, run: str | None
) -> Iterator[tuple[Statement, Days]]:
    """The statement is whole once all the days have been taken."""
    if not 0 <= (last - first).days < MOST_DAYS:
        raise InputError(f"{first} to {last} is not a range of days. Give the earlier first, and a century at most.")
    if (run_type := run and run.strip().upper()) not in (None, *RUN_TYPES):
        raise InputError(f'"{run}" is not a type of run. Give one of {", ".join(RUN_TYPES)}.')
    days = [first + timedelta(offset) for offset in range((last - first).days + 1)]
    with where.published(folder, days, needs_rates=True) as host:
        statement = Statement(host, run_type)
        if (one := next(priced := statement.price(days), None)) is None:
            raise InputError(f"no day from {first} to {last} has a completed {f'{run_type} ' if run_type else ''}run.")
        yield statement, chain([one], priced)
    for warning in statement.warnings():
        where.warn(warning)


def as_frames(statement: Statement, days: Days) -> Charges:
    priced = list(days)
    return Charges(
        **{name: pl.concat(day[name] for day in priced) for name in FILES},
        by_month=statement.by_month(),
        by_supplier=statement.by_supplier(),
        movement=statement.movement(),
        not_actual=statement.not_actual(),
        meters=statement.meters(),
    )


def require_room(out: Path) -> None:
    require_outside_a_store(out / PAGE)
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. Give a folder for the output.")


def write_files(statement: Statement, days: Days, out: Path) -> None:
    """A day at a time. After an error, any earlier files are as they were."""
    from mhhs.pages.money import write_charges  # Templates and charts are slow to import.

    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".mhhs-", dir=out) as draft:
        with ExitStack() as stack:
            files = {name: stack.enter_context(Path(draft, f"{name}.csv").open("wb")) for name in FILES}
            for number, day in enumerate(days):
                for name, rows in day.items():
                    append_csv(as_written(rows), files[name], header=number == 0)
        write_charges(statement, Path(draft, PAGE))
        for path in list(Path(draft).iterdir()):
            path.replace(out / path.name)
