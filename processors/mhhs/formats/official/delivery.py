"""Files of Elexon's messages, or folders of them, with each report's parts joined."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from mhhs.columns.period_table import PeriodTable
from mhhs.errors import InputError
from mhhs.formats.dip.files import holds_messages, messages_in
from mhhs.formats.dip.payloads import interface_named
from mhhs.formats.limits import UnusableMessageError
from mhhs.formats.official import mpan_messages
from mhhs.formats.official.figures import TheirRun
from mhhs.formats.official.packing import decoded, report_in
from mhhs.formats.official.reports import INTERFACES, ReportReader, Scope
from mhhs.formats.wording import counted, some

MOST_PARTS = 999


@dataclass(frozen=True)
class Official:
    figures: dict[TheirRun, PeriodTable]
    scopes: list[Scope]
    minutes: dict[TheirRun, set[str]]
    stated: pl.DataFrame
    """From IF-013 and IF-014."""
    incomplete: list[str]
    """A sentence for each report that lacks a part. None of it was read."""
    notes: list[str]


@dataclass
class _Batch:
    total: int
    parts: dict[int, tuple[str, Any]] = field(default_factory=dict)


def read_official(paths: Iterable[Path]) -> Official:
    reader, stated, notes = ReportReader(), list[tuple[object, ...]](), list[str]()
    batches, others = dict[tuple[str, str], _Batch](), defaultdict[str, int](int)
    for place, payload in _payloads(paths, notes):
        with _naming(place):
            match payload:
                case {"CommonBlock": {"S0": {"interfaceID": str(written)}} as common}:
                    interface = interface_named(written.strip()).replace("IF-REP-", "REP-")
                case _:
                    raise UnusableMessageError("it is not a DIP message, with a CommonBlock that names its interface")
            if interface in mpan_messages.INTERFACES:
                stated += mpan_messages.stated_periods(interface, payload)
            elif interface not in INTERFACES:
                others[interface[:20]] += 1
            elif common.get("P0"):
                _add_part(batches, interface, common["P0"], (place, payload.get("CustomBlock")))
            else:
                reader.read(place, interface, report_in(payload.get("CustomBlock")))
    incomplete = []
    for (interface, batch_id), batch in batches.items():
        if missing := [str(number) for number in range(1, batch.total + 1) if number not in batch.parts]:
            incomplete.append(
                f"{next(iter(batch.parts.values()))[0]}: this {interface} is missing part{'s' * (len(missing) > 1)} "
                f"{some(missing)} of {batch.total}, so it was not compared. Its batch is {batch_id}."
            )
        for place, custom in () if missing else batch.parts.values():
            with _naming(place):
                reader.read(place, interface, report_in(custom))
    if others:
        listed = some([f"{name} ({count:,})" for name, count in sorted(others.items())])
        notes.append(f"These messages are not compared, and were passed over: {listed}.")
    if not (reader.scopes or incomplete):
        raise InputError(
            f"there is no report to compare. Give any of {', '.join(INTERFACES)}, as the DIP delivers them."
        )
    rows = pl.DataFrame(stated, mpan_messages.STATED, orient="row")
    return Official(reader.figures.by_run(), reader.scopes, reader.minutes, rows, incomplete, notes)


def _add_part(batches: dict[tuple[str, str], _Batch], interface: str, block: Any, part: tuple[str, Any]) -> None:
    try:
        batch_id, total, number = str(block["batchId"])[:200], int(block["totalParts"]), int(block["partNumber"])
    except (KeyError, TypeError, ValueError):
        raise UnusableMessageError("its P0 block needs a batchId, totalParts and partNumber") from None
    batch = batches.setdefault((interface, batch_id), _Batch(total))
    if not 1 <= number <= total == batch.total <= MOST_PARTS:
        raise UnusableMessageError(f"it is part {number} of {total}, in a batch of {min(batch.total, MOST_PARTS)}")
    if (earlier := batch.parts.setdefault(number, part))[1] != part[1]:
        raise UnusableMessageError(f"it is part {number} of its batch, and so is {earlier[0]}, which differs")


def _payloads(paths: Iterable[Path], notes: list[str]) -> Iterator[tuple[str, Any]]:
    for path in dict.fromkeys(file for given in paths for file in _files(given, notes)):
        for within, message in messages_in(path, str(path)):
            with _naming(place := f"{path}, {within}"):
                body = decoded(message)
            for member in body if isinstance(body, list) else [body]:
                yield place, member.get("payload", member) if isinstance(member, dict) else member


def _files(given: Path, notes: list[str]) -> list[Path]:
    if not given.is_dir():
        if not given.is_file():
            raise InputError(f"there is no file or folder {given}.")
        if not holds_messages(given):
            raise InputError(f"{given} holds no DIP messages. Give the JSON as it was delivered.")
        return [given]
    found = [it for it in sorted(given.rglob("*")) if it.is_file() and not it.name.startswith((".", "~$"))]
    usable = dict.fromkeys(filter(holds_messages, found))
    if rest := [str(path.relative_to(given)) for path in found if path not in usable]:
        notes.append(f"Warning: {counted(len(rest), 'file')} in {given} had no DIP messages: {some(rest, most=5)}.")
    return list(usable)


@contextmanager
def _naming(place: str) -> Iterator[None]:
    try:
        yield
    except UnusableMessageError as error:
        raise InputError(f"{place}: {error}.") from None
