"""DIP messages saved as files in a settlement folder: a JSON array of them, one alone, or a body on each line."""

import codecs
import mmap
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl
from msgspec import Raw

from mhhs.errors import InputError
from mhhs.formats.dip.inbox import BATCH_OF_INTERFACE, Inbox, is_json, listed
from mhhs.formats.dip.payloads import Payload, parsed, read_body
from mhhs.formats.dip.registration import participant_rows
from mhhs.formats.fields import INSTANT
from mhhs.formats.history import Step
from mhhs.formats.limits import MAX_FILED_MESSAGE_BYTES, MAX_UTF16_FILE_BYTES, UnusableMessageError
from mhhs.formats.read_options import ReadOptions
from mhhs.formats.validation import normalised

_HEAD_BYTES = 65_536
_MESSAGES_IN_STEP = 20_000
_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)

Placed = tuple[str, bytes | Raw]
"""A message, and where it is in its file."""


@dataclass(frozen=True)
class Context:
    """What a settlement folder gives to the reader of a file of messages."""

    name: str
    """The file's path within the folder."""
    options: ReadOptions
    warn: Callable[[str], None]
    bad_row: Callable[[str, str], None]
    """Records the place in the file and the cause of one unusable message, so that reading can go on."""


def read_download(path: Path, context: Context) -> Iterator[Step] | None:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(_UTF16_MARKS):
        head = head.decode("utf-16", "replace").encode()
    is_dip = is_json(head) and (b'"CommonBlock"' in head or b'"CustomBlock"' in head)
    return _steps(path, context) if is_dip else None


def _steps(path: Path, context: Context) -> Iterator[Step]:
    messages = _messages(path, context.name)
    ignored: set[str] = set()
    while some := list(islice(messages, _MESSAGES_IN_STEP)):
        yield from _steps_of(some, context, ignored)
    if ignored:
        context.warn(f"{context.name}: its {listed(ignored)} messages are not an input, and were ignored.")


def _steps_of(messages: list[Placed], context: Context, ignored: set[str]) -> Iterator[Step]:
    names = dict.fromkeys(BATCH_OF_INTERFACE.values())
    inboxes = {name: Inbox(name, context.options.require_reasons) for name in names}
    places: list[str] = []
    received_at: list[int] = []
    participants: dict[tuple[str, str, str | None], int] = {}
    for place, payload in _payloads(messages, context, ignored):
        name = BATCH_OF_INTERFACE[payload.interface]
        try:
            at = payload.received_at
            named = list(participant_rows(payload)) if name == "registrations" else []
            inboxes[name].add(len(places), [payload])
        except UnusableMessageError as error:
            context.bad_row(place, f"{error}.")
            continue
        participants |= {party: max(at, participants.get(party, at)) for party in named}
        places.append(place)
        received_at.append(at)
    if participants:
        rows = pl.DataFrame(list(participants), dict.fromkeys(("dip_id", "mpid", "role"), pl.String), orient="row")
        rows = rows.with_columns(issued_at=pl.Series(participants.values()).cast(INSTANT))
        yield Step("participants", normalised("participants", rows)[0])
    for name, inbox in inboxes.items():
        decoded = inbox.decoded([]).validated(name)
        for origin, cause in decoded.dead:
            context.bad_row(places[origin], cause)
        if len(decoded.frame):
            times = pl.Series("received_at", np.array(received_at)[decoded.origins]).cast(INSTANT)
            yield Step(name, decoded.frame.with_columns(times))


def _payloads(messages: list[Placed], context: Context, ignored: set[str]) -> Iterator[tuple[str, Payload]]:
    for place, message in messages:
        if len(message) > MAX_FILED_MESSAGE_BYTES:
            context.bad_row(place, f"it has {len(message):,} bytes, and {MAX_FILED_MESSAGE_BYTES:,} is the most.")
            continue
        try:
            body = read_body(message, BATCH_OF_INTERFACE)
            ignored |= body.ignored
            yield from ((place, payload) for payload in body.payloads)
        except UnusableMessageError as error:
            context.bad_row(place, f"{error}.")


def _messages(path: Path, name: str) -> Iterator[Placed]:
    content = _content(path, name)
    start = len(codecs.BOM_UTF8) if content[:3] == codecs.BOM_UTF8 else 0
    try:
        whole = parsed(memoryview(content)[start:], Raw)
    except UnusableMessageError as error:
        if "trailing characters" not in str(error):
            raise InputError(f"{name}: {error}. Save the file again, whole.") from None
        return _lines(content, start)
    members = parsed(whole, list[Raw]) if memoryview(whole)[0] == ord("[") else [whole]
    return ((f"message {number}", member) for number, member in enumerate(members, 1))


def _lines(content: bytes | mmap.mmap, start: int) -> Iterator[Placed]:
    number = 0
    while start < len(content):
        end = content.find(b"\n", start) + 1 or len(content)
        number += 1
        if line := content[start : min(end, start + MAX_FILED_MESSAGE_BYTES + 1)].lstrip():
            yield f"line {number}", line
        start = end


def _content(path: Path, name: str) -> bytes | mmap.mmap:
    """The file in UTF-8. It is mapped, so that it may be larger than memory."""
    with path.open("rb") as file:
        content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    if content[:2] not in _UTF16_MARKS:
        return content
    if len(content) > MAX_UTF16_FILE_BYTES:
        raise InputError(f"{name}: JSON of over {MAX_UTF16_FILE_BYTES:,} bytes must be saved as UTF-8, not UTF-16.")
    try:
        return content[:].decode("utf-16").encode()
    except UnicodeError as error:
        raise InputError(f"{name}: it begins as UTF-16, but {error}. Save it as UTF-8.") from None
