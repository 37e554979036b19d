"""An open settlement engine for Great Britain's electricity market.

The public API is `open` and the names in `__all__`. Every module beneath is internal, and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from mhhs.errors import InputError, MhhsError, ServiceError, StoredDataError

if TYPE_CHECKING:
    from mhhs.api import (
        Charges,
        Client,
        Explorer,
        PublishedRun,
        Reading,
        Reconciliation,
        Settings,
        SettledRun,
        Settlement,
        settle,
    )
    from mhhs.api import open as open

__all__ = [
    "Charges",
    "Client",
    "Explorer",
    "InputError",
    "MhhsError",
    "PublishedRun",
    "Reading",
    "Reconciliation",
    "ServiceError",
    "Settings",
    "SettledRun",
    "Settlement",
    "StoredDataError",
    "settle",
]


def __getattr__(name: str) -> object:
    """The API is imported on first use, so that the command starts quickly."""
    if name not in (*__all__, "open"):  # `import *` must not hide the built-in `open`
        raise AttributeError(f"module 'mhhs' has no attribute {name!r}")
    return getattr(import_module("mhhs.api"), name)
