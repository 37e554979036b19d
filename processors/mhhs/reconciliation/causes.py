"""What each suspect's part in the differences says of how Elexon settled it."""

from collections import defaultdict

import polars as pl

from mhhs.protocol.questions import OtherWays
from mhhs.reconciliation.attribution import Attribution, Candidate
from mhhs.reconciliation.effects import JOINS, LEAVES, SAID_DEFAULTED, SAID_REJECTED, UNKNOWN_TO_US

_TEXTS = {
    LEAVES: "lacks it here",
    OtherWays.WITH_NOTHING: "defaulted it",
    OtherWays.WITHOUT_THE_FIRST: "lacks its first message",
    SAID_DEFAULTED: "defaulted it, as its IF-013 says",
    SAID_REJECTED: "rejected its readings, as its IF-014 says",
    UNKNOWN_TO_US: "defaulted it, as its IF-013 says, and we do not settle it",
}
_WORDS = {
    "supplier": "supplier",
    "bm_unit": "BM Unit",
    "distributor": "distributor",
    "duos_tariff": "tariff",
    **dict.fromkeys(("ccc_id", "market_segment", "connection_type", "quantity"), "class"),
}


def causes(found: dict[int, Attribution], cells: pl.DataFrame, meters: pl.DataFrame) -> dict[tuple[int, str], str]:
    """By cell and MPAN. `meters` has the same keys as `cells`, and whether each row is `settled`."""
    parts = defaultdict[str, dict[int, list[Candidate]]](dict)
    for cell, attribution in found.items():
        for mpan, candidates in attribution.suspects.items():
            parts[mpan][cell] = candidates
    said = {}
    for mpan, own in parts.items():
        cases = {cell: {candidate.case for candidate in candidates} for cell, candidates in own.items()}
        common = set.intersection(*cases.values()) - {LEAVES, JOINS} if len(own) > 1 else set()
        joined = next(((cell, it) for cell, each in own.items() for it in each if it.case == JOINS), None)
        for cell in own:
            if joined and not common and (cell == joined[0] or LEAVES in cases[cell]) and joined[1].row is not None:
                said[cell, mpan] = _moved(meters.row(joined[1].row, named=True), cells.row(joined[0], named=True))
            else:
                said[cell, mpan] = "Elexon " + ", or ".join(dict.fromkeys(map(_text, sorted(common or cases[cell]))))
    return said


def _text(case: int) -> str:
    return _TEXTS.get(case, "has it here" if case == JOINS else "holds it at an earlier revision")


def _moved(ours: dict[str, object], theirs: dict[str, object]) -> str:
    if not ours["settled"]:
        return "Elexon settled it, and we did not"
    word = next((word for key, word in _WORDS.items() if key in theirs and ours[key] != theirs[key]), "GSP group")
    keys = [key for key, own in _WORDS.items() if own == word and theirs.get(key)]
    before, after = ("/".join(str(side[key]) for key in keys) for side in (ours, theirs))
    return f"Elexon has it under another {word}" + f": {after}, where we have {before}" * bool(keys)
