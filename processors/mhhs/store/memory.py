"""What a store remembers beside its processors' state."""

import uuid

import msgspec

from mhhs import checked_json
from mhhs.formats.folder.runs import Extent
from mhhs.formats.output.staging import Options
from mhhs.ledger.storage.pieces import PieceIndex
from mhhs.local import EnginePositions
from mhhs.store.database import Database

MEMORY_KEY = "memory"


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
        try:
            return msgspec.json.decode(checked_json.verified(database.own.get(MEMORY_KEY) or b""), type=Memory)
        except checked_json.UNREADABLE as error:
            raise database.damaged(f"its list of the ledger's files cannot be read ({error})") from error

    def keep_in(self, database: Database) -> None:
        database.own.put(MEMORY_KEY, checked_json.encode(self))
