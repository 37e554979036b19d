"""Intake: checks what a message alone can show, and routes it to the ledger partition of its MPAN. Internal."""

from mhhs.intake.processor import Intake

__all__ = ["Intake"]
