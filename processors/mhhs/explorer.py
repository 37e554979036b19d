"""The Python API's questions: one object over a folder, a store or a stack."""

import warnings
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from decimal import Decimal
from os import PathLike
from pathlib import Path
from typing import Self

import polars as pl

from mhhs.analysis.explain_allocated import explain_allocated
from mhhs.analysis.explain_cell import Cell, explain_cell
from mhhs.analysis.explain_mpan import explain_mpan
from mhhs.analysis.source import RunPattern
from mhhs.arguments import day_of, our_errors, path_of, several, text_of, whole_of
from mhhs.asking.by_mpan import annual_messages, consumption_messages
from mhhs.asking.charging import Charges, as_frames, pricing
from mhhs.asking.comparison import compared, is_run_folder, watt_hours
from mhhs.asking.kept_folder import KeepingWhere
from mhhs.asking.reconciling import reconciled
from mhhs.asking.verdicts import verdicts_of
from mhhs.asking.where import checked_mpan, run_name
from mhhs.errors import InputError
from mhhs.formats.output import flat_table
from mhhs.formats.run_id import RUN_COLUMNS, RunId
from mhhs.reconciliation.outcome import Reconciliation
from mhhs.rules.correction import ILLUSTRATIVE_WEIGHTS
from mhhs.terminal import differences, explanations
from mhhs.terminal.printing import EXACT_KWH_PLACES

_WARNING = "Warning: "
_VERDICTS = pl.Schema({"subject": pl.String(), "passed": pl.Boolean(), "text": pl.String()})


