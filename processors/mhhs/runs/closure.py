"""Standing data may change after RF, so that a failed run can be mended. Each change is a finding."""

import hashlib
from datetime import date

import numpy as np
import polars as pl

from mhhs.blocks import Block, Facts
from mhhs.columns.arrays import dropping
from mhhs.protocol.runs import RunId
from mhhs.rules.closure import closes_its_day
from mhhs.rules.findings import Finding
from mhhs.rules.standing import FACTOR_OF, Standing, factor_rows
from mhhs.runs.state import StoredBlocks

_FACTORS = "line_loss_factors"
_BY_ID = "by id: "
"""Begins the fingerprint of loss factors. Up to version 2 of blocks it was that of their rows, which is slower."""


class _Closure(Block):
    KIND = "closed"
    fingerprints: Facts
    """Of each table that the day's first RF run used."""


class Closures:
    def __init__(self, stored: StoredBlocks) -> None:
        self._stored = stored

    def days(self) -> set[date]:
        return {date.fromisoformat(key.removeprefix("closed/")) for key in self._stored.state.keys("closed/")}

    def changes(self, run: RunId, standing: Standing) -> list[Finding]:
        """Also notes what the run uses, if it is the one that closes its day."""
        closure = self._stored.get(f"closed/{run.settlement_day}", _Closure)
        if closure is None and not closes_its_day(run.run):
            return []
        is_by_id = closure is None or closure.fingerprints[_FACTORS].startswith(_BY_ID)
        now = {name: _fingerprint(rows) for name, rows in standing.tables.items() if name != _FACTORS}
        now[_FACTORS] = _of_factors(standing[_FACTORS]) if is_by_id else _fingerprint(factor_rows(standing[_FACTORS]))
        now |= {"parameters": str(standing.day.minutes), "events": repr(standing.events)}
        if closure is None:
            self._stored.put(f"closed/{run.settlement_day}", _Closure(now))
            return []
        # Release 0.1 knew fewer tables. One that it did not know was empty.
        unknown = standing.tables.keys() - closure.fingerprints.keys()
        then = closure.fingerprints | {name: _fingerprint(standing[name].clear()) for name in unknown}
        changed = (name for name in now if then.get(name) != now[name])
        message = "This standing data differs from what the day's first RF run used."
        return [Finding("standing_data_changed", name, message) for name in changed]


def _fingerprint(rows: pl.DataFrame) -> str:
    """The same for the same rows in any order. A shape's flag moves no figure, and so is left out."""
    rows = dropping(rows, "shape_flag")
    text = rows[rows.to_struct().arg_sort()].write_csv() if len(rows) else ",".join(rows.columns) + "\n"
    return hashlib.sha256(text.encode()).hexdigest()


def _of_factors(by_id: pl.DataFrame) -> str:
    ids = by_id.sort(FACTOR_OF)
    factors = np.ascontiguousarray(ids["billionths"].to_numpy(), "<i8")
    return _BY_ID + hashlib.sha256(dropping(ids, "billionths").write_csv().encode() + factors.tobytes()).hexdigest()
