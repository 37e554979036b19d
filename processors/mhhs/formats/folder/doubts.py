"""Rows that can be used, and are probably mistakes."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints
from mhhs.formats.wording import quoted, some
from mhhs.rules.codes import ITEM_ENDED
from mhhs.rules.parameters import Parameters
from mhhs.rules.settlement import DIP_ID_LENGTH

CHECK_DIGIT_WEIGHTS = (3, 5, 7, 13, 17, 19, 23, 29, 31, 37, 41, 43)

_MOST_FILES_TOLD = 10
_PARTICIPANT_ID = re.compile("[A-Z0-9]{4}")
_PARTY_OF_ROLE = {"SUP": "supplier", "LDSO": "distributor"}

# The weighted sum of every group of four digits, for each of the three groups before the check digit.
_GROUP_SUMS = np.reshape(CHECK_DIGIT_WEIGHTS, (3, 4)) @ (np.arange(10_000) // [[1000], [100], [10], [1]] % 10)


def check_digits(first_twelve: Ints) -> Ints:
    groups = (first_twelve // 10**8, first_twelve // 10**4 % 10**4, first_twelve % 10**4)
    total: Ints = np.sum([sums[group] for sums, group in zip(_GROUP_SUMS, groups, strict=True)], axis=0)
    return total % 11 % 10


class WrongCheckDigits:
    """MPANs whose last digit is not the one that the others call for."""

    def __init__(self) -> None:
        self._firsts: dict[int, int] = {}
        """The first in each file."""

    def note(self, rows: pl.DataFrame) -> None:
        mpans = rows["mpan"].cast(pl.Int64).to_numpy() if "mpan" in rows.columns else np.empty(0, np.int64)
        if len(wrong := np.flatnonzero(check_digits(mpans // 10) != mpans % 10)):
            files, firsts = np.unique(rows["file"].to_numpy()[wrong], return_index=True)
            for file, mpan in zip(files.tolist(), mpans[wrong[firsts]].tolist(), strict=True):
                self._firsts.setdefault(file, mpan)

    def warnings(self, files: Sequence[str]) -> Iterator[str]:
        found = sorted(self._firsts.items())
        for file, mpan in found[:_MOST_FILES_TOLD]:
            yield f"{files[file]}: MPANs with a wrong check digit, such as {mpan:013}, were used as written."
        if rest := [files[file] for file, _ in found[_MOST_FILES_TOLD:]]:
            yield f"MPANs with a wrong check digit were also used as written in {some(rest)}."


def periods_beyond_their_day(name: str, rows: pl.DataFrame, parameters: Parameters) -> Iterator[str]:
    if "period" not in rows.columns or rows.is_empty():
        return
    for day, period in rows.group_by("settlement_day").agg(pl.col("period").max()).sort("settlement_day").iter_rows():
        if period > (periods := parameters.day(day).periods):
            yield f"{name} has period {period} for {day}, which has only {periods}. Such rows are never used."
            return


class OddParties:
    """Supplier and distributor ids that are not four letters or digits. Each would be settled as a party of its own."""

    def __init__(self) -> None:
        self._files: dict[tuple[str, str, str], int] = {}
        """The first file that has each table, kind of party and id."""

    def note(self, name: str, rows: pl.DataFrame) -> None:
        for role, party in _PARTY_OF_ROLE.items():
            if name == "participants" or party in rows.columns:
                naming, ids = (rows.filter(role=role), "mpid") if name == "participants" else (rows, party)
                for named in naming[ids].drop_nulls().unique().sort():
                    is_odd = named != ITEM_ENDED and not _PARTICIPANT_ID.fullmatch(named)
                    if is_odd and (name, party, named) not in self._files:
                        self._files[name, party, named] = naming["file"][naming[ids].index_of(named) or 0]

    def warnings(self, participants: pl.DataFrame, files: Sequence[str]) -> Iterator[str]:
        """A registration may name a party by its DIP id. A distributor's that is not listed is a finding of the run."""
        mpids, found = dict(participants.select("dip_id", "mpid").iter_rows()), defaultdict(list)
        for (name, party, odd), file in self._files.items():
            known_as = mpids.get(odd, odd) if name == "registrations" else odd
            is_dip_id = name == "registrations" and known_as.isdigit() and len(known_as) == DIP_ID_LENGTH
            if not _PARTICIPANT_ID.fullmatch(known_as) and not (is_dip_id and party == "distributor"):
                found[name, party].append(f"{quoted(known_as)} in {files[file]}")
        for (_, party), ids in found.items():
            yield f"{party.capitalize()} ids that are not four letters or digits were used as written: {some(ids)}."
