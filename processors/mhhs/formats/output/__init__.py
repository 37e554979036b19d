"""The output folder of a settlement, and the flat tables that it is made of."""

from mhhs.formats.output.folder import OutputFolder
from mhhs.formats.output.tables import flat_table, kwh, mwh
from mhhs.formats.output.writing import csv_text, write_table

__all__ = ["OutputFolder", "csv_text", "flat_table", "kwh", "mwh", "write_table"]
