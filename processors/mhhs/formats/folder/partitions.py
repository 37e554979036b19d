"""Which of a table's columns the names of its folders give, as in `readings/quality=A/1.parquet`."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from mhhs.formats.folder.layout import columns_meant
from mhhs.formats.tables import Table
from mhhs.formats.tables.partition import Cell, Partition, named_cells
from mhhs.formats.wording import quoted, some


def cells_in_name(table: str, file: str) -> list[Cell]:
    """What the folders of a file, such as `readings/quality=A/1.csv`, say of its table's columns."""
    return [cell for cell in named_cells(file) if columns_meant(table, [cell[0]])]


def with_partitions(name: str, table: Table) -> Table:
    """Where the file has a column itself, that is used."""
    own = columns_meant(name, table.header)
    cells = [cell for cell in cells_in_name(name, table.name) if not columns_meant(name, [cell[0]]) & own]
    return Partition(table, cells) if cells else table


def ignored_partitions(files: Iterable[tuple[str, str]]) -> Iterator[str]:
    """One warning for each table. It is given each file's table and name."""
    unknown = defaultdict[str, set[str]](set)
    for table, file in files:
        for heading, _ in {*named_cells(file)} - {*cells_in_name(table, file)}:
            unknown[table].add(quoted(heading))
    for table, headings in unknown.items():
        yield f"{table}: unknown columns in the names of its folders were ignored: {some(sorted(headings))}."
