"""One output table on its own, of any size, to a file or to the terminal."""

import shutil
import sys
import tempfile
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import polars as pl

from mhhs.formats.catalogue import OUTPUT_FILES
from mhhs.formats.output.folder import MEMORY_BYTES
from mhhs.formats.output.spool import SortingSpool
from mhhs.formats.output.tables import flat_table
from mhhs.formats.output.writing import write_table


def write_messages(name: str, batches: Iterable[pl.DataFrame], path: Path | None) -> None:
    """If there are none, or they end in an error, nothing is written."""
    with tempfile.TemporaryDirectory(prefix="mhhs-") as scratch:
        spool = SortingSpool(OUTPUT_FILES[name].columns[0], Path(scratch))
        for batch in batches:
            spool.add(batch)
            if spool.bytes_held > MEMORY_BYTES:
                spool.spill()
        if not spool.messages:
            return
        written = Path(scratch, "table").with_suffix(path.suffix if path else ".csv")
        write_table(map(partial(flat_table, name), spool.pieces()), written)
        if path:
            shutil.copyfile(written, path)
        else:
            with written.open("rb") as file:
                shutil.copyfileobj(file, sys.stdout.buffer)
