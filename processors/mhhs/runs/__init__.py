"""Runs: the calendar, standing data, demand control events, and the publication of each run. Internal."""

from mhhs.protocol.runs import RunId
from mhhs.runs.calendar import Trigger
from mhhs.runs.processor import Runs
from mhhs.runs.state import MemoryState, State

__all__ = ["MemoryState", "RunId", "Runs", "State", "Trigger"]
