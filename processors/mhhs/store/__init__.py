"""The third host: the same processors, with their state kept in a folder."""

from mhhs.store.store import Store

__all__ = ["Store"]
