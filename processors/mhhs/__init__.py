"""An open settlement engine for Great Britain's electricity market.

The names in `__all__` are the public API. Every module beneath is internal, and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from mhhs.errors import InputError, MhhsError, ServiceError, StoredDataError

if TYPE_CHECKING:
    from mhhs.api import Client, Portfolio, PublishedRun, Reading, Settings, SettledRun, Settlement, open, settle

__all__ = [
    "Client",
    "InputError",
    "MhhsError",
    "Portfolio",
    "PublishedRun",
    "Reading",
    "ServiceError",
    "Settings",
    "SettledRun",
    "Settlement",
    "StoredDataError",
    "open",
    "settle",
]


def __getattr__(name: str) -> object:
    """The API is imported on first use, so that the command starts quickly."""
    if name not in __all__:
        raise AttributeError(f"module 'mhhs' has no attribute {name!r}")
    return getattr(import_module("mhhs.api"), name)
