"""SQL over the results of every run, wherever they are kept.

DuckDB is given no file and no network. It asks for a table's rows, with the columns and conditions that it needs, and
they are fetched from the store, the output folder or the stack.
"""

from mhhs.sql.in_folder import InFolder
from mhhs.sql.query import answered

__all__ = ["InFolder", "answered"]
