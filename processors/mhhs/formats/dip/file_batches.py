"""DIP messages in files, read a batch at a time. A batch may be part of one file, or thousands of small ones."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from mhhs.formats.decoded import Decoded
from mhhs.formats.dip.files import MessageFile, Place, Split
from mhhs.formats.dip.inbox import BATCH_OF_INTERFACE, Inbox, with_usual
from mhhs.formats.dip.payloads import Payload, instant, read_body
from mhhs.formats.dip.registration import participant_rows
from mhhs.formats.dip.usual_consumption import read_usual
from mhhs.formats.fields import INSTANT
from mhhs.formats.limits import MAX_FILED_MESSAGE_BYTES, UnusableMessageError
from mhhs.formats.validation import normalised

BATCH_BYTES = 96_000_000
BATCH_MESSAGES = 20_000


class Part(NamedTuple):
    """Some messages of the file that has this number."""

    number: int
    file: MessageFile
    places: list[Place]


class BadMessage(NamedTuple):
    file: str
    place: str
    cause: str


@dataclass
class BatchRead:
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    """The usable rows, each with the number of its `file`."""
    bad: list[BadMessage] = field(default_factory=list)
    ignored: dict[str, set[str]] = field(default_factory=dict)
    """The interfaces that are no input, by the name of the file that has them."""
    size: int = 0


def batches(files: Iterable[tuple[int, Split]]) -> Iterator[list[Part]]:
    parts, size, messages = list[Part](), 0, 0
    for number, (file, places) in files:
        some = list[Place]()
        for place in places:
            if not some:
                parts.append(Part(number, file, some))
            some.append(place)
            size, messages = size + place[2] - place[1], messages + 1
            if size >= BATCH_BYTES or messages >= BATCH_MESSAGES:
                yield parts
                parts, some, size, messages = [], [], 0, 0
    if parts:
        yield parts


def read_batch(parts: list[Part], require_reasons: bool) -> BatchRead:
    return _Reading(parts, require_reasons).read()


class _Reading:
    """Each payload is used or refused by itself, whatever else is on its line."""

    def __init__(self, parts: list[Part], require_reasons: bool) -> None:
        self._parts, self._require_reasons = parts, require_reasons
        self._messages = [(part, place) for part in parts for place in part.places]
        self._inboxes = {name: Inbox(name, require_reasons) for name in dict.fromkeys(BATCH_OF_INTERFACE.values())}
        self._participants: dict[tuple[str, str, str | None, int], int] = {}
        self._message_of: list[int] = []
        self._received_at: list[int] = []
        """For each payload in an inbox."""
        self._dead: list[tuple[int, str]] = []
        self._read = BatchRead(size=sum(stop - start for _, (_, start, stop) in self._messages))

    def read(self) -> BatchRead:
        usual = read_usual(self._bodies(), self._require_reasons, with_receipt=True)
        opened = None
        for index in usual.left_out(len(self._messages)).tolist():
            part, (_, start, stop) = self._messages[index]
            if part is not opened:
                opened, content = part, memoryview(part.file.content())
            for payload in self._payloads(index, content[start:stop]):
                self._add(index, payload)
        self._keep_participants()
        self._keep_rows(usual)
        for index, cause in sorted(self._dead, key=lambda dead: dead[0]):
            part, place = self._messages[index]
            self._read.bad.append(BadMessage(part.file.name, part.file.named(place), cause))
        return self._read

    def _bodies(self) -> Iterator[bytes]:
        for _, file, places in self._parts:
            content = file.content()
            for _, start, stop in places:
                yield content[start:stop] if stop - start <= MAX_FILED_MESSAGE_BYTES else b""

    def _payloads(self, index: int, message: memoryview) -> list[Payload]:
        file, bodies = self._messages[index][0].file, []
        try:
            if len(message) > MAX_FILED_MESSAGE_BYTES:
                raise UnusableMessageError(
                    f"it has {len(message):,} bytes, and {MAX_FILED_MESSAGE_BYTES:,} is the most"
                )
            for body in file.bodies(bytes(message)):
                bodies.append(read_body(body, BATCH_OF_INTERFACE))
        except UnusableMessageError as error:
            self._dead.append((index, f"{error}."))
            return []
        if ignored := {interface for body in bodies for interface in body.ignored}:
            self._read.ignored.setdefault(file.name, set()).update(ignored)
        return [payload for body in bodies for payload in body.payloads]

    def _add(self, index: int, payload: Payload) -> None:
        name, file = BATCH_OF_INTERFACE[payload.interface], self._messages[index][0].number
        try:
            at = instant(payload.common.received_at)
            named = [(*party, file) for party in participant_rows(payload)] if name == "registrations" else []
            self._inboxes[name].add(len(self._message_of), [payload])
        except UnusableMessageError as error:
            self._dead.append((index, f"{error}."))
            return
        self._participants |= {party: max(at, self._participants.get(party, at)) for party in named}
        self._message_of.append(index)
        self._received_at.append(at)

    def _keep_participants(self) -> None:
        if self._participants:
            columns = pl.Schema({"dip_id": pl.String, "mpid": pl.String, "role": pl.String, "file": pl.UInt32})
            rows = pl.DataFrame(list(self._participants), columns, orient="row")
            rows = rows.with_columns(issued_at=pl.Series(self._participants.values()).cast(INSTANT))
            self._read.tables["participants"] = normalised("participants", rows)[0]

    def _keep_rows(self, usual: Decoded) -> None:
        numbers, counts = zip(*((part.number, len(part.places)) for part in self._parts), strict=True)
        files = np.repeat(np.array(numbers, np.uint32), counts)
        for name, inbox in self._inboxes.items():
            plain = inbox.decoded([])
            times = pl.Series(np.array(self._received_at, np.int64)[plain.origins]).cast(INSTANT)
            plain = replace(plain, frame=plain.frame.with_columns(received_at=times))
            message_of = np.array(self._message_of, np.int64)
            if name == "readings":
                both = with_usual(usual, plain.renumbered(message_of))
                plain, message_of = replace(both, origins=np.arange(len(both.frame))), both.origins
            if len(plain.frame):
                valid = plain.validated(name).renumbered(message_of)
                self._dead += valid.dead
                if len(valid.frame):
                    self._read.tables[name] = valid.frame.with_columns(file=files[valid.origins])
