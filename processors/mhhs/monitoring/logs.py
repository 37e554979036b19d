"""A worker's log on standard error: lines for people, or one JSON object a line for collectors."""

import logging
from datetime import UTC, datetime

import msgspec

from mhhs.reporting.wording import printable


class _Formatter(logging.Formatter):
    def __init__(self, json: bool, role: str) -> None:
        super().__init__()
        self._json, self._role = json, role

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        message = record.getMessage().encode(errors="backslashreplace").decode()
        failure = {"exception": self.formatException(record.exc_info)} if record.exc_info else {}
        if not self._json:
            return "\n".join([f"{time} {record.levelname} {self._role}: {printable(message)}", *failure.values()])
        entry = {"time": time, "level": record.levelname, "role": self._role, "logger": record.name, "message": message}
        return msgspec.json.encode(entry | failure).decode()


def configure(json: bool, role: str) -> None:
    """Log our own progress, and only the warnings of libraries."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(json, role))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("mhhs").setLevel(logging.INFO)
    logging.captureWarnings(True)
