"""Files that must outlive a crash, and say which release wrote them."""

import hashlib
import os
import sys
from pathlib import Path

import msgspec

from mhhs.errors import StoredDataError


class _Versioned(msgspec.Struct):
    version: int


def version_of(document: bytes) -> int:
    return msgspec.json.decode(document, type=_Versioned).version


def require_version(document: bytes, newest: int, what: str) -> None:
    """For JSON with a `version`, whose other fields may differ in a later one."""
    if (version := version_of(document)) > newest:
        raise StoredDataError(
            f"{what} has format version {version}, and this release reads up to {newest}. Upgrade mhhs."
        )


def digest_of(file: Path) -> str:
    with file.open("rb") as source:
        return hashlib.file_digest(source, "sha256").hexdigest()


def flush(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk. Windows cannot do so for a folder."""
    if os.name != "nt" or path.is_file():
        handle = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def start_flush(path: Path) -> None:
    """On Linux, this advice starts to write a file out, and so a later `flush` has little to wait for."""
    if sys.platform == "linux":
        with path.open("rb", buffering=0) as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def replace_whole(path: Path, data: bytes, durable: bool = True) -> None:
    """A reader sees the old bytes or the new."""
    draft = path.with_name(f".{path.name}.new")
    draft.write_bytes(data)
    if durable:
        flush(draft)
    draft.replace(path)
    if durable:
        flush(path.parent)
