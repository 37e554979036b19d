"""Which MPANs make the difference in each cell, as far as the evidence goes."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints, Mask
from mhhs.columns.period_table import PeriodTable
from mhhs.reconciliation.effects import SAID_DEFAULTED, SAID_REJECTED, UNKNOWN_TO_US, Effects
from mhhs.reconciliation.fingerprints import Fingerprints, Fit

EXACTLY, PARTLY, NOT_FOUND = "explains it exactly", "explains part", "no meter found"

LOOK_UPS, LEAST_LOOK_UPS, MOST_LOOK_UPS = 400_000_000, 1_000_000, 100_000_000
"""What the search for three meters may spend on all cells, and on one."""

_SAID = (SAID_DEFAULTED, SAID_REJECTED)


class Candidate(NamedTuple):
    mpan: str
    case: int
    row: int | None
    """For one that joins the cell: where we have it, among the meters."""
    wh: Ints


@dataclass
class Attribution:
    verdict: str = NOT_FOUND
    suspects: dict[str, list[Candidate]] = field(default_factory=dict)
    """By MPAN, each case that fits."""
    alike: list[str] = field(default_factory=list)
    """MPANs that fit equally, so that none of them can be named."""
    periods: Mask | None = None
    """If the suspect fits in only some."""


@dataclass(frozen=True)
class _Found:
    said: list[Candidate]
    ways: list[list[tuple[list[Candidate], int]]]
    fit: Fit

    def attribution(self, named: set[str]) -> Attribution:
        """Among meters that fit equally, one that another cell or message has `named` is the one."""
        ways = [[(_preferred(alike, count, named), count) for alike, count in way] for way in self.ways]
        sure = [{it.mpan for alike, count in way if len(_mpans(alike)) == count for it in alike} for way in ways]
        every = [it for way in ways for alike, _ in way for it in alike]
        certain = set.intersection(*sure) if sure else set()
        suspects: dict[str, list[Candidate]] = {}
        for candidate in (*self.said, *(it for it in every if it.mpan in certain)):
            suspects.setdefault(candidate.mpan, []).append(candidate)
        alike = sorted(_mpans(every) - certain)
        verdict = NOT_FOUND if not suspects else EXACTLY if self.fit.is_whole and not alike else PARTLY
        return Attribution(verdict, suspects, alike, self.fit.periods)


def attributions(cells: PeriodTable, wanted: Ints, effects: Effects, periods: int) -> dict[int, Attribution]:
    """For these rows of `cells`, whose `wh` and any `count` are Elexon's less ours."""
    look_ups = min(MOST_LOOK_UPS, max(LEAST_LOOK_UPS, LOOK_UPS // max(1, len(wanted))))
    of_cell, of_group = _places(effects.changes.keys["cell"]), _places(effects.strays.keys["gsp_group"])
    nothing = np.zeros(0, np.int64)

    def search(cell: int, among: pl.Expr) -> _Found:
        strays = effects.strays.take(of_group.get(cells.keys["gsp_group"][cell], nothing)).where(pl.col("cell") != cell)
        rows = PeriodTable.concatenated([effects.changes.take(of_cell.get(cell, nothing)), strays]).where(among)
        target = np.concatenate([cells[name][cell] for name in cells.figures])
        return _search(rows.only(*cells.figures), target, periods, look_ups)

    found = {cell: search(cell, pl.col("mpan").is_not_null()) for cell in wanted.tolist()}
    said = effects.strays.keys.filter(case=UNKNOWN_TO_US)["mpan"]
    named = {mpan for each in found.values() for mpan in each.attribution(set()).suspects}.union(said)
    for cell in [cell for cell, each in found.items() if named and not (each.ways or each.said)]:
        found[cell] = search(cell, pl.col("mpan").is_in(named))  # it takes less evidence to choose among a few
    return {cell: each.attribution(named) for cell, each in found.items()}


def _places(values: pl.Series) -> dict[object, Ints]:
    grouped = values.to_frame("value").with_row_index().group_by("value").agg("index")
    return {
        value: places.to_numpy().astype(np.int64)
        for value, places in zip(grouped["value"], grouped["index"], strict=True)
    }


def _search(table: PeriodTable, target: Ints, periods: int, look_ups: int) -> _Found:
    rows, keys = np.hstack(list(table.figures.values()), dtype=np.int64), table.keys
    cases, owners = keys["case"].to_numpy(), keys["mpan"].cast(pl.Int64, strict=False).fill_null(0).to_numpy()

    def candidates(places: Ints, within: Mask | None = None) -> list[Candidate]:
        wh = rows[places, :periods] * (True if within is None else within)
        about = keys[places][["mpan", "case", "row"]].rows()
        return [Candidate(mpan, case, row, own) for (mpan, case, row), own in zip(about, wh, strict=True)]

    def found(said: Ints, others: Ints, fit: Fit) -> _Found:
        ways = [[(candidates(others[alike], fit.periods), count) for alike, count in way] for way in fit.ways]
        return _Found(candidates(said), ways, fit)

    attempts = []
    for said in _what_was_said(cases):
        others = np.flatnonzero(~np.isin(cases, _SAID) & ~np.isin(owners, owners[said]) & rows.any(axis=1))
        rest = target - rows[said].sum(axis=0)
        prints = Fingerprints(rows[others], owners[others], periods)
        if fit := prints.search(rest, look_ups) if rest.any() else Fit([]):
            return found(said, others, fit)
        attempts.append((np.abs(rest).sum(), said, others, rest, prints))
    _, said, others, rest, prints = min(attempts, key=lambda attempt: attempt[0])
    return found(said, others, prints.search_some_periods(rest) or Fit([], is_whole=False))


def _what_was_said(cases: Ints) -> Iterator[Ints]:
    """All of it, then the defaults alone, since a rejected message may have been sent again; and then none."""
    both, defaults = np.flatnonzero(np.isin(cases, _SAID)), np.flatnonzero(cases == SAID_DEFAULTED)
    yield from {len(said): said for said in (both, defaults, defaults[:0])}.values()


def _mpans(candidates: list[Candidate]) -> set[str]:
    return {candidate.mpan for candidate in candidates}


def _preferred(alike: list[Candidate], count: int, named: set[str]) -> list[Candidate]:
    known = [candidate for candidate in alike if candidate.mpan in named]
    return known if len(_mpans(known)) >= count else alike
