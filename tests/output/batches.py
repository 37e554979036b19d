"""Output messages for tests, with every field that a test does not care about filled in."""

from datetime import date

import polars as pl

from mhhs.formats.catalogue import frame_schema
from mhhs.formats.output import OutputFolder

RUN = {"settlement_day": date(2019, 8, 9), "run": "SF", "number": 1}
RUN_FOLDER = "2019-08-09/SF-1"


def batch(name, *messages):
    schema = frame_schema(name)
    return name, pl.DataFrame([dict.fromkeys(schema) | RUN | message for message in messages], schema=schema)


def manifest(**fields):
    return batch("manifests", {"status": "completed", "reports": [], **fields})


def write(out, *batches, **options):
    with OutputFolder(out, **options) as folder:
        for name, frame in batches:
            folder.add(name, frame)


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
