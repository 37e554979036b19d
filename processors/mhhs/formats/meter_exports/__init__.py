"""Meter exports, a row a period or a row a day, as the readings table of a settlement folder."""

from mhhs.formats.meter_exports.conversion import Imported, convert
from mhhs.formats.meter_exports.options import ImportOptions

__all__ = ["ImportOptions", "Imported", "convert"]
