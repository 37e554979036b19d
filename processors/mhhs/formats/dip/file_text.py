"""A file's JSON as UTF-8, however it was saved."""

import codecs
import mmap
import tempfile
import zlib
from contextlib import suppress
from pathlib import Path

from mhhs.errors import InputError
from mhhs.formats.limits import MAX_UTF16_FILE_BYTES
from mhhs.formats.tables.compressed import GZIP_MARK, unzipped_pieces

_HEAD_BYTES = 65_536
_GZIP_TRAILER_BYTES = 8
_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)

Content = bytes | mmap.mmap


def head_of(path: Path) -> bytes:
    """A gzipped file that is cut short, or fails its checksum, still has one, so that it is refused and not ignored."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(GZIP_MARK):
        with suppress(zlib.error):
            head = zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(head[:-_GZIP_TRAILER_BYTES], _HEAD_BYTES)
    return head.decode("utf-16", "replace").encode() if head.startswith(_UTF16_MARKS) else head


def content_of(path: Path, name: str) -> Content:
    """The file in UTF-8. A large one is mapped, so that it may be larger than memory."""
    with path.open("rb") as file:
        content: Content = file.read(_HEAD_BYTES)
        if len(content) == _HEAD_BYTES:
            content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    if content[:2] not in _UTF16_MARKS:
        return content
    if len(content) > MAX_UTF16_FILE_BYTES:
        raise InputError(f"{name}: JSON of over {MAX_UTF16_FILE_BYTES:,} bytes must be saved as UTF-8, not UTF-16.")
    try:
        return content[:].decode("utf-16").encode()
    except UnicodeError as error:
        raise InputError(f"{name}: it begins as UTF-16, but {error}. Save it as UTF-8.") from None


def unzipped_copy(path: Path, name: str) -> Path:
    """A temporary file, for the caller to remove. Any process can read part of it without unzipping the rest."""
    handle, copy = tempfile.mkstemp(prefix="mhhs-")
    try:
        with open(handle, "wb") as file:
            file.writelines(unzipped_pieces(path, name))
    except BaseException as error:
        Path(copy).unlink()
        if isinstance(error, OSError):
            raise InputError(f"{name}: cannot be unzipped into {tempfile.gettempdir()}: {error.strerror}.") from error
        raise
    return Path(copy)
