"""The distributors' lists of disconnected MPANs. An amended list replaces the earlier one whole, never half."""

import hashlib

import msgspec
import polars as pl

from mhhs.blocks import Block
from mhhs.runs.state import Records

WINDOWS = pl.Schema({"mpan": pl.String, "start": pl.Int64, "end": pl.Int64})


def key_of(*ids: str) -> str:
    """A safe part of a key, whatever the ids hold."""
    return hashlib.sha256(msgspec.json.encode(ids)).hexdigest()[:32]


class Notices:
    def __init__(self, records: Records) -> None:
        self._records = records

    def add(self, parts: pl.DataFrame) -> None:
        """Keep each part. The one that completes a notice puts that notice in force (DDE 3.13)."""
        for header, rows in zip(parts.drop("rows").iter_rows(named=True), parts["rows"], strict=True):
            notice = key_of(header["event_id"], header["distributor"], header["notice_id"])
            windows = rows.struct.unnest().with_columns(pl.col("start", "end").dt.epoch("us"))
            self._records.put_rows(f"windows/{notice}/{header['part']:09}", windows)
            received = {int(key.rsplit("/", 1)[1]) for key in self._records.state.keys(f"windows/{notice}/")}
            if len(received) >= header["parts"] and received.issuperset(range(1, header["parts"] + 1)):
                for surplus in received.difference(range(1, header["parts"] + 1)):
                    self._records.state.delete(f"windows/{notice}/{surplus:09}")
                self._put_in_force(header, notice)

    def in_force(self, event_id: str) -> list[dict[str, str | None]]:
        """For each distributor: `distributor`, `notice` and `notified_at`."""
        return [block.facts for block in self._records.under(f"notices/{key_of(event_id)}/").values()]

    def windows(self, event_id: str) -> pl.DataFrame:
        lists = (self._records.rows(f"windows/{facts['notice']}/", WINDOWS) for facts in self.in_force(event_id))
        return pl.concat([WINDOWS.to_frame(), *lists]).with_columns(event_id=pl.lit(event_id))

    def _put_in_force(self, header: dict[str, str], notice: str) -> None:
        key = f"notices/{key_of(header['event_id'])}/{key_of(header['distributor'])}"
        earlier = self._records.get(key)
        # An amendment is not late if the first list was in time.
        notified_at = (earlier.facts["notified_at"] if earlier else None) or header["notified_at"]
        facts = {"distributor": header["distributor"], "notice": notice, "notified_at": notified_at}
        self._records.put(key, Block("notice", facts))
        if earlier and earlier.facts["notice"] != notice:
            self._records.drop(f"windows/{earlier.facts['notice']}/")
