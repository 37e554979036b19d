"""The JSON of Elexon's Insights service as a table: `{"data": [...]}`, or the bare array."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

from mhhs.formats.tables import Chunk, Table, TableOptions
from mhhs.formats.tables.table import MOST_COLUMNS, text_chunk
from mhhs.formats.tables.text import utf8_pieces

MOST_BYTES = 256 << 20
_CHUNK_RECORDS = 20_000
_HEADER_RECORDS = 1_000


class _Wrapped(msgspec.Struct):
    data: list[msgspec.Raw]


_BODY = msgspec.json.Decoder(_Wrapped | list[msgspec.Raw])
_RECORD = msgspec.json.Decoder(dict[str, Any], float_hook=str)  # a number's own digits, never a binary float


class JsonTable(Table):
    row_word = "record"

    def __init__(self, path: Path, name: str) -> None:
        super().__init__(path, TableOptions(decimal="point"), name)
        keys = (key for raw in self._records()[:_HEADER_RECORDS] for key in _fields(raw) or ())
        self.header = list(dict.fromkeys(keys))[:MOST_COLUMNS]

    def chunks(self) -> Iterator[Chunk]:
        records = self._records()
        for start in range(0, len(records), _CHUNK_RECORDS):
            numbered = list(enumerate(map(_fields, records[start : start + _CHUNK_RECORDS]), start + 1))
            rows = {number: [_text(fields.get(key)) for key in self.header] for number, fields in numbered if fields}
            broken = [(number, "is not a JSON object with fields.") for number, fields in numbered if not fields]
            yield text_chunk(rows, len(self.header), start / len(records), broken, empty="")

    def _records(self) -> list[msgspec.Raw]:
        text = bytearray()
        for piece, _ in utf8_pieces(self, 8 << 20):
            text += piece
            if len(text) > MOST_BYTES:
                raise self.refusal(f"is more than {MOST_BYTES >> 20} MB of JSON. Download fewer days at a time.")
        try:
            body = _BODY.decode(text)
        except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
            raise self.refusal(
                f"is not whole JSON with a list of records: {error!s:.200}. Download it again."
            ) from None
        return body.data if isinstance(body, _Wrapped) else body


def _fields(record: msgspec.Raw) -> dict[str, Any] | None:
    try:
        return _RECORD.decode(record)
    except (msgspec.DecodeError, RecursionError, UnicodeError):
        return None


def _text(value: object) -> str:
    return "" if value is None else "#JSON!" if isinstance(value, list | dict) else str(value)
