"""Rows that can be used, and are probably mistakes."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints
from mhhs.formats.wording import quoted, some
from mhhs.rules.codes import ITEM_ENDED
from mhhs.rules.parameters import Parameters
from mhhs.rules.settlement import DIP_ID_LENGTH

CHECK_DIGIT_WEIGHTS = (3, 5, 7, 13, 17, 19, 23, 29, 31, 37, 41, 43)

_PARTICIPANT_ID = re.compile("[A-Z0-9]{4}")
_PARTY_OF_ROLE = {"SUP": "supplier", "LDSO": "distributor"}

# The weighted sum of every group of four digits, for each of the three groups before the check digit.
_GROUP_SUMS = np.reshape(CHECK_DIGIT_WEIGHTS, (3, 4)) @ (np.arange(10_000) // [[1000], [100], [10], [1]] % 10)


def check_digits(first_twelve: Ints) -> Ints:
    groups = (first_twelve // 10**8, first_twelve // 10**4 % 10**4, first_twelve % 10**4)
    total: Ints = np.sum([sums[group] for sums, group in zip(_GROUP_SUMS, groups, strict=True)], axis=0)
    return total % 11 % 10


def wrong_check_digit(rows: pl.DataFrame) -> str | None:
    """A warning of the first MPAN whose last digit is not the one that the others call for."""
    mpans = rows["mpan"].cast(pl.Int64).to_numpy() if "mpan" in rows.columns else np.empty(0, np.int64)
    wrong = mpans[check_digits(mpans // 10) != mpans % 10]
    return f"MPANs with a wrong check digit, such as {wrong[0]:013}, were used as written." if len(wrong) else None


def periods_beyond_their_day(name: str, rows: pl.DataFrame, parameters: Parameters) -> Iterator[str]:
    if "period" not in rows.columns:
        return
    for day, period in rows.group_by("settlement_day").agg(pl.col("period").max()).sort("settlement_day").iter_rows():
        if period > (periods := parameters.day(day).periods):
            yield f"{name} has period {period} for {day}, which has only {periods}. Such rows are never used."
            return


class OddParties:
    """Supplier and distributor ids that are not four letters or digits. Each would be settled as a party of its own."""

    def __init__(self) -> None:
        self._files: dict[tuple[str, str, str], str] = {}
        """The first file that has each table, kind of party and id."""

    def note(self, name: str, file: str, rows: pl.DataFrame) -> None:
        for role, party in _PARTY_OF_ROLE.items():
            if name == "participants" or party in rows.columns:
                ids = rows.filter(role=role)["mpid"] if name == "participants" else rows[party]
                for odd in ids.drop_nulls().unique().sort():
                    if odd != ITEM_ENDED and not _PARTICIPANT_ID.fullmatch(odd):
                        self._files.setdefault((name, party, odd), file)

    def warnings(self, participants: pl.DataFrame) -> Iterator[str]:
        """A registration may name a party by its DIP id. A distributor's that is not listed is a finding of the run."""
        mpids, found = dict(participants.select("dip_id", "mpid").iter_rows()), defaultdict(list)
        for (name, party, odd), file in self._files.items():
            known_as = mpids.get(odd, odd) if name == "registrations" else odd
            is_dip_id = name == "registrations" and known_as.isdigit() and len(known_as) == DIP_ID_LENGTH
            if not _PARTICIPANT_ID.fullmatch(known_as) and not (is_dip_id and party == "distributor"):
                found[name, party].append(f"{quoted(known_as)} in {file}")
        for (_, party), ids in found.items():
            yield f"{party.capitalize()} ids that are not four letters or digits were used as written: {some(ids)}."
