"""A portfolio as a settlement folder."""

import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Literal

import polars as pl

from mhhs.errors import InputError
from mhhs.formats.output.tables import scaled
from mhhs.generator import messages, mornings, standing
from mhhs.generator.meters import SWITCHING_SHARE, Meters
from mhhs.generator.portfolio import Portfolio
from mhhs.rules.days import moment

Format = Literal["csv", "parquet"]

_IN_PARTS = {"readings", "registrations", "load_shapes", "line_loss_factors"}
_IN_PARTS_IF_PRICED = {"contracts", "transmission_losses", "system_prices", "correction_factors"}
_BYTES_OF_A_METER_DAY = {"csv": 4200, "parquet": 250}
_UNITS = {"readings": ("kwh", 3), "load_shapes": ("kwh", 3), "non_bm_stor": ("mwh", 6), "contracts": ("mwh", 6)}
_READING_COLUMNS = ("mpan", "period_end", "kwh", "quality", "quantity", "sender", "sent_at")


def write_folder(
    portfolio: Portfolio, folder: Path, file_format: Format = "csv", advance: Callable[[int], None] = lambda _: None
) -> Counter[str]:
    """Write the folder, whole or not at all, and count each table's rows. `advance` is told of readings written."""
    _check_room(portfolio, folder, file_format)
    rows: Counter[str] = Counter()
    parts: Counter[str] = Counter()
    with tempfile.TemporaryDirectory(prefix=".generating-", dir=folder) as draft:
        for name, rows_of_table in _tables(portfolio):
            table = _as_in_a_file(name, rows_of_table)
            parts[name] += 1
            rows[name] += len(table)
            is_in_parts = name in _IN_PARTS or (name in _IN_PARTS_IF_PRICED and portfolio.priced and portfolio.days > 1)
            stem = f"{name}/{parts[name]:06}" if is_in_parts else name
            _write(table, Path(draft, f"{stem}.{file_format}"))
            if name == "readings":
                advance(len(table))
        for entry in Path(draft).iterdir():
            entry.rename(folder / entry.name)
    return rows


def write_morning(portfolio: Portfolio, inbox: Path, morning: int, file_format: Format = "csv") -> Counter[str]:
    """Add the files of one morning, counting from 1, to an inbox. Returns each table's rows."""
    rows: Counter[str] = Counter()
    for part, (name, table) in enumerate(mornings.tables(portfolio, morning), 1):
        rows[name] += len(table)
        day = portfolio.settled_days[morning - 1].date
        _write(_as_in_a_file(name, table), inbox / name / f"{day}-{part}.{file_format}")
    return rows


def _check_room(portfolio: Portfolio, folder: Path, file_format: Format) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is there already, and is not an empty folder. Remove it, or name another.")
    needed = portfolio.meters * len(portfolio.metered_days) * _BYTES_OF_A_METER_DAY[file_format]
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    free = shutil.disk_usage(nearest).free
    if needed > free:
        raise InputError(
            f"{folder}: this needs about {needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB are free. "
            "Ask for fewer meters or days, or for Parquet, which is far smaller than CSV."
        )
    folder.mkdir(parents=True, exist_ok=True)


def _tables(portfolio: Portfolio) -> Iterator[tuple[str, pl.DataFrame]]:
    yield from standing.standing_tables(portfolio)
    if portfolio.runs:
        yield "calendar", standing.calendar(portfolio)
    for numbers in portfolio.batches():
        yield "registrations", Meters(portfolio, numbers).registrations()
    for numbers in portfolio.batches(SWITCHING_SHARE * 10):
        changes = Meters(portfolio, numbers).supplier_changes()
        yield "registrations", changes.with_columns(received_at=moment(portfolio.supplier_changes_at))
    for wave in (messages.first_messages, messages.revisions):
        for day in portfolio.metered_days:
            for sent in wave(portfolio, day):
                yield "readings", sent.rows()


def _as_in_a_file(name: str, table: pl.DataFrame) -> pl.DataFrame:
    if name in _UNITS:
        unit, decimals = _UNITS[name]
        table = table.with_columns(wh=scaled("wh", decimals).cast(pl.Decimal(18, decimals))).rename({"wh": unit})
    return table.select(_READING_COLUMNS) if name == "readings" else table


def _write(table: pl.DataFrame, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".parquet":
        table.write_parquet(path)
    else:
        table.with_columns(_as_text(column) for column in table if column.dtype == pl.Datetime).write_csv(path)


def _as_text(times: pl.Series) -> pl.Series:
    """Formatting a time is slow, and few are distinct."""
    distinct = times.unique().sort()
    return distinct.dt.strftime("%Y-%m-%dT%H:%M:%SZ").gather(distinct.search_sorted(times))
