"""What all the DIP messages that we write have in common: parties, and how values are spelt."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Any

import polars as pl

from mhhs.rules.settlement import DIP_ID_LENGTH

Row = Mapping[str, Any]
Json = dict[str, Any]

ROLE = "MDS"
DIP_MINUTES = 30
ENVIRONMENTS = ("DEV", "SIT", "SITB", "UIT", "PRD")
_NOBODY = "0" * DIP_ID_LENGTH


@dataclass(frozen=True)
class Draft:
    """One report, before it is addressed."""

    interface: str
    event: str
    day: date
    recipient: tuple[str, str]
    """The party as the outputs name it, and its DIP role."""
    custom: Json
    notes: tuple[str, ...] = ()
    """What the schema has no place for. It goes in subText."""
    part: Json | None = None
    """The P0 block, for a part of a report."""


class Parties:
    """The participants table: DIP ids and market participant ids, each from the other."""

    def __init__(self) -> None:
        self._mpids: dict[str, str] = {}
        self._dip_ids: dict[tuple[str, str | None], str] = {}
        self._own_id: str | None = None
        self.unlisted: set[str] = set()

    def add(self, rows: pl.DataFrame) -> None:
        for dip_id, mpid, role in rows.select("dip_id", "mpid", "role").iter_rows():
            self._mpids[dip_id] = mpid
            self._dip_ids[mpid, role] = self._dip_ids[mpid, "any"] = dip_id
            if role == ROLE:
                self._own_id = dip_id

    def own_id(self) -> str:
        """We send as the participant whose role is MDS."""
        if self._own_id is None:
            self.unlisted.add(f"the sender (role {ROLE})")
        return self._own_id or _NOBODY

    def mpid(self, party: str) -> str:
        return self._mpids.get(party, party)

    def dip_id(self, party: str | None, role: str | None = None) -> str:
        """A party that the table lacks is given its own id, padded with zeros."""
        if party is None or party in self._mpids or len(party) == DIP_ID_LENGTH:
            return party or _NOBODY
        for listed_as in (role, None, "any"):
            if dip_id := self._dip_ids.get((party, listed_as)):
                return dip_id
        self.unlisted.add(party)
        if len(party) > DIP_ID_LENGTH:
            return hashlib.sha256(party.encode()).hexdigest()[:DIP_ID_LENGTH]
        return party.rjust(DIP_ID_LENGTH, "0")


def stamp(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat(timespec="seconds")


def midnight(day: date) -> str:
    return f"{day.isoformat()}T00:00:00+00:00"


def kwh(wh: int) -> str:
    return _decimal(wh, 3)


def mwh(wh: int) -> str:
    return _decimal(wh, 6)


def class_id(ccc_id: str | None) -> int | str | None:
    """Elexon's class ids are numbers. Any other is written as it is."""
    return int(ccc_id) if ccc_id and ccc_id.isascii() and ccc_id.isdigit() else ccc_id


def _decimal(units: int, places: int) -> str:
    whole, fraction = divmod(abs(units), 10**places)
    return f"{'-' if units < 0 else ''}{whole}.{fraction:0{places}}"
