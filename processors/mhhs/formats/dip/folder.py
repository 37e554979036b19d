"""The DIP messages of a settlement, as files."""

import hashlib
import os
import re
from pathlib import Path

import polars as pl

from mhhs.formats.dip.outbox import DipMessage, DipOutbox


class DipFolder:
    """Writes `DAY/RUN-N/INTERFACE-RECIPIENT.json`, and rejections at the top. Each file is one JSON array.

    It takes what a `DipOutbox` takes, and needs no closing.
    """

    def __init__(self, path: Path, participants: pl.DataFrame | None = None) -> None:
        self._path = path
        self._outbox = DipOutbox(participants)
        self._begun: set[Path] = set()

    def add(self, name: str, frame: pl.DataFrame) -> None:
        for message in self._outbox.add(name, frame):
            self._write(message)

    def warnings(self) -> list[str]:
        return self._outbox.warnings()

    def _write(self, message: DipMessage) -> None:
        folder = self._path
        if run := message.run:
            folder = folder / run.settlement_day.isoformat() / f"{_name(run.run)}-{run.number}"
        path = folder / f"{message.interface}-{_name(message.recipient)}.json"
        if path in self._begun:
            with path.open("r+b") as file:
                file.seek(-1, os.SEEK_END)
                file.write(b",\n" + message.value[1:])
        else:
            folder.mkdir(parents=True, exist_ok=True)
            path.write_bytes(message.value)
            self._begun.add(path)


def _name(identity: str) -> str:
    """An id of capitals and digits is safe in a file name. Any other is replaced by its digest."""
    is_plain = re.fullmatch("[A-Z0-9]{1,20}", identity)
    return identity if is_plain else hashlib.sha256(identity.encode()).hexdigest()[:24]
