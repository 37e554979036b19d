"""A piece: compressed pages end to end, then a directory of them. Its name is the SHA-256 of its bytes."""

import hashlib
import os
import struct
from pathlib import Path
from typing import Annotated

import msgspec

from mhhs import blocks, checked_json, files
from mhhs.blocks import Block
from mhhs.columns.arrays import Ints
from mhhs.errors import DamagedDataError

FORMAT_VERSION = 2
INDEX = "index.json"
REGISTRY = "registry"

_DIRECTORY_LENGTH = struct.Struct("<Q")


class Piece(msgspec.Struct, frozen=True, array_like=True):
    sha256: Annotated[str, msgspec.Meta(pattern="^[0-9a-f]{64}$")]
    size: int


class PieceIndex(msgspec.Struct):
    """For the registry and for each day, its pieces from the oldest. A later piece's page replaces an earlier one's."""

    version: int = FORMAT_VERSION
    sections: dict[Annotated[str, msgspec.Meta(pattern=r"^(registry|\d{4}-\d\d-\d\d)$")], list[Piece]] = {}

    def files(self) -> dict[str, Piece]:
        """By their paths within the folder."""
        return {file_of(section, piece): piece for section, pieces in self.sections.items() for piece in pieces}

    def write(self, folder: Path, durable: bool) -> None:
        files.replace_whole(folder / INDEX, checked_json.encode(self), durable)

    @staticmethod
    def of(text: bytes, where: Path) -> "PieceIndex":
        try:
            files.require_version(checked_json.verified(text), FORMAT_VERSION, str(where))
            return msgspec.json.decode(text, type=PieceIndex)
        except checked_json.UNREADABLE as error:
            raise DamagedDataError(f"{where} is damaged: {error}") from error


class Directory(Block):
    """A row for each page, in the order in which they lie. `series` is a place in `names`."""

    KIND = "piece"
    names: list[str]
    facts: dict[str, str]
    """All of the section's facts as JSON, if this is its latest piece."""
    series: Ints
    number: Ints
    length: Ints


def file_of(section: str, piece: Piece) -> str:
    return f"{section}/{piece.sha256}.piece"


def seal(draft: Path, directory: Directory, folder: Path, section: str, durable: bool) -> Piece:
    """Turn a file of pages into a piece of a section."""
    data = blocks.encode(directory)
    with draft.open("ab+") as file:
        file.write(data + _DIRECTORY_LENGTH.pack(len(data)))
        size = file.tell()
        file.seek(0)
        piece = Piece(hashlib.file_digest(file, "sha256").hexdigest(), size)
        if durable:
            os.fsync(file.fileno())
    (folder / section).mkdir(exist_ok=True)
    draft.replace(folder / file_of(section, piece))
    return piece


def directory_of(path: Path, piece: Piece) -> Directory:
    try:
        with path.open("rb") as file:
            if file.seek(0, os.SEEK_END) != piece.size:
                raise DamagedDataError("it is not of the size that the index gives")
            file.seek(-_DIRECTORY_LENGTH.size, os.SEEK_END)
            (length,) = _DIRECTORY_LENGTH.unpack(file.read())
            file.seek(max(0, piece.size - _DIRECTORY_LENGTH.size - length))
            return blocks.decode(file.read()[: -_DIRECTORY_LENGTH.size], Directory)
    except FileNotFoundError:
        raise DamagedDataError(f"{path} is missing") from None
    except DamagedDataError as error:
        raise DamagedDataError(f"{path} is damaged: {error}") from error
