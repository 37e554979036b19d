"""The order in which registrations, readings and runs are played.

Between two runs, what happens to one MPAN has no bearing on another. So only each MPAN's own order is kept there,
and the steps stay large however finely registrations and readings are interleaved. A *turn* is a place in that
order. Its high bits count the runs before it. Its low bits are 0 for registrations with no time of receipt, 2k for
an MPAN's k-th time of registration since the last run, and 2k + 1 for its readings from then to the next.
"""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from mhhs.formats.catalogue import frame_schema
from mhhs.formats.folder.messages import STEP_MESSAGES, message_steps
from mhhs.formats.folder.precedence import registration_clashes
from mhhs.formats.folder.reading_clashes import reading_clashes
from mhhs.formats.folder.spool import TurnSpool
from mhhs.formats.history import CompactStep, Step
from mhhs.rules.registration import ITEMS

_TURNS_BETWEEN_RUNS = 1 << 32
_UNTIMED = 0
_TIMED_REGISTRATIONS, _EARLY_READINGS = _NOT_PLACED = (-1, -2)


class Arrivals:
    """Readings find their turn once `end_registrations` has been called."""

    def __init__(self, run_times: pl.Series, work_dir: Path | None) -> None:
        self._run_times = run_times.drop_nulls().unique().sort()
        self._spool = TurnSpool(work_dir)
        self._changes: pl.DataFrame | None = None
        """The turn of each MPAN's registrations at each time of receipt."""
        self._has_all_registrations = False

    def add_registrations(self, rows: pl.DataFrame) -> None:
        rows = pl.concat([frame_schema("registrations").to_frame(), rows], how="diagonal_relaxed")
        rows = rows.with_columns(pl.col(*ITEMS, "dispute_id").cast(pl.Categorical))  # a third of the size
        self._spool.add(_UNTIMED, rows.filter(pl.col("received_at").is_null()))
        self._spool.add(_TIMED_REGISTRATIONS, rows.filter(pl.col("received_at").is_not_null()))

    def end_registrations(self) -> None:
        changes = []
        for portion in self._spool.portions(_TIMED_REGISTRATIONS):
            rows = portion.with_columns(since=self._last_run(portion["received_at"]))
            rank = pl.col("received_at").rank("dense").over("mpan", "since").cast(pl.Int64)
            rows = rows.with_columns(turn=pl.col("since") + 2 * rank).sort("received_at", maintain_order=True)
            changes.append(rows.select(pl.col("mpan").cast(pl.Int64), "received_at", "turn"))
            self._add_by_turn(rows.drop("since"))
        self._changes = pl.concat(changes).sort("received_at") if changes else None
        self._has_all_registrations = True
        for spans in self._spool.portions(_EARLY_READINGS):
            self.add_readings(spans)
        self._spool.drop(*_NOT_PLACED)

    def add_readings(self, spans: pl.DataFrame) -> None:
        if not self._has_all_registrations:
            self._spool.add(_EARLY_READINGS, spans)
            return
        turns = self._last_run(spans["received_at"])
        if self._changes is not None:
            changed = pl.col("mpan").is_in(self._changes["mpan"].implode()) & pl.col("received_at").is_not_null()
            asking = spans.select("mpan", "received_at", since=turns).with_row_index().filter(changed)
            latest = asking.sort("received_at").join_asof(
                self._changes, on="received_at", by="mpan", check_sortedness=False
            )
            latest = latest.filter(pl.col("turn") > pl.col("since")).sort("index")
            turns = turns.scatter(latest["index"], latest["turn"])
        self._add_by_turn(spans.with_columns(turn=turns + 1))

    def clashes(self, name: str) -> Iterator[pl.DataFrame]:
        """Of readings or of registrations. Rivals have the same MPAN and time of receipt, and so the same turn."""
        is_readings = name == "readings"
        for turn in self._spool.turns():
            for portion in self._spool.portions(turn) if _holds_readings(turn) == is_readings else ():
                yield from reading_clashes(portion) if is_readings else registration_clashes(portion)

    def steps(self, calendar: pl.DataFrame) -> Iterator[Step]:
        """`calendar` is in the order of firing, and its runs that have no time come after all input."""
        fires_before = (self._last_run(calendar["run_at"]) + _TURNS_BETWEEN_RUNS).to_list()
        entries, timed, fired = calendar.select(*frame_schema("calendar")), calendar["run_at"].count(), 0
        for turn in sorted(self._spool.turns()):
            due = sum(first_after <= turn for first_after in fires_before[:timed])
            if due > fired:
                yield Step("calendar", entries[fired:due])
                fired = due
            for portion in self._spool.portions(turn):
                if _holds_readings(turn):
                    yield from message_steps(portion)
                else:
                    for rows in portion.select(*frame_schema("registrations")).iter_slices(STEP_MESSAGES):
                        yield CompactStep("registrations", rows)
        if fired < calendar.height:
            yield Step("calendar", entries[fired:])

    def _last_run(self, times: pl.Series) -> pl.Series:
        """The first turn since the last run before each time. What arrives at a run's instant comes before it."""
        runs_before = self._run_times.search_sorted(times, side="left").cast(pl.Int64)
        return runs_before * times.is_not_null() * _TURNS_BETWEEN_RUNS

    def _add_by_turn(self, rows: pl.DataFrame) -> None:
        for (turn,), part in rows.partition_by("turn", include_key=False, as_dict=True).items():
            self._spool.add(turn, part)


def _holds_readings(turn: int) -> bool:
    return turn % 2 == 1
