"""D0265 line loss factors: a year of them for one distributor, in up to 18 million lines.

The structure of the whole file is checked. Only the factors of the wanted days are taken out of it.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from datetime import date
from pathlib import Path
from typing import NamedTuple

import polars as pl

from mhhs.errors import InputError
from mhhs.formats.elexon.download import Download
from mhhs.formats.tables import Chunk, TableOptions
from mhhs.formats.tables.compressed import members, start_of
from mhhs.formats.tables.text import line_blocks
from mhhs.formats.wording import quoted

BLOCK_BYTES = 8 << 20

_HEADER = re.compile(rb"\W*ZHD\|[^|]*\|D0265")
_GROUPS = ("DIS", "LLF", "SDT")
"""Each record opens a group within the one before. The factors, in SPL records, lie within all three."""


def open_loss_factors(path: Path, name: str, days: Callable[[], Collection[date]]) -> Iterator["LossFactors"]:
    for member in members(path):
        if member is None and name.lower().endswith(".zip"):
            raise InputError(f"{name}: is a damaged or incomplete zip file. Download it again.")
        if _HEADER.match(start_of(path, member)):
            yield LossFactors(path, f"{name}/{member}" if member else name, member, days)


class LossFactors(Download):
    holds = "line_loss_factors"

    def __init__(self, path: Path, name: str, member: str | None, days: Callable[[], Collection[date]]) -> None:
        super().__init__(path, TableOptions(decimal="point"), name)
        self.header = ["distributor", "llf_id", "settlement_day", "period", "factor"]
        self._member, self._days = member, days
        self.rows_by_day = Counter[date]()
        """Of all the file's days, once it has been read for none."""

    def chunks(self) -> Iterator[Chunk]:
        days, walk, first_line, is_used = self._days(), _GroupWalk(self), 1, False
        for block, share in line_blocks(self, BLOCK_BYTES, self._member):
            lines = pl.read_lines(block, name="text", row_index_name="line", row_index_offset=first_line)
            first_line += lines.height
            records = lines.filter(pl.col("text") != "")
            every = list(walk.stretches(records))
            for stretch in every if not days else ():
                self.rows_by_day[stretch.settlement_day] += stretch.stop - stretch.start
            if stretches := [stretch for stretch in every if stretch.settlement_day in days]:
                is_used = True
                yield _chunk(stretches, records, share, walk.created_at)
        if not walk.has_ended:
            raise self.refusal("has no ZPT record at its end, so it is cut short. Download it again.")
        if days and not is_used and not self.rows_by_day:
            self.warn("has no factors for the days that are settled. Is it another year's file?")


class _Stretch(NamedTuple):
    """Consecutive SPL records, by their places in a block."""

    distributor: str
    llf_id: str
    settlement_day: date
    start: int
    stop: int


def _chunk(stretches: list[_Stretch], records: pl.DataFrame, share: float, created_at: str | None) -> Chunk:
    groups = pl.DataFrame(stretches, orient="row")
    rows = groups.select(pl.exclude("start", "stop"), place=pl.int_ranges("start", "stop")).explode("place")
    factors = records[rows["place"]]
    fields = factors["text"].str.strip_chars_end("| ").str.splitn("|", 3).struct.unnest()
    cells = rows.drop("place").with_columns(period=fields[:, 1], factor=fields[:, 2])
    issued_at = pl.lit(created_at, pl.String).str.to_datetime("%Y%m%d%H%M%S", time_zone="UTC", strict=False)
    cells = cells.with_columns(issued_at=issued_at)
    return Chunk(cells, factors["line"].cast(pl.Int64), share)


class _GroupWalk:
    """Follows the groups through a file. A fault refuses it all, since factors might fall to the wrong id or day."""

    def __init__(self, file: LossFactors) -> None:
        self.has_ended = False
        self.created_at: str | None = None
        self._file = file
        self._open: list[str] = []
        self._records_before = 0

    def stretches(self, records: pl.DataFrame) -> Iterator[_Stretch]:
        """Those of the next block."""
        others = records.with_row_index("place").filter(~pl.col("text").str.starts_with("SPL|"))
        start = 0
        for place, line, text in others.select("place", "line", "text").iter_rows():
            if place > start:
                yield self._stretch(records, start, place)
            self._follow(text, line, self._records_before + place + 1)
            start = place + 1
        if records.height > start:
            yield self._stretch(records, start, records.height)
        self._records_before += records.height

    def _stretch(self, records: pl.DataFrame, start: int, stop: int) -> _Stretch:
        if len(self._open) < len(_GROUPS):
            raise self._out_of_place(records["text"][start], records["line"][start])
        distributor, llf_id, day = self._open
        return _Stretch(distributor, llf_id, date.fromisoformat(day), start, stop)

    def _follow(self, text: str, line: int, count: int) -> None:
        kind, value, *_ = f"{text}|".split("|", 2)
        if self.has_ended:
            raise self._out_of_place(text, line)
        if kind in _GROUPS:
            if (depth := _GROUPS.index(kind)) > len(self._open):
                raise self._out_of_place(text, line)
            if kind == "SDT" and not _is_day(value):
                raise self._file.refusal(f"{quoted(value)} is not a date such as 20260401.", line)
            self._open[depth:] = [value]
        elif kind == "ZPT":
            if value.strip().lstrip("0") != str(count):
                raise self._file.refusal(
                    f"the ZPT record counts {quoted(value)} lines, and the file has {count}. Download it again.", line
                )
            self.has_ended, self._open = True, []
        elif count > 1:
            raise self._file.refusal(f"{quoted(text)} is not a DIS, LLF, SDT, SPL or ZPT record.", line)
        elif created := re.search(r"\|([0-9]{14})(\||$)", text):
            self.created_at = created[1]

    def _out_of_place(self, text: str, line: int) -> InputError:
        if self.has_ended:
            return self._file.refusal(f"{quoted(text)} follows the ZPT record, which ends the file.", line)
        return self._file.refusal(f"{quoted(text)} has no {_GROUPS[len(self._open)]} record above it.", line)


def _is_day(text: str) -> bool:
    try:
        date.fromisoformat(text)
    except ValueError:
        return False
    return text.isdigit()
