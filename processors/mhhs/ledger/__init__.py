"""The ledger: registration timelines, held values and running aggregates for one partition of the MPANs. Internal."""

from mhhs.ledger.processor import Ledger

__all__ = ["Ledger"]
