"""Where the messages are in a file of them: a JSON array, one alone, or a body on each line."""

import codecs
import mmap
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
from msgspec import Raw

from mhhs.errors import InputError
from mhhs.formats.dip.inbox import is_json
from mhhs.formats.dip.payloads import parsed
from mhhs.formats.limits import MAX_FILED_MESSAGE_BYTES, MAX_UTF16_FILE_BYTES, UnusableMessageError

_ARRAY = re.compile(rb"\s*\[")
_FILLED = re.compile(rb"\S")
_HEAD_BYTES = 65_536
_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)

Content = bytes | mmap.mmap

Place = tuple[int, int, int]
"""A message's number in its file, and the offsets at which it starts and stops."""


@dataclass(frozen=True)
class MessageFile:
    """It holds nothing open, so another process can read the same messages from it."""

    path: Path
    name: str
    stamp: tuple[int, int]
    unit: str
    """What its places count: `message` or `line`."""

    def named(self, place: Place) -> str:
        return f"{self.unit} {place[0]}"

    def content(self) -> Content:
        if _stamp(self.path) != self.stamp:
            raise InputError(f"{self.name} changed while it was being read. Try again when it has been written.")
        return _content(self.path, self.name)


class Split(NamedTuple):
    file: MessageFile
    places: Iterator[Place]


def holds_messages(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(_UTF16_MARKS):
        head = head.decode("utf-16", "replace").encode()
    return is_json(head) and (b'"CommonBlock"' in head or b'"CustomBlock"' in head)


def split(path: Path, name: str) -> Split:
    return _split(path, name, _stamp(path), _content(path, name))


def messages_in(path: Path, name: str) -> Iterator[tuple[str, bytes]]:
    """Each message, and where it is. A line that is too long is cut just beyond the limit."""
    stamp, content = _stamp(path), _content(path, name)
    file, places = _split(path, name, stamp, content)
    longest = MAX_FILED_MESSAGE_BYTES + 1 if file.unit == "line" else len(content)
    for place in places:
        _, start, stop = place
        yield file.named(place), content[start : min(stop, start + longest)]


def _split(path: Path, name: str, stamp: tuple[int, int], content: Content) -> Split:
    start = len(codecs.BOM_UTF8) if content[:3] == codecs.BOM_UTF8 else 0
    text = memoryview(content)[start:]
    try:
        members = parsed(text, list[Raw]) if _ARRAY.match(text) else [parsed(text, Raw)]
    except UnusableMessageError as error:
        if "trailing characters" not in str(error):
            raise InputError(f"{name}: {error}. Save the file again, whole.") from None
        return Split(MessageFile(path, name, stamp, "line"), _lines(content, start))
    return Split(MessageFile(path, name, stamp, "message"), _members(content, members))


def _members(content: Content, members: list[Raw]) -> Iterator[Place]:
    """Each member is a view of the content, so its address gives its offset."""
    origin = pa.py_buffer(content).address
    for number, member in enumerate(members, 1):
        start = pa.py_buffer(member).address - origin
        if not 0 <= start <= len(content) - len(member):
            raise RuntimeError("msgspec has copied a message, where it used to give a view")
        yield number, start, start + len(member)


def _lines(content: Content, start: int) -> Iterator[Place]:
    number = 0
    while start < len(content):
        stop = content.find(b"\n", start) + 1 or len(content)
        number += 1
        if filled := _FILLED.search(content, start, stop):
            yield number, filled.start(), stop
        start = stop


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _content(path: Path, name: str) -> Content:
    """The file in UTF-8. A large one is mapped, so that it may be larger than memory."""
    with path.open("rb") as file:
        content: Content = file.read(_HEAD_BYTES)
        if len(content) == _HEAD_BYTES:
            content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    if content[:2] not in _UTF16_MARKS:
        return content
    if len(content) > MAX_UTF16_FILE_BYTES:
        raise InputError(f"{name}: JSON of over {MAX_UTF16_FILE_BYTES:,} bytes must be saved as UTF-8, not UTF-16.")
    try:
        return content[:].decode("utf-16").encode()
    except UnicodeError as error:
        raise InputError(f"{name}: it begins as UTF-16, but {error}. Save it as UTF-8.") from None
