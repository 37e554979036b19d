"""A folder's runs, kept while it is played so that they can be read as a store's or a stack's are."""

import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Self

import polars as pl

from mhhs import blocks
from mhhs.analysis.source import Source
from mhhs.blocks import Block, Output
from mhhs.formats.run_id import RunId, by_run
from mhhs.pricing.figures import REPORTS


class _Batch(Block):
    KIND = "batch"
    messages: pl.DataFrame


class KeptRuns:
    """Only the reports that are priced, in a temporary file."""

    def __init__(self, source: Callable[[], Source]) -> None:
        self.source = source
        self._batches = defaultdict[RunId, list[tuple[str, int, int]]](list)

    def __enter__(self) -> Self:
        self._file = tempfile.TemporaryFile(prefix="mhhs-")
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add(self, name: str, frame: pl.DataFrame) -> None:
        for run, messages in by_run(frame).items() if name in (*REPORTS, "manifests") else ():
            start = self._file.seek(0, 2)
            self._batches[run].append((name, start, self._file.write(blocks.encode(_Batch(messages)))))

    def published(self, wanted: Callable[[RunId], bool], *names: str) -> Iterator[Output]:
        for run in filter(wanted, self._batches):
            for name, start, length in self._batches[run]:
                if name in (*(names or REPORTS), "manifests"):
                    self._file.seek(start)
                    yield name, blocks.decode(self._file.read(length), _Batch).messages
