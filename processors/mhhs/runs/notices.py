"""The distributors' lists of disconnected MPANs. An amended list replaces the earlier one whole, never half."""

import hashlib
from dataclasses import replace
from datetime import datetime

import msgspec
import polars as pl

from mhhs.blocks import Block
from mhhs.runs.state import StoredBlocks

WINDOWS = pl.Schema({"mpan": pl.String, "start": pl.Int64, "end": pl.Int64})


def key_of(*ids: str) -> str:
    """A safe part of a key, whatever the ids hold."""
    return hashlib.sha256(msgspec.json.encode(ids)).hexdigest()[:32]


class ListInForce(Block):
    KIND = "notice"
    distributor: str
    notice: str
    notified_at: datetime | None


class Notices:
    def __init__(self, stored: StoredBlocks) -> None:
        self._stored = stored

    def add(self, parts: pl.DataFrame) -> None:
        """DDE 3.13: keep each part. The one that completes a notice puts that notice in force."""
        for header, rows in zip(parts.drop("rows").iter_rows(named=True), parts["rows"], strict=True):
            notice = key_of(header["event_id"], header["distributor"], header["notice_id"])
            windows = rows.struct.unnest().with_columns(pl.col("start", "end").dt.epoch("us"))
            self._stored.put_rows(f"windows/{notice}/{header['part']:09}", windows)
            received = {int(key.rsplit("/", 1)[1]) for key in self._stored.state.keys(f"windows/{notice}/")}
            if len(received) >= header["parts"] and received.issuperset(range(1, header["parts"] + 1)):
                for surplus in received.difference(range(1, header["parts"] + 1)):
                    self._stored.state.delete(f"windows/{notice}/{surplus:09}")
                self._put_in_force(
                    header["event_id"], ListInForce(header["distributor"], notice, header["notified_at"])
                )

    def in_force(self, event_id: str) -> list[ListInForce]:
        """One for each distributor."""
        return self._stored.under(f"notices/{key_of(event_id)}/", ListInForce)

    def windows(self, event_id: str) -> pl.DataFrame:
        lists = (self._stored.rows(f"windows/{each.notice}/", WINDOWS) for each in self.in_force(event_id))
        return pl.concat([WINDOWS.to_frame(), *lists]).with_columns(event_id=pl.lit(event_id))

    def _put_in_force(self, event_id: str, new: ListInForce) -> None:
        key = f"notices/{key_of(event_id)}/{key_of(new.distributor)}"
        earlier = self._stored.get(key, ListInForce) or new
        # An amendment is not late if the first list was in time.
        self._stored.put(key, replace(new, notified_at=earlier.notified_at or new.notified_at))
        if earlier.notice != new.notice:
            self._stored.drop(f"windows/{earlier.notice}/")
