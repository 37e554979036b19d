"""A settlement folder as the deliveries in which it would have come."""

from pathlib import Path

import polars as pl

_TIMES = {"calendar": ["run_at"], "registrations": ["received_at"], "readings": ["received_at", "sent_at"]}


def deliveries_of(folder: Path, inbox: Path):
    """Adds to the inbox all that came up to each run in turn, and then the rest. Yields after each."""
    inbox.mkdir()
    timed = {}
    for file in folder.iterdir():
        if (name := file.name.split(".")[0]) in _TIMES:
            rows = pl.read_csv(file, infer_schema=False)
            at = pl.coalesce(column for column in _TIMES[name] if column in rows.columns)
            timed[name] = rows.with_columns(at=at.str.to_datetime("%+").dt.epoch().fill_null(0))
        else:
            (inbox / file.name).write_bytes(file.read_bytes())
    cuts = timed["calendar"]["at"].unique().sort()
    for number in range(len(cuts) + 1):
        for name, rows in timed.items():
            if len(some := rows.filter(cuts.search_sorted(rows["at"]) == number)):
                some.drop("at").write_csv(inbox / f"{name}-{number:03}.csv")
        yield
