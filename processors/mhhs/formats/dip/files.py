"""DIP messages saved as files in a settlement folder: a JSON array of them, one alone, or a body on each line."""

import codecs
import mmap
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl
from msgspec import Raw

from mhhs.errors import InputError
from mhhs.formats.decoded import Decoded
from mhhs.formats.dip.inbox import BATCH_OF_INTERFACE, Inbox, is_json, listed, with_usual
from mhhs.formats.dip.payloads import Payload, instant, parsed, read_body
from mhhs.formats.dip.registration import participant_rows
from mhhs.formats.dip.usual_consumption import read_usual
from mhhs.formats.fields import INSTANT
from mhhs.formats.history import Step
from mhhs.formats.limits import MAX_FILED_MESSAGE_BYTES, MAX_UTF16_FILE_BYTES, UnusableMessageError
from mhhs.formats.read_options import ReadOptions
from mhhs.formats.validation import normalised

_ARRAY = re.compile(rb"\s*\[")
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


def holds_messages(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(_UTF16_MARKS):
        head = head.decode("utf-16", "replace").encode()
    return is_json(head) and (b'"CommonBlock"' in head or b'"CustomBlock"' in head)


def read_download(path: Path, context: Context) -> Iterator[Step] | None:
    return _steps(path, context) if holds_messages(path) else None


def _steps(path: Path, context: Context) -> Iterator[Step]:
    messages = messages_in(path, context.name)
    ignored: set[str] = set()
    while some := list(islice(messages, _MESSAGES_IN_STEP)):
        yield from _Reading(some, context, ignored).steps()
    if ignored:
        context.warn(f"{context.name}: its {listed(ignored)} messages are not an input, and were ignored.")


class _Reading:
    """Some messages of a file. Each payload is used or refused by itself, whatever else is on its line."""

    def __init__(self, messages: list[Placed], context: Context, ignored: set[str]) -> None:
        self._messages, self._context, self._ignored = messages, context, ignored
        names = dict.fromkeys(BATCH_OF_INTERFACE.values())
        self._inboxes = {name: Inbox(name, context.options.require_reasons) for name in names}
        self._participants: dict[tuple[str, str, str | None], int] = {}
        self._message_of: list[int] = []
        self._received_at: list[int] = []
        """For each payload in an inbox."""

    def steps(self) -> Iterator[Step]:
        bodies = (bytes(text) if len(text) <= MAX_FILED_MESSAGE_BYTES else b"" for _, text in self._messages)
        usual = read_usual(bodies, self._context.options.require_reasons, with_receipt=True)
        for index in usual.left_out(len(self._messages)).tolist():
            for payload in self._payloads(*self._messages[index]):
                self._add(index, payload)
        if self._participants:
            columns = dict.fromkeys(("dip_id", "mpid", "role"), pl.String)
            rows = pl.DataFrame(list(self._participants), columns, orient="row")
            rows = rows.with_columns(issued_at=pl.Series(self._participants.values()).cast(INSTANT))
            yield Step("participants", normalised("participants", rows)[0])
        for name, inbox in self._inboxes.items():
            plain = inbox.decoded([])
            times = pl.Series(np.array(self._received_at, np.int64)[plain.origins]).cast(INSTANT)
            plain = replace(plain, frame=plain.frame.with_columns(received_at=times))
            message_of = np.array(self._message_of, np.int64)
            if name == "readings":
                both = with_usual(usual, plain.renumbered(message_of))
                plain, message_of = replace(both, origins=np.arange(len(both.frame))), both.origins
            if len(plain.frame):
                yield from self._usable(name, plain.validated(name).renumbered(message_of))

    def _usable(self, name: str, decoded: Decoded) -> Iterator[Step]:
        for index, cause in decoded.dead:
            self._context.bad_row(self._messages[index][0], cause)
        if len(decoded.frame):
            yield Step(name, decoded.frame)

    def _payloads(self, place: str, message: bytes | Raw) -> list[Payload]:
        try:
            if len(message) > MAX_FILED_MESSAGE_BYTES:
                raise UnusableMessageError(
                    f"it has {len(message):,} bytes, and {MAX_FILED_MESSAGE_BYTES:,} is the most"
                )
            body = read_body(message, BATCH_OF_INTERFACE)
        except UnusableMessageError as error:
            self._context.bad_row(place, f"{error}.")
            return []
        self._ignored |= body.ignored
        return body.payloads

    def _add(self, index: int, payload: Payload) -> None:
        name = BATCH_OF_INTERFACE[payload.interface]
        try:
            at = instant(payload.common.received_at)
            named = list(participant_rows(payload)) if name == "registrations" else []
            self._inboxes[name].add(len(self._message_of), [payload])
        except UnusableMessageError as error:
            self._context.bad_row(self._messages[index][0], f"{error}.")
            return
        self._participants |= {party: max(at, self._participants.get(party, at)) for party in named}
        self._message_of.append(index)
        self._received_at.append(at)


def messages_in(path: Path, name: str) -> Iterator[Placed]:
    content = _content(path, name)
    start = len(codecs.BOM_UTF8) if content[:3] == codecs.BOM_UTF8 else 0
    text = memoryview(content)[start:]
    try:
        members = parsed(text, list[Raw]) if _ARRAY.match(text) else [parsed(text, Raw)]
    except UnusableMessageError as error:
        if "trailing characters" not in str(error):
            raise InputError(f"{name}: {error}. Save the file again, whole.") from None
        return _lines(content, start)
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
