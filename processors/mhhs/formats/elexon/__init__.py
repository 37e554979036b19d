"""Elexon's files, as downloaded. Each is known by its content, and is given the columns of one of our tables."""

from collections.abc import Callable, Collection
from datetime import date
from pathlib import Path

from mhhs.formats.elexon.datasets import open_dataset
from mhhs.formats.elexon.download import Download
from mhhs.formats.elexon.loss_factors import open_loss_factors
from mhhs.formats.read_options import ReadOptions

__all__ = ["TABLES", "Download", "open_downloads"]

TABLES = (
    "line_loss_factors",
    "system_prices",
    "demand_control",
    "load_shapes",
    "transmission_losses",
    "correction_factors",
)
"""The tables that Elexon publishes."""


def open_downloads(path: Path, name: str, options: ReadOptions, days: Callable[[], Collection[date]]) -> list[Download]:
    """What a file holds, which is nothing if it is not Elexon's. Loss factors are kept only for `days`."""
    return [*open_loss_factors(path, name, days)] or [*open_dataset(path, name, options)]
