"""DIP messages as batches."""

import codecs
import logging
import re
from collections.abc import Iterable, Sequence
from itertools import repeat
from typing import Any

import numpy as np
import polars as pl

from mhhs.formats import catalogue
from mhhs.formats.decoded import Decoded, merged
from mhhs.formats.dip import registration
from mhhs.formats.dip.consumption import reading, readings_frame
from mhhs.formats.dip.load_shapes import load_shape_rows
from mhhs.formats.dip.payloads import Payload, read_body
from mhhs.formats.dip.usual_consumption import read_usual
from mhhs.formats.limits import UnusableMessageError

log = logging.getLogger(__name__)

BATCH_OF_INTERFACE = {
    "IF-021": "readings",
    "IF-022": "load_shapes",
    **dict.fromkeys(registration.INTERFACES, "registrations"),
}

_JSON_START = re.compile(rb"(\xef\xbb\xbf)?\s*[\[{]")


def is_json(value: bytes) -> bool:
    return _JSON_START.match(value) is not None


def read_dip(name: str, bodies: Sequence[bytes], require_reasons: bool) -> Decoded:
    """The rows of record values, each of which is a DIP body with any number of payloads."""
    if name != "readings":
        return read_plainly(name, bodies, require_reasons)
    usual = read_usual(map(bytes.removeprefix, bodies, repeat(codecs.BOM_UTF8)), require_reasons)
    if not len(others := usual.left_out(len(bodies))):
        return usual
    return with_usual(usual, read_plainly(name, [bodies[i] for i in others], require_reasons).renumbered(others))


def with_usual(usual: Decoded, others: Decoded) -> Decoded:
    """Readings in the order of their messages, whichever way each was read."""
    both = merged([usual, others], catalogue.row_schema("readings"))
    codes = pl.selectors.by_name("format_codes", require_all=False)
    return Decoded(both.frame.with_columns(codes.fill_null([])), both.origins, both.dead)


def read_plainly(name: str, bodies: Sequence[bytes], require_reasons: bool) -> Decoded:
    """The same, by parsing every item. This says what a body means, and why one cannot be used."""
    inbox = Inbox(name, require_reasons)
    dead, ignored = [], set[str]()
    for index, body in enumerate(bodies):
        try:
            payloads, others = read_body(body.removeprefix(codecs.BOM_UTF8), BATCH_OF_INTERFACE)
            if not payloads:
                raise UnusableMessageError(f"mhhs does not read the DIP interface {listed(others)}")
            inbox.add(index, payloads)
            ignored |= others
        except UnusableMessageError as error:
            dead.append((index, str(error)))
    if ignored:
        log.warning("%s: %s messages are not an input, and were ignored.", name, listed(ignored))
    return inbox.decoded(dead)


def listed(interfaces: set[str]) -> str:
    return ", ".join(repr(interface[:20]) for interface in sorted(interfaces)[:10])


class Inbox:
    """Gathers the rows of one batch."""

    def __init__(self, name: str, require_reasons: bool) -> None:
        self._name = name
        self._require_reasons = require_reasons
        self._rows: list[Any] = []
        self._origins: list[int] = []

    def add(self, origin: int, body: Iterable[Payload]) -> None:
        """All of the body, or none of it and an UnusableMessageError."""
        rows = [row for payload in body for row in self._rows_of(payload)]
        self._rows += rows
        self._origins += [origin] * len(rows)

    def decoded(self, dead: list[tuple[int, str]]) -> Decoded:
        columns = catalogue.row_schema(self._name)
        is_readings = self._name == "readings" and self._rows
        frame = readings_frame(self._rows) if is_readings else pl.DataFrame(self._rows, columns)
        return Decoded(frame, np.array(self._origins, np.int64), dead)

    def _rows_of(self, payload: Payload) -> Iterable[Any]:
        home = BATCH_OF_INTERFACE[payload.interface]
        if home != self._name:
            raise UnusableMessageError(f"{payload.interface} belongs on the {home.replace('_', '-')} topic")
        if home == "readings":
            return [reading(payload, self._require_reasons)]
        return load_shape_rows(payload) if home == "load_shapes" else registration.registration_rows(payload)
