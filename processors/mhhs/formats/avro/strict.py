"""Reads one Avro message, and gives the verdict on any that the column reader declined.

fastavro reads a negative union index as the last branch, lets a number outgrow its type and ignores trailing bytes. So
the bytes are first walked against the writer's schema, and fastavro sees only those that are exactly one value.
"""

import io
from typing import Any

import fastavro

from mhhs.formats.avro.schemas import Schema, Type
from mhhs.formats.limits import UnusableMessageError

_WIDTHS = {"null": 0, "float": 4, "double": 8}
_TEXT = Type("string")


def read_one(body: bytes, writer: Schema, reader: Schema) -> Any:
    """The message as the reader's schema has it, with dates and times as numbers."""
    walk = _ByteWalk(body)
    walk.value(writer.type)
    if walk.at < len(body):
        raise UnusableMessageError(f"{len(body) - walk.at} bytes follow the end of the Avro message")
    resolved = None if writer.type == reader.type else reader.parsed
    try:
        return fastavro.schemaless_reader(io.BytesIO(body), writer.physical, resolved)
    except UnicodeDecodeError:
        raise UnusableMessageError("a string in the Avro message is not UTF-8") from None
    except fastavro.read.SchemaResolutionError as error:
        raise UnusableMessageError(f"its schema does not fit ours: {error!s:.200}") from None


class _ByteWalk:
    def __init__(self, body: bytes) -> None:
        self.body = body
        self.at = 0

    def value(self, expected: Type) -> None:
        match expected.kind:
            case "long":
                self._number(64)
            case "int":
                self._number(32)
            case "string" | "bytes":
                self._skip(self._number(64))
            case "record":
                for field in expected.fields:
                    self.value(field.type)
            case "union":
                self.value(expected.members[self._choice(len(expected.members))])
            case "array":
                self._blocks(expected.inner)
            case "map":
                self._blocks(_TEXT, expected.inner)
            case "enum":
                self._choice(expected.size)
            case "boolean":
                self._skip(1)
                self._require(self.body[self.at - 1] <= 1, "a boolean is neither 0 nor 1")
            case kind:
                self._skip(_WIDTHS.get(kind, expected.size))

    def _blocks(self, *item: Type) -> None:
        while count := self._number(64):
            size = self._number(64) if count < 0 else None
            start = self.at
            for done in range(abs(count)):
                for part in item:
                    self.value(part)
                self._require(self.at - start > done, "an array's items take no bytes")
            self._require(size in (None, self.at - start), "an array's block is not of its stated size")

    def _number(self, bits: int) -> int:
        zigzag = 0
        for shift in range(0, bits, 7):
            self._require(self.at < len(self.body), "it is cut short")
            byte = self.body[self.at]
            self.at += 1
            zigzag |= (byte & 0x7F) << shift
            if byte < 0x80:
                break
        self._require(byte < 0x80 and not zigzag >> bits, "a number is too large for its type")
        return (zigzag >> 1) ^ -(zigzag & 1)

    def _choice(self, choices: int) -> int:
        index = self._number(64)
        self._require(0 <= index < choices, "a union or enum has no such branch")
        return index

    def _skip(self, length: int) -> None:
        self._require(length >= 0, "a length is negative")
        self._require(self.at + length <= len(self.body), "it is cut short")
        self.at += length

    def _require(self, holds: bool, otherwise: str) -> None:
        if not holds:
            raise UnusableMessageError(f"not valid Avro at byte {self.at} after the header: {otherwise}")