class Explorer:
    """Answers questions as Polars frames. `mhhs.open` makes one.

    Each question sees the folder, store or stack as it is when asked. `day`, `run` and `now` name a run as the
    commands' options do.
    """

    def __init__(self, where: KeepingWhere, notes: list[str], folder: Path | None, results: Path | None) -> None:
        self._where, self._folder, self._results = where, folder, results
        self.notes = notes
        """The remarks on the last question. Its warnings are also issued as Python's."""
        weakref.finalize(self, where.close)

    def explain(
        self,
        mpan: str | int | None = None,
        *,
        day: date | str | None = None,
        run: str | None = None,
        now: bool = False,
        period: int | None = None,
        bm_unit: str | None = None,
        ccc_id: str | int | None = None,
        event: str | None = None,
    ) -> pl.DataFrame:
        """An MPAN's day; or the MPANs behind a `bm_unit`'s figure in a `period`: of a class, or else as allocated."""
        with self._asking("explain"):
            period = None if period is None else whole_of(period, "period")
            named = self._where.as_of(self._folder, *_run(day, run), bool(now))
            if mpan is not None and not (bm_unit or ccc_id or event):
                core = checked_mpan(str(mpan), "mpan")
                with named as as_of:
                    rows = explanations.mpan_day_table(explain_mpan(as_of, core, period))
            elif bm_unit and ccc_id and period is not None and mpan is None:
                cell = Cell(str(bm_unit), str(ccc_id), period, None if event is None else str(event))
                with named as as_of:
                    rows = explanations.contributions_table(explain_cell(as_of, cell))
            elif bm_unit and period is not None and mpan is None and event is None:
                with named as as_of:
                    rows = explanations.allocated_table(figure := explain_allocated(as_of, str(bm_unit), period))
                if figure.has_illustrative_weights:
                    self._where.warn(ILLUSTRATIVE_WEIGHTS.message)
            else:
                raise InputError("give either mpan, or bm_unit and period, with ccc_id unless the figure is allocated.")
            unrounded = [name for name, kind in rows.schema.items() if name.endswith("_kwh") and kind == pl.String]
            return rows.with_columns(pl.col(unrounded).cast(pl.Decimal(38, EXACT_KWH_PLACES)))

    def diff(
        self,
        first: str | PathLike[str],
        second: str | PathLike[str],
        *,
        day: date | str | None = None,
        tolerance: Decimal | str | float = 0,
    ) -> pl.DataFrame:
        """Of two runs, each cell's change by cause. With a volumes file, the cells beyond `tolerance` MWh."""
        with self._asking():
            sides = str(path_of(first, "first")), str(path_of(second, "second"))
            allowed_wh, named_day = watt_hours(str(tolerance), "tolerance"), _run(day, None)[0]
            sides = self._in_results(self._results, sides, named_day) if self._results else sides
            cells, runs = compared(self._where, self._folder, sides, named_day, allowed_wh)
            return differences.movement_table(cells) if runs else differences.differences_table(cells, allowed_wh)

    def audit(self, run: date | str | None = None, *, results: str | PathLike[str] | None = None) -> pl.DataFrame:
        """A row for each run, worked out again: its name as `subject`, whether it `passed`, and the `text` of why."""
        with self._asking("audit"):
            name = str(run) if isinstance(run, date) else _run(None, run)[1]
            earlier = None if results is None else path_of(results, "results")
            if not (verdicts := verdicts_of(self._where, self._folder, name, earlier)):
                raise InputError("there is no run to audit.")
            return pl.DataFrame(verdicts, _VERDICTS, orient="row")

    def consumption(
        self,
        mpans: str | int | Iterable[str | int] | None = None,
        *,
        day: date | str | None = None,
        run: str | None = None,
        now: bool = False,
    ) -> pl.DataFrame:
        """What a run settled for these MPANs, or for all: consumption and losses, by class and period."""
        with self._asking("consumption"):
            wanted = [checked_mpan(str(mpan), "mpans") for mpan in several(mpans)]
            if mpans is not None and not wanted:
                raise InputError("mpans is empty. Leave it out for all.")
            batches = consumption_messages(self._where, self._folder, *_run(day, run), bool(now), wanted)
            return flat_table("mpan_consumption", pl.concat(batches))

    def annual_consumption(self, day: date | str) -> pl.DataFrame:
        """Each energised MPAN's consumption over the 365 days that end with this one."""
        with self._asking("annual_consumption"):
            return flat_table("annual_consumption", pl.concat(annual_messages(self._where, self._folder, day_of(day))))

    def charges(self, first: date | str, last: date | str | None = None, *, run: str | None = None) -> Charges:
        """Imbalance and DUoS charges of these days, by each one's last completed run, or its last of a type."""
        with self._asking("charges"):
            days = day_of(first, "first"), day_of(first if last is None else last, "last")
            with pricing(self._where, self._folder, *days, _run(None, run)[1]) as priced:
                return as_frames(*priced)

    def reconcile(
        self,
        reports: str | PathLike[str] | Iterable[str | PathLike[str]],
        *,
        run: str | None = None,
        tolerance: Decimal | str | float = 0,
        write_tables: str | PathLike[str] | None = None,
    ) -> Reconciliation:
        """Elexon's reports, as files or folders of DIP messages, against our runs."""
        with self._asking("reconcile"):
            paths = [path_of(path, "reports") for path in several(reports)]
            tables_in = None if write_tables is None else path_of(write_tables, "write_tables")
            allowed_wh = watt_hours(str(tolerance), "tolerance")
            return reconciled(self._where, self._folder, paths, _run(None, run)[1], allowed_wh, tables_in)

    def sql(self, query: str, parameters: Sequence[object] | Mapping[str, object] | None = None) -> pl.DataFrame:
        """The answer to one query over the results. `parameters` stand for its `?` marks, or its `$names`."""
        with self._asking():
            return self._answer(text_of(query, "query"), parameters)

    def runs(self) -> pl.DataFrame:
        """A row for each run, with its status and energy."""
        return self.sql("select * from runs")

    def close(self) -> None:
        """Delete what was kept of a folder. It is also deleted when the object is no longer used."""
        self._where.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _answer(self, query: str, parameters: object = None) -> pl.DataFrame:
        from mhhs.sql import InFolder, answered  # DuckDB is slow to import.

        results = self._where.results(self._folder) if self._folder else self._results
        place = InFolder(results) if results else self._where.place()
        if parameters is not None:
            parameters = dict(parameters) if isinstance(parameters, Mapping) else several(parameters)
        with answered(query, place, self._where.warn, parameters=parameters) as pieces:
            return pl.concat(pieces)

    def _in_results(self, results: Path, sides: tuple[str, str], day: str | None) -> tuple[str, str]:
        """With the folder of each run that is named."""
        names = {side: run_name(day, side) for side in sides if not (Path(side).suffix or is_run_folder(side))}
        named_day = next((name.day for name in names.values() if name.day), None)
        completed = self._answer("from runs where digest is not null").select(RUN_COLUMNS).rows()

        def folder_of(name: RunPattern) -> str:
            fitting = [run for row in completed if name._replace(day=name.day or named_day).fits(run := RunId(*row))]
            if len({run.settlement_day for run in fitting}) != 1:
                raise InputError(f"{results} has {'several days with a' if fitting else 'no'} completed run {name}.")
            return str(results / fitting[-1].key)

        first, second = (folder_of(names[side]) if side in names else side for side in sides)
        return first, second

    @contextmanager
    def _asking(self, needs_readings: str | None = None) -> Iterator[None]:
        if needs_readings and self._results:
            raise InputError(
                f"{needs_readings} needs the readings, and {self._results} holds only results. "
                "Open the folder that was settled, or its store."
            )
        self.notes.clear()
        with our_errors():
            yield
        for note in dict.fromkeys(self.notes):
            if note.startswith(_WARNING):
                warnings.warn(note.removeprefix(_WARNING), stacklevel=4)


def _run(day: object, run: object) -> tuple[str | None, str | None]:
    return None if day is None else str(day_of(day)), None if run is None else text_of(run, "run")
