"""Small settlement folders, and what they are read and settled as."""

import csv
import io
import zipfile
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import polars as pl

import mhhs
from mhhs.formats.folder import ReadOptions, read_folder
from mhhs.formats.tables import TableOptions

CASES = Path(__file__).parents[1] / "cases"
MPAN, OTHER_MPAN = "1200000010000", "1200000010376"
HALF_HOUR = timedelta(minutes=30)

REGISTRATIONS = [
    "mpan,effective_from,supplier,gsp_group,market_segment,connection_type,direction,status,llf_id",
    f"{MPAN},2019-01-01,ALFA,_C,S,W,I,E,001",
]
READINGS = ["mpan,period_end,kwh", f"{MPAN},2025-01-15T00:30:00Z,1"]


def write(folder, files=None, **tables):
    """A keyword is a CSV table's lines. One MPAN is registered, with one reading, unless those tables are given."""
    files = {f"{name}.csv": lines for name, lines in tables.items()} | (files or {})
    for name, lines in (("registrations", REGISTRATIONS), ("readings", READINGS)):
        if not any(file.startswith(name) for file in files):
            files[f"{name}.csv"] = lines
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if content is not None:
            text = "\n".join(content) + "\n" if isinstance(content, list) else content
            (folder / name).write_bytes(text.encode() if isinstance(text, str) else text)
    return folder


def zipped(**members):
    stored = io.BytesIO()
    with zipfile.ZipFile(stored, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, lines in members.items():
            archive.writestr(f"{name}.ptf", "\n".join(lines))
    return stored.getvalue()


def ends(first, count):
    start = datetime.fromisoformat(first).replace(tzinfo=UTC)
    return [f"{start + HALF_HOUR * index:%Y-%m-%dT%H:%M:%SZ}" for index in range(count)]


def readings(first_end, kwh):
    return [READINGS[0], *(f"{MPAN},{end},{value}" for end, value in zip(ends(first_end, len(kwh)), kwh, strict=True))]


def load_shapes(first_end, kwh):
    rows = (f"S,W,AI,{end},{value}" for end, value in zip(ends(first_end, len(kwh)), kwh, strict=True))
    return ["market_segment,connection_type,quantity,period_end,kwh", *rows]


def read(folder, days=(), skip_bad_rows=False, demand_control_kind=None, **table):
    days = tuple(map(date.fromisoformat, days))
    return read_folder(folder, ReadOptions(days, skip_bad_rows, TableOptions(**table), demand_control_kind))


def table(folder, name):
    """All the rows of one kind of step, from a folder that has been read."""
    return pl.concat(step.frame for step in folder.steps() if step.name == name)


def periods(message):
    """(end, Wh) of each period in a message."""
    return [
        (f"{span['first_end'] + timedelta(minutes=span['minutes']) * index:%d %H:%M}", wh)
        for span in message["spans"]
        for index, wh in enumerate(span["wh"])
    ]


def messages(folder):
    return [periods(message) for message in table(folder, "readings").iter_rows(named=True)]


class Settled:
    def __init__(self, folder, *days):
        self._out = folder / "out"
        mhhs.settle(folder, self._out, days=[date.fromisoformat(day) for day in days])

    def rows(self, file):
        with (self._out / file).open(newline="") as text:
            return list(csv.DictReader(text))

    def mwh(self, day, component="C"):
        """Of each period, for a folder of one MPAN."""
        rows = self.rows(f"{day}/SF-1/bm_unit_volumes.csv")
        return {int(row["period"]): row["mwh"] for row in rows if row["component"] == component}

    def defaulted(self, day):
        return [int(row["period"]) for row in self.rows(f"{day}/SF-1/defaults.csv")]
