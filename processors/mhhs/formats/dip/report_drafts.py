"""What a run's DIP reports share: the heading, the compression, and the parts in which a large one is sent."""

import base64
import hashlib
import uuid
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import msgspec
import polars as pl

from mhhs.formats.dip.envelope import Draft, Json, Parties, Row, stamp
from mhhs.formats.limits import MAX_WRITTEN_BYTES

Rows = Sequence[Row]

LARGEST_REPORT = MAX_WRITTEN_BYTES - 10_000


class _Interface(NamedTuple):
    event: str
    split_on: str = ""
    """The repeating block that its parts share out."""


_INTERFACES = {
    "REP-002": _Interface("DUOSSupplierAggData", "R010"),
    "REP-002A": _Interface("DUoSEmbeddedLDSOAggData", "R010"),
    "REP-002B": _Interface("DUoSLDSOAggData", "R010"),
    "REP-003": _Interface("BMUnitAllocatedDemandVolumesToMarketParticipants", "R016"),
    "REP-003A": _Interface("AggregatedBMUnitAllocatedDemandVolumes", "R016"),
    "REP-004": _Interface("SupplierDeemedTakeReport"),
    "REP-006": _Interface("UncorrectedConsumptionAndLossesByCCCID", "R032"),
    "REP-008": _Interface("LDSOLLFDefaultData"),
}


class ReportDrafts:
    def __init__(self, manifest: Row, parties: Parties) -> None:
        self._manifest = manifest
        self._mpid = parties.mpid
        self._day = manifest["settlement_day"].isoformat()
        self._run = {
            "R002": {"settlementDate": self._day, "settlementCode": manifest["run"], "runNumber": manifest["number"]}
        }
        self._heading = {"R007": {"settlementRunExecutionDate": stamp(manifest["run_at"])}, **self._run}

    def _fitted(
        self,
        interface: str,
        recipient: tuple[str, str],
        rows: Rows,
        report: Callable[[Rows], Json],
        notes: tuple[str, ...] = (),
    ) -> Iterator[Draft]:
        """One report, or if that would be too large for Kafka, parts that share out the rows and have a P0 block."""
        drafts = [self._draft(interface, recipient, text, notes) for text in _shared_out(rows, report)]
        if len(drafts) == 1:
            yield drafts[0]
            return
        named = msgspec.json.encode([interface, recipient, self._run, rows[0]])
        batch = {
            "batchId": str(uuid.UUID(bytes=hashlib.sha256(named).digest()[:16], version=4)),
            "totalParts": len(drafts),
            "partitionBlock": _INTERFACES[interface].split_on,
            "partitionBlockCount": len(rows),
        }
        yield from (replace(draft, part=batch | {"partNumber": number}) for number, draft in enumerate(drafts, 1))

    def _draft(self, interface: str, recipient: tuple[str, str], report: str, notes: tuple[str, ...] = ()) -> Draft:
        custom, day = {"P03": {"compressedReport": report}}, self._manifest["settlement_day"]
        return Draft(interface, _INTERFACES[interface].event, day, recipient, custom, notes=notes)


def _shared_out(rows: Rows, report: Callable[[Rows], Json]) -> Iterator[str]:
    if len(whole := compressed(report(rows))) <= LARGEST_REPORT or len(rows) == 1:
        yield whole
        return
    for half in (rows[: len(rows) // 2], rows[len(rows) // 2 :]):
        yield from _shared_out(half, report)


def compressed(report: Json) -> str:
    return base64.b64encode(zlib.compress(msgspec.json.encode(report))).decode()


def parts_of(frame: pl.DataFrame, owner: list[str], *order: str) -> Iterator[tuple[tuple[Any, ...], Rows]]:
    for key, part in frame.sort(*owner, *order).group_by(owner, maintain_order=True):
        yield key, part.to_dicts()


def grouped(column: str, sorted_rows: Rows) -> Iterator[tuple[Any, Rows]]:
    return ((value, list(rows)) for value, rows in groupby(sorted_rows, itemgetter(column)))


def event_heading(row: Row) -> Json:
    return {
        "demandDisconnectionEventID": row["event_id"],
        "DDEStartDate": stamp(row["event_start"]),
        "DDEEndDate": stamp(row["event_end"]),
    }
