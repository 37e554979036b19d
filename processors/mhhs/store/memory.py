"""What a store remembers beside its processors' state."""

import hashlib
import re
import uuid

import msgspec

from mhhs.formats.folder.runs import Extent
from mhhs.formats.output.staging import Options
from mhhs.ledger.storage.pieces import PieceIndex
from mhhs.local import EnginePositions
from mhhs.store.database import Database

_KEY = "memory"
_CHECKSUM = re.compile(rb',"sha256":"([0-9a-f]{64})"}\Z')
"""The last item of the JSON, which covers all before it. An earlier release writes none, and ignores it."""


class Memory(msgspec.Struct):
    identity: str = msgspec.field(default_factory=lambda: uuid.uuid4().hex)
    deliveries: int = 0
    positions: EnginePositions = msgspec.field(default_factory=lambda: EnginePositions([0]))
    ledgers: list[PieceIndex] = msgspec.field(default_factory=lambda: [PieceIndex()])
    options: Options = Options()
    has_calendar: bool = False
    extent: Extent = msgspec.field(default_factory=Extent)
    """Of all the readings so far."""

    @staticmethod
    def kept_in(database: Database) -> "Memory":
        data = database.own.get(_KEY) or b""
        recorded = _CHECKSUM.search(data)
        try:
            if recorded and recorded[1] != _checksum(data[: recorded.start()]):
                raise ValueError("it does not match its checksum")
            return msgspec.json.decode(data, type=Memory)
        except (ValueError, msgspec.DecodeError) as error:
            raise database.damaged(f"its list of the ledger's files cannot be read ({error})") from error

    def keep_in(self, database: Database) -> None:
        items = msgspec.json.encode(self).removesuffix(b"}")
        database.own.put(_KEY, b'%b,"sha256":"%b"}' % (items, _checksum(items)))


def _checksum(data: bytes) -> bytes:
    return hashlib.sha256(data).hexdigest().encode()
