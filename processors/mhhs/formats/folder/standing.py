"""The small tables of a folder, in the form and order in which they are played."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Sequence

import polars as pl

from mhhs.formats.catalogue import frame_schema, row_schema
from mhhs.formats.elexon.download import RANKS
from mhhs.formats.folder.precedence import is_superseded, standing_clashes, told
from mhhs.formats.wording import counted

WINDOWS_IN_PART = 10_000

_LISTED = ("event_id", "mpan")
_notified = pl.col("notified_at").max()
_is_amended = (_notified.over(*_LISTED, "file") < _notified.over(_LISTED)).fill_null(False)


class SmallTables:
    """Kept in the order of their files' names, whatever the order in which those were read."""

    def __init__(self, files: Sequence[str]) -> None:
        self._files = files
        self._parts: defaultdict[str, list[pl.DataFrame]] = defaultdict(list)

    def add(self, name: str, rows: pl.DataFrame) -> None:
        """Each row has its `file`."""
        if "received_at" in rows.columns:
            rows = rows.with_columns(issued_at="received_at")
        if name != "disconnections":
            tags = [rows[it] for it in (*RANKS, "received_at", "file") if it in rows.columns]
            rows = in_schema(name, rows).hstack(tags)
        if rows.height:
            self._parts[name].append(rows)

    def tagged(self, name: str) -> pl.DataFrame:
        """With each row's `file`, and any rank and time of receipt."""
        if parts := self._parts[name]:
            rows = pl.concat(parts, how="diagonal_relaxed")
            return rows if rows["file"].is_sorted() else rows.sort("file", maintain_order=True)
        return pl.Schema({**row_schema(name), "file": pl.UInt32()}).to_frame()

    def get(self, name: str) -> pl.DataFrame:
        rows = self.tagged(name)
        if name == "disconnections" and rows.height:
            return notices(rows.filter(~_is_amended).drop("file"))
        return in_play_order(name, rows)

    def warnings(self, name: str) -> Iterator[str]:
        rows = self.tagged(name)
        yield from told(name, [*standing_clashes(name, rows)], self._files)
        if name == "disconnections" and rows["file"].n_unique() > 1:
            yield from self._rival_lists(rows)

    def _rival_lists(self, rows: pl.DataFrame) -> Iterator[str]:
        """Lists add up, since each distributor has its own. Two that have an MPAN in common are not like that."""
        windows = pl.struct("start", "end").hash().unique().sum()
        lists = rows.group_by(*_LISTED, "file").agg(windows=windows, at=pl.col("notified_at").max())
        lists = lists.sort("at", "file").with_columns(
            pl.col("file", "windows").last().over(_LISTED).name.prefix("new_")
        )
        rivals = lists.filter(pl.col("file") != pl.col("new_file"))
        pairs = rivals.group_by("event_id", "file", "new_file").agg((pl.col("windows") != pl.col("new_windows")).sum())
        for event, file, new, changed in pairs.sort(pl.all()).iter_rows():
            old, listed = (lists.filter(event_id=event, file=number)["mpan"] for number in (file, new))
            dropped = int((~old.is_in(listed.implode())).sum())
            if changed or dropped:
                yield (
                    f"{self._files[file]} and {self._files[new]} list some of the same MPANs for event {event}. They "
                    f"differ in the windows of {counted(changed, 'MPAN')}, and only the first has "
                    f"{counted(dropped, 'MPAN')}. An MPAN's windows with a later notified_at win; all others count. "
                    "If one list amends the other, remove the old one."
                )


def in_play_order(name: str, rows: pl.DataFrame) -> pl.DataFrame:
    """A later row replaces an earlier one, so the rows that are superseded come first."""
    if (superseded := is_superseded(name, rows)).any():
        rows = pl.concat([rows.filter(superseded), rows.filter(~superseded)])
    return rows.select(*row_schema(name))


def in_schema(name: str, rows: pl.DataFrame) -> pl.DataFrame:
    """Rows with exactly the schema's columns. Those that a file cannot give are null, or false for a flag."""
    return rows.select(
        pl.col(column)
        if column in rows.columns
        else pl.lit(False if dtype == pl.Boolean else None, dtype).alias(column)
        for column, dtype in row_schema(name).items()
    )


def notices(windows: pl.DataFrame) -> pl.DataFrame:
    """One notice for each event. Its id follows from its content, so an amended list has a new one."""
    parts = [frame_schema("disconnections").to_frame()]
    for _, event in windows.group_by("event_id", maintain_order=True):
        numbered = event.with_columns(
            part=pl.int_range(pl.len(), dtype=pl.Int32) // WINDOWS_IN_PART + 1, notified_at=pl.col("notified_at").max()
        )
        grouped = numbered.group_by("event_id", "notified_at", "part", maintain_order=True)
        notice = grouped.agg(rows=pl.struct("mpan", "start", "end")).with_columns(
            distributor=pl.lit(""),
            notice_id=pl.lit(hashlib.sha256(event.write_csv().encode()).hexdigest()[:16]),
            parts=pl.len().cast(pl.Int32),
        )
        parts.append(notice.select(*frame_schema("disconnections")))
    return pl.concat(parts)
