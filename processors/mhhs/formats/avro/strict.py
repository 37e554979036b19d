"""Reads one Avro message, and gives the verdict on any that the column reader declined.

fastavro will not do: it reads a negative union index as the last branch, lets a number outgrow its type and ignores
trailing bytes. As Avro says, only the branches that a message holds have to fit our schema.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

from mhhs.formats.avro.resolution import in_microseconds, mismatch
from mhhs.formats.avro.schemas import Schema, Type
from mhhs.formats.limits import UnusableMessageError

_Read = Callable[["_Bytes"], Any]

_WIDTHS = {"null": 0, "float": 4, "double": 8}


def read_one(body: bytes, writer: Schema, reader: Schema) -> Any:
    """The message as the reader's schema has it, with dates and times as numbers."""
    source = _Bytes(body)
    message = _message_reader(writer, reader)(source)
    if source.at < len(body):
        raise UnusableMessageError(f"{len(body) - source.at} bytes follow the end of the Avro message")
    return message


@lru_cache(256)
def _message_reader(writer: Schema, reader: Schema) -> _Read:
    return _reader(writer.type, reader.type, "the message")


def _reader(writer: Type, reader: Type | None, place: str) -> _Read:
    """With no type of ours, the value is only checked and passed over."""
    if writer.kind == "union":
        branches = [_reader(branch, reader, place) for branch in writer.members]
        return lambda source: branches[source.choice(len(branches))](source)
    if reader and reader.kind == "union":
        reader = None if writer.kind == "null" else reader.inner
    if reader and (reason := mismatch(reader, writer, place)):
        return partial(_refuse, reason)
    match writer.kind:
        case "record":
            return _record_reader(writer, reader)
        case "array":
            return partial(_Bytes.items, item=_reader(writer.inner, reader and reader.inner, place))
        case "map":
            entry = _reader(writer.inner, None, place)
            return partial(_Bytes.items, item=lambda source: (source.raw(), entry(source)))
        case "string" | "bytes":
            return _Bytes.text if reader and reader.kind == "string" else _Bytes.raw
        case "long":
            return (lambda source: int(in_microseconds(source.number(), writer))) if writer.name else _Bytes.number
        case "int":
            return lambda source: source.number(32)
        case "enum":
            return lambda source: source.choice(writer.size)
        case "boolean":
            return _Bytes.boolean
    width = _WIDTHS.get(writer.kind, writer.size)
    return lambda source: source.take(width) or None


def _record_reader(writer: Type, reader: Type | None) -> _Read:
    wanted = {field.name: field for field in (reader.fields if reader else ())}
    fields = [
        (f.name, _reader(f.type, wanted[f.name].type if f.name in wanted else None, f"the field {f.name}"))
        for f in writer.fields
    ]

    def record(source: _Bytes) -> dict[str, Any]:
        written = {name: read(source) for name, read in fields}
        return {name: written.get(name, field.default) for name, field in wanted.items()}

    return record


def _refuse(reason: str, _: "_Bytes") -> None:
    raise UnusableMessageError(f"it does not fit our schema: {reason}")


class _Bytes:
    def __init__(self, body: bytes) -> None:
        self.body = body
        self.at = 0

    def items(self, item: _Read) -> list[Any]:
        found = []
        while count := self.number():
            size = self.number() if count < 0 else None
            start = self.at
            for done in range(abs(count)):
                found.append(item(self))
                self._require(self.at - start > done, "an array's items take no bytes")
            self._require(size in (None, self.at - start), "an array's block is not of its stated size")
        return found

    def raw(self) -> bytes:
        return self.take(self.number())

    def text(self) -> str:
        try:
            return self.raw().decode()
        except UnicodeDecodeError:
            raise UnusableMessageError("a string in the Avro message is not UTF-8") from None

    def boolean(self) -> bool:
        (byte,) = self.take(1)
        self._require(byte <= 1, "a boolean is neither 0 nor 1")
        return byte == 1

    def number(self, bits: int = 64) -> int:
        if self.at < len(self.body) and (byte := self.body[self.at]) < 0x80:
            self.at += 1
            return (byte >> 1) ^ -(byte & 1)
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

    def choice(self, choices: int) -> int:
        index = self.number()
        self._require(0 <= index < choices, "a union or enum has no such branch")
        return index

    def take(self, length: int) -> bytes:
        self._require(length >= 0, "a length is negative")
        self._require(self.at + length <= len(self.body), "it is cut short")
        self.at += length
        return self.body[self.at - length : self.at]

    def _require(self, holds: bool, otherwise: str) -> None:
        if not holds:
            raise UnusableMessageError(f"not valid Avro at byte {self.at} after the header: {otherwise}")
