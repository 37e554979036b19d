"""SQL over the results of every run, wherever they are kept.

DuckDB is given no file and no network. It asks for a table's rows, with the columns and conditions that it needs, and
they are fetched from the store, the output folder or the stack.
"""

from mhhs.sql.query import Place, answered

__all__ = ["Place", "answered"]
