"""Tables that have no time of receipt, in the form in which they are played."""

import hashlib

import polars as pl

from mhhs.formats.catalogue import frame_schema, row_schema

WINDOWS_IN_PART = 10_000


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
