"""Drafts as payloads with their headers, for each of their recipients."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from hashlib import sha256
from itertools import pairwise
from typing import Any, NamedTuple

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mhhs.columns.arrays import Array, Ints, offsets, run_starts
from mhhs.formats.dip.envelope import ROLE, Draft, Json, Parties, stamp
from mhhs.formats.dip.json_columns import Choice, Column, Written, distinct, each, lists, written
from mhhs.formats.dip.notes import Notes, gathered

_DIGEST_BYTES = 12
_LONGEST_SUB_TEXT = 500


class Recipient(NamedTuple):
    parties: Column
    """For each payload, the party as the outputs name it, or null."""
    role: str | None
    """Its DIP role, if that is certain."""


@dataclass(frozen=True)
class Drafts:
    """Payloads of one kind, in columns, before they are addressed."""

    interface: str
    event: str
    days: Column
    recipients: tuple[Recipient, ...]
    custom: Any
    """The shape of their CustomBlocks."""
    common: Json
    """The shapes of their M0, R0 and P0 blocks."""
    notes: tuple[Notes, ...]

    @staticmethod
    def of(alike: Sequence[Draft]) -> "Drafts":
        """Reports of one interface, which are all whole or all parts."""
        first = alike[0]
        recipient = Recipient(pa.array([draft.recipient[0] for draft in alike], pa.large_string()), first.recipient[1])
        custom = Written.of(pa.array([msgspec.json.encode(draft.custom) for draft in alike], pa.large_binary()))
        sentences = pa.array([note for draft in alike for note in draft.notes], pa.large_string())
        notes = Notes(np.repeat(np.arange(len(alike)), [len(draft.notes) for draft in alike]), sentences)
        days = pa.array([draft.day for draft in alike])
        parts = pa.array([msgspec.json.encode(draft.part) for draft in alike], pa.large_binary())
        common = {"P0": Written.of(parts)} if first.part else {}
        return Drafts(first.interface, first.event, days, (recipient,), custom, common, (notes,))


class Copies:
    """A copy of each draft for each of its different recipients, ordered by party and then by draft."""

    def __init__(self, drafts: Drafts, parties: Parties) -> None:
        self._drafts, self._parties = drafts, parties
        addresses: dict[tuple[str, str], int] = {}
        address = np.full((len(drafts.days), len(drafts.recipients)), -1)
        for place, (column, role) in enumerate(drafts.recipients):
            found, which = distinct(column)
            numbers = [
                addresses.setdefault((p, parties.dip_id(p, role)), len(addresses)) if p else -1 for (p,) in found
            ]
            own = np.array(numbers, np.int64)[which]
            address[:, place] = np.where((address == own[:, None]).any(axis=1), -1, own)
        self.some_have_no_recipient = bool((address < 0).all(axis=1).any())
        rows, places = np.nonzero(address >= 0)
        self._names = list(dict.fromkeys(party for party, _ in addresses))
        party = np.array([self._names.index(party) for party, _ in addresses], np.int64)[address[rows, places]]
        order = np.argsort(party, kind="stable")
        self._rows, self._party = rows[order], party[order]
        self._dip_ids = pa.array([dip_id for _, dip_id in addresses], pa.large_string())
        self._address = address[rows, places][order]

    def by_party(self, environment: str, now: datetime) -> Iterator[tuple[str, Array, Ints]]:
        """Each party, the two parts of each of its payloads, and their sizes. A comma comes before each payload."""
        if not len(self._rows):
            return
        ends = Written((*written(self._drafts.custom).pieces, b"}}")).column(len(self._drafts.days))
        end_parts = _objects(ends)
        starts = self._starts(end_parts, environment, now)
        parts = np.stack([_objects(starts), end_parts[self._rows]], axis=1)
        sizes = pc.binary_length(starts).to_numpy() + pc.binary_length(ends).to_numpy()[self._rows]
        for first, stop in pairwise([*np.flatnonzero(run_starts(self._party)).tolist(), len(self._party)]):
            yield self._names[self._party[first]], parts[first:stop], sizes[first:stop]

    def _starts(self, ends: Array, environment: str, now: datetime) -> Column:
        """Each copy up to its CustomBlock, which is most of a payload and the same for all its recipients."""
        drafts, rows, sender = self._drafts, self._rows, self._parties.own_id()
        sentences, bounds = gathered(drafts.notes, len(drafts.days))
        recipient = written(self._dip_ids).take(self._address)
        rest = _objects(written([drafts.common, lists(sentences, bounds)]).column(len(drafts.days)))
        digests = _digests(rest, ends)[rows] ^ _digests(_objects(self._dip_ids.view(pa.large_binary())))[self._address]
        stem = msgspec.json.encode(f"S-{drafts.interface.rstrip('AB')}-{sender}-{ROLE}-").removesuffix(b'"')
        dates, which = distinct(drafts.days)
        day = Choice(pa.array([f"{day:%Y%m%d}-" for (day,) in dates], pa.large_binary()), which[rows])
        reference = Written((stem, day, *_in_hexadecimal(digests).pieces, b'"'))
        notes = pc.binary_join(pa.LargeListArray.from_arrays(bounds, sentences), pa.scalar(" ", pa.large_string()))
        header = {
            "S0": {
                "interfaceID": drafts.interface,
                "schemaVersion": "008" if drafts.interface.startswith("REP") else "011",
                "eventCode": f"[{drafts.event}]",
            },
            "S1": {
                "environmentTag": environment,
                "subText": each(lambda text: text[:_LONGEST_SUB_TEXT] or None, notes).take(rows),
                "senderUniqueReference": reference,
                "senderTimestamp": stamp(now),
                "senderDIPID": sender,
                "senderRoleID": ROLE,
                "senderCorrelationID": None,
                "DIPConnectionProviderID": None,
            },
            "A0": {"primaryRecipients": [recipient], "secondaryRecipients": [], "always": []},
            **{name: written(block).take(rows) for name, block in drafts.common.items()},
        }
        return Written((b',{"payload":{"CommonBlock":', *written(header).pieces, b',"CustomBlock":')).column(len(rows))


def _objects(column: Column) -> Array:
    values: Array = column.to_numpy(zero_copy_only=False)
    return values


def _digests(first: Array, *others: Array) -> Array:
    """Some bytes for each row. A payload's reference comes from its content, so a repeat can be recognised."""
    digests = list(map(sha256, first))
    for column in others:
        for digest, more in zip(digests, column, strict=True):
            digest.update(more)
    whole = b"".join([digest.digest() for digest in digests])
    return np.frombuffer(whole, np.uint8).reshape(len(digests), -1)[:, :_DIGEST_BYTES]


def _in_hexadecimal(digests: Array) -> Written:
    spelt, starts = digests.tobytes().hex().encode(), offsets(np.full(len(digests), 2 * _DIGEST_BYTES))
    buffers = [None, pa.py_buffer(starts), pa.py_buffer(spelt)]
    return Written.of(pa.Array.from_buffers(pa.large_binary(), len(digests), buffers))
