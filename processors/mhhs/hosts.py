"""Opening the host that a user names: a store, or a stack."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mhhs.analysis.source import Host
from mhhs.errors import InputError
from mhhs.streaming.settings import Settings

STORE_VARIABLE = "MHHS_STORE"


def chosen_store(store: Path | None, kafka: str | None) -> Path | None:
    """The store that is meant, if it is not a stack. What is given wins over the environment."""
    if store and kafka:
        raise InputError("give --store or --kafka, not both.")
    if store or kafka or not (variable := os.environ.get(STORE_VARIABLE)):
        return store
    if os.environ.get("MHHS_KAFKA"):
        raise InputError(
            f"both {STORE_VARIABLE} and MHHS_KAFKA are set. Give --store or --kafka to say which is meant."
        )
    return Path(variable)


@contextmanager
def opened(place: Path | Settings) -> Iterator[Host]:
    if isinstance(place, Path):
        from mhhs.store import Store  # Each host is imported only if it is used.

        with Store.reading(place) as store:
            yield store
    else:
        from mhhs.streaming.client.remote import Remote

        yield Remote(place)
