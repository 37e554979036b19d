"""A store or a stack, as the commands that look after one see it."""

from pathlib import Path

from mhhs.installations.interface import Installation
from mhhs.streaming.settings import Settings

__all__ = ["Installation", "installation"]


def installation(place: Path | Settings, schema_registry: str | None = None) -> Installation:
    """A store needs the `schema_registry` only to restore the backup of a stack that had one."""
    if isinstance(place, Path):
        from mhhs.installations.store import StoreInstallation

        return StoreInstallation(place, schema_registry)
    from mhhs.installations.stack import StackInstallation  # Kafka's client is slow to import.

    return StackInstallation(place)
