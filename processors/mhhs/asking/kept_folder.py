"""A folder that is asked many questions, and is played again only when it has to be."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

from mhhs.analysis.source import RunPattern, Source
from mhhs.asking.where import Where
from mhhs.settling import settle_folder


class _Last:
    """What was made last, which is kept open until something else is wanted or the folder's files change."""

    def __init__(self) -> None:
        self._resources, self._made = ExitStack(), list[Any]()

    def of(self, folder: Path, key: object, make: Callable[[], AbstractContextManager[Any]]) -> Any:
        stamps = {
            path: (it.st_size, it.st_mtime_ns) for path in folder.rglob("*") if path.is_file() and (it := path.stat())
        }
        if self._made[:2] != [key, stamps]:
            self.close()
            self._made = [key, stamps, self._resources.enter_context(make())]
        return self._made[-1]

    def close(self) -> None:
        self._made = []
        self._resources.close()


@dataclass(frozen=True)
class KeepingWhere(Where):
    """It keeps nothing open in a store or on a stack."""

    _played: _Last = field(default_factory=_Last)
    _settled: _Last = field(default_factory=_Last)

    @contextmanager
    def opened(self, folder: Path | None, day: date | None, wanted: Sequence[RunPattern] = ()) -> Iterator[Source]:
        def afresh() -> AbstractContextManager[Source]:
            return Where.opened(self, folder, day, wanted)

        if folder is None:
            with afresh() as source:
                yield source
        else:
            options = self.reading, self.derive_load_shapes, self.check_clock
            yield self._played.of(folder, (day, list(wanted), options), afresh)

    def results(self, folder: Path) -> Path:
        """An output folder of all its runs."""

        @contextmanager
        def settled() -> Iterator[Path]:
            with tempfile.TemporaryDirectory(prefix="mhhs-") as work, self.progress_bar() as progress:
                self.tell(settle_folder(folder, Path(work, "results"), self.play_options(progress), parquet=True)[1])
                yield Path(work, "results")

        return Path(self._settled.of(folder, None, settled))

    def close(self) -> None:
        self._played.close()
        self._settled.close()
