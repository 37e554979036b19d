"""A file's bytes, whether it is plain, gzipped or a member of a zip file."""

import gzip
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple, cast

from mhhs.errors import InputError
from mhhs.formats.tables.table import Table

MOST_EXPANSION = 300
"""How many times its own size a file may unzip to. Real readings reach about 10, and loss factors about 90."""
ALWAYS_UNZIPPED_BYTES = 64 << 20
MOST_MEMBERS = 100

GZIP_MARK = b"\x1f\x8b"

_START_BYTES = 4096
_LOOK_AHEAD_BYTES = 1 << 16
_PIECE_BYTES = 1 << 20
_DAMAGE = (EOFError, OSError, RuntimeError, ValueError, zlib.error, zipfile.BadZipFile)


class _NamedFile(NamedTuple):
    path: Path
    name: str

    def refusal(self, cause: str) -> InputError:
        return InputError(f"{self.name}: {cause}")


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(GZIP_MARK)) == GZIP_MARK


def members(path: Path) -> list[str] | list[None]:
    """The first files in a zip file, if they are stored or deflated. Any other file is its own one member, None."""
    with suppress(*_DAMAGE), zipfile.ZipFile(path) as archive:
        usual = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # the other methods cannot be unzipped a piece at a time
        return sorted(member.filename for member in archive.infolist()[:MOST_MEMBERS] if member.compress_type in usual)
    return [None]


def start_of(path: Path, member: str | None = None) -> bytes:
    """Enough to tell a file's format by, without the zero bytes of UTF-16, or nothing if it cannot be read."""
    with suppress(*_DAMAGE), path.open("rb") as file:
        return _unzipped(file, member).read(_START_BYTES).replace(b"\0", b"")
    return b""


def pieces(table: Table | _NamedFile, size: int, member: str | None = None) -> Iterator[tuple[bytes, float]]:
    """Pieces of about `size` bytes, each with the share of the file that has been read."""
    stored_bytes = max(1, table.path.stat().st_size)
    with table.path.open("rb") as file:
        try:
            stream = _unzipped(file, member)
            while piece := stream.read(size + _to_line_end(file, size) if stream is file else size):
                if stream.tell() > max(ALWAYS_UNZIPPED_BYTES, MOST_EXPANSION * file.tell()):
                    raise table.refusal(f"unzips to more than {MOST_EXPANSION} times its size. Unzip it first.")
                yield piece, file.tell() / stored_bytes
        except _DAMAGE as error:
            raise table.refusal(f"is damaged or incomplete ({error}). Copy it again.") from None


def unzipped_pieces(path: Path, name: str) -> Iterator[bytes]:
    """Of any file, with a table's limits and refusals."""
    return (piece for piece, _ in pieces(_NamedFile(path, name), _PIECE_BYTES))


def _unzipped(file: IO[bytes], member: str | None) -> IO[bytes]:
    if member is not None:
        return zipfile.ZipFile(file).open(member)
    is_gzip = file.read(len(GZIP_MARK)) == GZIP_MARK
    file.seek(0)
    return cast("IO[bytes]", gzip.GzipFile(fileobj=file)) if is_gzip else file


def _to_line_end(file: IO[bytes], offset: int) -> int:
    """Looking ahead for a line's end saves copying each piece to cut it there."""
    start = file.tell()
    file.seek(start + offset)
    length = len(file.readline(_LOOK_AHEAD_BYTES))
    file.seek(start)
    return length
