"""Splitting a file into cells goes on in one thread while the cells are read in another."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from mhhs.errors import InputError
from mhhs.formats.folder.even_stretches import AnyStretches
from mhhs.formats.tables import Chunk
from mhhs.threads import Ahead, ahead

CHUNK_ROWS = 750_000
CHUNK_BROKEN_ROWS = 10_000
AHEAD_BYTES = 32 << 20

Part = TypeVar("Part", bound=Chunk)


def large_chunks(chunks: Iterator[Part], joined: Callable[[list[Part]], Part]) -> Iterator[Part]:
    """Chunks joined, so that the fixed cost of reading each column is paid seldom."""
    return ahead(map(joined, _gathered(chunks)))


def _gathered(chunks: Iterator[Part]) -> Iterator[list[Part]]:
    """The rows before a refusal are given first, so that their own faults are told with it."""
    parts: list[Part] = []
    refusal = None
    try:
        for chunk in chunks:
            parts.append(chunk)
            rows, broken = sum(part.cells.height for part in parts), sum(len(part.broken) for part in parts)
            if rows >= CHUNK_ROWS or broken >= CHUNK_BROKEN_ROWS:
                yield parts
                parts = []
    except InputError as error:
        refusal = error
    if parts:
        yield parts
    if refusal:
        raise refusal


class FilesAhead:
    """Goes through files of readings from now on. They are known by their numbers, and must be asked for in order."""

    def __init__(self, files: Iterable[tuple[int, Iterator[AnyStretches]]]) -> None:
        found = ((number, it) for number, chunks in files for it in _then_any_refusal(chunks))
        self._found = Ahead(found, AHEAD_BYTES, lambda it: 0 if isinstance(it[1], InputError) else it[1].size_bytes)
        self._next: tuple[int, AnyStretches | InputError] | None = None

    def of(self, number: int) -> Iterator[AnyStretches] | None:
        """None if that file gave nothing."""
        return self._chunks(number) if self._comes_next(number) else None

    def close(self) -> None:
        self._found.close()

    def _comes_next(self, number: int) -> bool:
        """Whatever is left of an earlier file is passed over."""
        if self._next is None or self._next[0] < number:
            self._next = next((it for it in self._found if it[0] >= number), None)
        return self._next is not None and self._next[0] == number

    def _chunks(self, number: int) -> Iterator[AnyStretches]:
        while self._comes_next(number) and self._next:
            (_, found), self._next = self._next, None
            if isinstance(found, InputError):
                raise found
            yield found


def _then_any_refusal(chunks: Iterator[AnyStretches]) -> Iterator[AnyStretches | InputError]:
    try:
        yield from chunks
    except InputError as error:
        yield error
