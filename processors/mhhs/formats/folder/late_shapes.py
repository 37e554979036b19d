"""Load shape messages that were received after a run which would have used them.

They are held back until that run has been made. Any other is played at the start, with the tables.
"""

from collections.abc import Iterator
from datetime import date, datetime

import polars as pl

from mhhs.formats.catalogue import topic
from mhhs.formats.folder.standing import in_play_order
from mhhs.formats.history import Step
from mhhs.formats.wording import some
from mhhs.rules import annual, codes
from mhhs.rules.days import settlement_days
from mhhs.rules.standing import latest

SHAPES = "load_shapes"


class LateShapes:
    def __init__(self, shapes: pl.DataFrame, runs: pl.DataFrame, reference_days: pl.DataFrame) -> None:
        """`shapes` are tagged rows, and `runs` are in the order of firing."""
        self._run_times = runs["run_at"].drop_nulls()
        shapes = shapes.with_columns(runs_before=0, day=None)
        if "received_at" in shapes.columns and len(self._run_times):
            days = pl.Series(settlement_days(shapes["period_end"].dt.epoch("us").to_numpy())).cast(pl.Date)
            first_use = days.replace_strict(
                _first_uses(runs, reference_days), default=None, return_dtype=self._run_times.dtype
            )
            is_late = (shapes["received_at"] > first_use).fill_null(False)
            runs_before = self._run_times.search_sorted(shapes["received_at"], side="left")
            shapes = shapes.with_columns(runs_before=runs_before * is_late, day=days)
        self._shapes = shapes
        self.in_time = in_play_order(SHAPES, shapes.filter(runs_before=0))

    def warnings(self) -> Iterator[str]:
        """A correction that comes late is usual. A first value that does may fail a run."""
        late = self._shapes.filter(pl.col("runs_before") > 0)
        if late.is_empty():
            return
        if (first := late.join(self.in_time, on=topic(SHAPES).same_thing, how="anti", nulls_equal=True)).height:
            days = some([str(day) for day in first["day"].unique().sort()], most=5)
            yield f"Load shapes for {days} were first received after a run that would use them. That run lacks them."

    def among(self, steps: Iterator[Step]) -> Iterator[Step]:
        """The steps, with each late shape straight after the last run that it missed."""
        late, fired = set(self._shapes["runs_before"].unique()) - {0}, 0
        for step in steps:
            if step.name != "calendar" or not late:
                yield step
                continue
            for entry in step.frame.iter_slices(1):
                yield Step(step.name, entry)
                fired += 1
                if fired in late:
                    yield self._after(fired)

    def _after(self, runs: int) -> Step:
        """What now stands for each thing that the new messages are about."""
        thing, new = topic(SHAPES).same_thing, self._shapes.filter(runs_before=runs)
        known = self._shapes.filter(pl.col("runs_before") <= runs, pl.col("day").is_in(new["day"].unique().implode()))
        rivals = known.join(new, on=thing, how="semi", nulls_equal=True, maintain_order="left")
        return Step(SHAPES, latest(in_play_order(SHAPES, rivals), *thing))


def _first_uses(runs: pl.DataFrame, reference_days: pl.DataFrame) -> dict[date, datetime]:
    """When each day's shapes are first used: by its own run, as a reference day, or for annual consumption."""
    references = reference_days.select("settlement_day", "reference_day").rows()
    first: dict[date, datetime] = {}
    for day, run, at in runs.drop_nulls("run_at").select("settlement_day", "run", "run_at").iter_rows():
        its_own = [day, *(reference for of, reference in references if of == day)]
        for used in annual.year_to(day) if run == codes.ANNUAL_CONSUMPTION else its_own:
            first.setdefault(used, at)
    return first
