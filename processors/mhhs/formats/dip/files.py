"""Where the messages are in a file of them: a JSON array, one alone, or bodies one after another."""

import codecs
import re
import weakref
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
from msgspec import Raw

from mhhs.errors import InputError
from mhhs.formats.dip.file_text import Content, content_of, head_of, unzipped_copy
from mhhs.formats.dip.inbox import is_json
from mhhs.formats.dip.payloads import parsed, parsed_in_turn
from mhhs.formats.limits import MAX_FILED_MESSAGE_BYTES, UnusableMessageError
from mhhs.formats.tables.compressed import is_gzipped

_ARRAY = re.compile(rb"\s*\[")
_FILLED = re.compile(rb"(?:\s|\xef\xbb\xbf)*+(.)")
"""A line may begin with a byte-order mark, where files were joined."""
_MOST_PADDING = 16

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
        return content_of(self.path, self.name)

    def bodies(self, text: bytes) -> list[bytes]:
        """At one place. A line has several where a file with no last line ending was joined to the next."""
        if self.unit == "line":
            with suppress(UnusableMessageError):  # a faulty line is left whole
                return [bytes(body) for body in parsed_in_turn(text)] or [text]
        return [text]


class Split(NamedTuple):
    file: MessageFile
    places: Iterator[Place]


def holds_messages(path: Path) -> bool:
    head = head_of(path)
    return is_json(head) and (b'"CommonBlock"' in head or b'"CustomBlock"' in head)


def split(path: Path, name: str) -> Split:
    """A gzipped file is read from a copy, which lasts for as long as this process holds the result's `file`."""
    if not is_gzipped(path):
        return _split(path, name)
    copy = unzipped_copy(path, name)
    try:
        found = _split(copy, name)
    except BaseException:
        _remove(copy)
        raise
    weakref.finalize(found.file, _remove, copy)
    return found


def messages_in(path: Path, name: str) -> Iterator[tuple[str, bytes]]:
    """Each message, and where it is. A line that is too long is cut just beyond the limit."""
    file, places = split(path, name)
    content = file.content()
    longest = MAX_FILED_MESSAGE_BYTES + 1 if file.unit == "line" else len(content)
    for place in places:
        _, start, stop = place
        yield from ((file.named(place), body) for body in file.bodies(content[start : min(stop, start + longest)]))


def _split(path: Path, name: str) -> Split:
    stamp, content = _stamp(path), content_of(path, name)
    start = len(codecs.BOM_UTF8) if content[:3] == codecs.BOM_UTF8 else 0
    try:
        members = _messages(content, start)
    except UnusableMessageError as error:
        raise InputError(f"{name}: {error}. Save the file again, whole.") from None
    if members is None:
        return Split(MessageFile(path, name, stamp, "line"), _lines(content, start))
    return Split(MessageFile(path, name, stamp, "message"), _members(content, members))


def _messages(content: Content, start: int) -> list[Raw] | None:
    """None if the file is to be read by lines, each of which may then be faulty by itself."""
    text = memoryview(content)[start:]
    try:
        return _in_body(text)
    except UnusableMessageError as error:
        if "trailing characters" not in str(error):
            raise
    first_fault = _fault_of(content, next(_lines(content, start)))
    if not first_fault and all(_is_closed(content, line) for line in _lines(content, start)):
        return None
    try:
        return [message for body in parsed_in_turn(text) for message in _in_body(body)]
    except UnusableMessageError:
        if "truncated" in first_fault:  # the first body goes on past its line, so no line can be read alone
            raise
    return None


def _in_body(body: memoryview | Raw) -> list[Raw]:
    members: list[Raw] = parsed(body, list[Raw]) if _ARRAY.match(body) else [parsed(body, Raw)]
    return members


def _fault_of(content: Content, line: Place) -> str:
    """Why it is not one JSON value, or nothing if it is."""
    _, start, stop = line
    try:
        parsed(memoryview(content)[start:stop], Raw)
    except UnusableMessageError as error:
        return str(error)
    return ""


def _is_closed(content: Content, line: Place) -> bool:
    """Whether it ends as a body does. The first line of one that is laid out for reading does not."""
    _, start, stop = line
    return content[max(start, stop - _MOST_PADDING) : stop].rstrip().endswith((b"]", b"}"))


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
        if filled := _FILLED.match(content, start, stop):
            yield number, filled.start(1), stop
        start = stop


def _remove(copy: Path) -> None:
    with suppress(OSError):  # Windows keeps a file that is still mapped
        copy.unlink()


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns
