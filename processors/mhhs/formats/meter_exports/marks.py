"""Columns that say what a row or a value is: its unit, direction, quality or length, or that it is missing."""

import re
from collections.abc import Mapping
from contextlib import suppress
from unicodedata import normalize

import polars as pl

from mhhs.errors import InputError
from mhhs.formats.meter_exports.cells import Cells, Complaint
from mhhs.formats.meter_exports.headings import MARK_ROLES, NEVER_SETTLED, PEAK, REGISTER_WORDS, UNIT_WORDS, Heading
from mhhs.formats.meter_exports.layout import Layout, is_lengths
from mhhs.formats.meter_exports.options import ImportOptions
from mhhs.formats.meter_exports.series import Columns
from mhhs.formats.tables.values import WH_PLACES
from mhhs.formats.wording import quoted
from mhhs.rules.codes import FLAGS

Meaning = dict[str, str]
"""What a cell says of each of `_SUBJECTS`."""

_SUBJECTS = ("unit", "quantity", "quality", "minutes", "register")
_MARKS = pl.Schema({**dict.fromkeys(_SUBJECTS, pl.String()), "complaint": pl.Int32(), "doubt": pl.Int32()})
MISSING, DOUBTFUL = "missing", "doubtful"
"""Qualities that are no flag. A mark such as `-` means no reading beside a zero, and is unexplained beside more."""

_WORDS: dict[str, Meaning] = {
    **{word: {"unit": unit} for word, unit in UNIT_WORDS.items() if word != "w"},
    **{word: {"register": "yes"} for word in REGISTER_WORDS},
    **{word: {"quantity": "AI"} for word in ("ai", "import", "imports", "imp", "imported")},
    **{word: {"quantity": "AE"} for word in ("ae", "export", "exports", "exp", "exported")},
    **{word: {"quality": "A"} for word in ("actual", "act", "measured", "valid", "ok", "good")},
    **{word: {"quality": "E"} for word in ("estimate", "estimated", "est")},
    **{word: {"quality": MISSING} for word in ("missing", "unavailable")},
    **{word: {} for word in ("active", "energy", "electricity", "elec", "consumption", "usage", "interval", "hh")},
    **{word: {} for word in ("read", "reading", "data", "meter", "value", "power", "demand", "average", "total")},
}
_NO_READING = r"no ?(reading|read|data|value)s?|not ?(read|available|received)"
_TELLTALE = r"^\D*\b(substitut|interpolat|estimat(e|ed)\b|defaulted|invalid|faulty|missing|generat(ion|ed)$|export$)"
"""Words that must be explained, under any heading."""
_NOT_FLAGS = {
    *("tariff", "class", "fuel", "utility", "gsp", "group", "band", "phase", "postcode", "block", "energisation"),
    *("rate", "commodity", "region", "area", "zone", "connection", "segment", "building", "rating"),
}
_YES, _NO = ("y", "yes", "true", "t", "1", "x", "*"), ("n", "no", "false", "f", "0")
_ANSWERS = {
    "est|estimated?|substituted": ("quality", "E", "A"),
    "actual": ("quality", "A", "E"),
    "missing|gap": ("quality", MISSING, "A"),
    "valid": ("quality", "A", MISSING),
    "export": ("quantity", "AE", "AI"),
    "import": ("quantity", "AI", "AE"),
}
"""For a heading that asks a question, what yes and no mean."""
_ADVICE = {
    "unit": "is not Wh, kWh or MWh. Say what it stands for, as in --flag WORD=kwh or --flag WORD=none",
    "quantity": "is not import (AI), export (AE) or reactive. Say which, as in --flag WORD=AI or --flag WORD=none",
    "duration": "is not a length of time, such as 30 or 30 min. Mend it",
    "quality": "is not a quality flag. Say which it stands for, as in --flag Substituted=E, or --flag WORD=none for no "
    "reading",
}
_DISAGREES = "disagrees with another column. Give --column ignore=HEADING for the wrong one."
_MOST_MARKS = 60


def read_marks(cells: Cells, layout: Layout, options: ImportOptions) -> pl.DataFrame:
    """The marks of each value, a column of energy after another. `complaint` and `doubt` number a `Complaint`."""
    stated = {word.lower(): _stated(meaning) for word, meaning in options.flags.items()}
    count = len(layout.energy.headings)
    blank = pl.Series(dtype=pl.String).clear(count * len(cells.lines))
    marks = _MARKS.to_frame().clear(len(blank))
    for group in (*layout.others, *layout.ignored):
        named = next((role for role in MARK_ROLES if layout.columns.get(role) == group.label), None)
        columns = [cells.written(heading) for heading in group.headings[:count]]
        texts = pl.concat(columns).drop_nulls().unique(maintain_order=True)
        role, meanings = _meanings(cells, group, named, texts, stated)
        if group in layout.ignored:
            meanings = {text: meaning for text, meaning in meanings.items() if _is_not_energy(meaning)}
        if not role or (group in layout.ignored and not meanings):
            continue
        cells.used.update(group.headings)
        stacked = pl.concat([*columns, blank] if group.periods else columns * count).head(len(blank))
        heading = group.label.text or group.headings[0].text
        said = []
        for text, meaning in meanings.items():
            cause = f"{quoted(text)} {_ADVICE[role].replace('WORD', quoted(text))}"
            cause += f"; or give --column ignore={quoted(group.headings[0].text)}."
            number = cells.number_of(Complaint(heading, cause, is_of_unit=role == "unit"))
            doubt = number if meaning == {"quality": DOUBTFUL} else None
            said.append({"text": text, "doubt": doubt, **({"complaint": number} if meaning is None else meaning)})
        known = pl.DataFrame(said, schema={"text": pl.String, **_MARKS})
        new = stacked.to_frame("text").join(known, "text", "left", maintain_order="left").drop("text")
        marks = _combined(marks, new, cells.number_of(Complaint(heading, _DISAGREES)))
    return marks.with_columns(pl.col("minutes").cast(pl.Int64))


def _is_not_energy(meaning: Meaning | None) -> bool:
    """No option overrules a cell that says so."""
    return meaning is not None and ("register" in meaning or meaning.get("unit", "wh") not in WH_PLACES)


def _combined(marks: pl.DataFrame, new: pl.DataFrame, disagreement: int) -> pl.DataFrame:
    """Where two columns speak of one thing, the one that claims less wins, and otherwise they must agree."""
    old = {kind: pl.col(kind) for kind in marks.columns}
    both = marks.hstack(new.rename(lambda kind: f"new {kind}"))
    wins = {
        "unit": pl.col("new unit").is_in(NEVER_SETTLED),
        "quality": (old["quality"] == "A") | pl.col("new quality").is_in([MISSING, DOUBTFUL]),
    }
    is_active = ~old["unit"].is_in(NEVER_SETTLED) & ~wins["unit"]
    clash = pl.any_horizontal(old[kind] != pl.col(f"new {kind}") for kind in ("quantity", "minutes"))
    clash |= is_active & (old["unit"] != pl.col("new unit"))
    return both.select(
        pl.coalesce(pl.when(wins.get(kind, False)).then(f"new {kind}"), kind, f"new {kind}").alias(kind) for kind in old
    ).with_columns(complaint=pl.coalesce("complaint", both.select(pl.when(clash).then(disagreement)).to_series()))


def _meanings(
    cells: Cells, group: Columns, named: str | None, texts: pl.Series, stated: Mapping[str, Meaning]
) -> tuple[str | None, dict[str, Meaning | None]]:
    """The role of a column, if it is one of marks, and what each of its texts means, if that is known."""
    label = group.label
    role = named or (label.role if label.role in MARK_ROLES else None)
    role = role or ("duration" if label.role == "period" and not group.periods else None)
    if not role and len(texts) > _MOST_MARKS:
        return None, {}
    lower = {
        text: normalize("NFKC", text).lower()
        for text in texts
        if text.lower() not in ("null", "nan") or text.lower() in stated
    }
    letters = set(lower.values())
    is_site = label.role == "site" and (label.words != ["code"] or label in cells.used)
    has_flags = not is_site and not _NOT_FLAGS.intersection(label.words)
    is_channel = bool({"channel", "register", "stream", "measure", "measurement", "flow"}.intersection(label.words))
    if not role and has_flags and ("i" in letters or is_channel) and {"i", "e"} >= letters > set():
        role = "quantity"
    if not role and has_flags and len(letters) > 1 and is_lengths(letters):
        role = "duration"
    found = {text: _meaning(word, role, label, has_flags=has_flags) for text, word in lower.items()}
    is_likely = role or group.periods or is_channel or label.is_flag
    for text, word in lower.items():  # a 1 or a Y may be in any column, so --flag reaches it only in a likely one
        is_reached = is_likely or (has_flags and not word.isdigit() and word not in (*_YES, *_NO))
        if word in stated and is_reached and (stated[word] == {"quality": MISSING} or not _is_not_energy(found[text])):
            found[text] = stated[word]
    if role:
        return role, found
    telling = {text: it for text, it in found.items() if it and it != {"quality": DOUBTFUL}}
    has_words = any(text.upper() not in FLAGS for text in telling) and not is_site
    is_mark = bool(telling and (None not in found.values() or has_words or label.is_flag or group.periods))
    is_mark = is_mark or (has_flags and ({"a", "e"} <= letters or any(re.search(_TELLTALE, it) for it in letters)))
    if not is_mark and not (is_channel and len(found) > 1 and not label.unit):
        return None, {}
    kinds = sorted({kind for meaning in telling.values() for kind in meaning}) or [
        "quantity" if is_channel or "generation" in letters else "quality"
    ]
    if "quality" not in kinds:
        found = {text: {} if meaning == {"quality": DOUBTFUL} else meaning for text, meaning in found.items()}
    if "quality" in kinds and not has_words and not group.periods and letters - {"a", "-", *stated}:
        cells.table.warn(f"the codes under {quoted(label.text)} were read as quality flags. See --column ignore.")
    return next((kind for kind in kinds if kind in _ADVICE), "duration"), found


def _meaning(text: str, role: str | None, label: Heading, *, has_flags: bool = True) -> Meaning | None:
    if text in (*_YES, *_NO):
        asked = [answer for pattern, answer in _ANSWERS.items() if any(re.fullmatch(pattern, it) for it in label.words)]
        if len(asked) == 1:
            kind, yes, no = asked[0]
            return {kind: yes if text in _YES else no}
    if role == "quantity" and text in ("i", "e"):
        return {"quantity": f"A{text.upper()}"}
    if role in (None, "quality") and has_flags and text.upper() in FLAGS:
        return {"quality": text.upper()}
    if text in ("-", "--", "–", "?", "m", "n/a", "na", "none"):
        return {"quality": DOUBTFUL} if role in (None, "quality") else {} if text == "-" else None
    if re.fullmatch(_NO_READING, text.replace("_", " ")):
        return {"quality": MISSING}
    if minutes := _minutes(text, label if role == "duration" else None):
        return {"minutes": str(minutes)}
    if (role, text) == ("unit", "w"):
        return {"unit": "w"}
    if re.fullmatch(r"(max(imum)?|peak)\W*(demand|power|kw)\W*(kw)?\W*", text):
        return {"unit": PEAK}
    phrase = Heading(0, text)
    if not phrase.words or any(word not in _WORDS for word in phrase.words):
        if not (phrase.unit and re.search(r"^\D*(kva|varh|reactive|[km]wh|\b[km]w\b)", text)) or "/kwh" in text:
            return None
        return {"unit": phrase.unit} | ({"quantity": phrase.quantity} if phrase.quantity else {})
    meaning = {kind: value for word in phrase.words for kind, value in _WORDS[word].items()}
    if phrase.unit or (phrase.is_power and "active" not in phrase.words):
        meaning["unit"] = phrase.unit or "power"
    return meaning


def _minutes(text: str, label: Heading | None) -> int | None:
    """A bare number or a time is a length only under a heading that says so, which is then `label`."""
    if named := re.fullmatch(r"(half|quarter)?[ _-]?hour(?:ly)?", text):
        return {"half": 30, "quarter": 15, None: 60}[named[1]]
    if label and (clock := re.fullmatch(r"(\d\d?):(\d\d)(:00)?", text)):
        return int(clock[1]) * 60 + int(clock[2])
    found = re.fullmatch(r"(pt)?([\d.]{1,7})[ -]?(m|min(?:ute)?s?|s|sec(?:ond)?s?|h|hrs?|hours?)?", text)
    if found and (label or found[1] or len(found[3] or "") > 1):
        unit = found[3] or (label.words[-1] if label and label.words else "m")
        unit = "s" if text in ("900", "1800", "3600") else unit
        with suppress(ValueError):
            minutes = float(found[2]) * {"s": 1 / 60, "h": 60}.get(unit[0], 1)
            return round(minutes) if abs(minutes - round(minutes)) < 1e-6 and minutes <= 1440 else None
    return None


def _stated(text: str) -> Meaning:
    meaning = (
        {"quality": MISSING} if text.lower() in ("", "none") else _meaning(text.lower(), "quality", Heading(0, ""))
    )
    if not meaning or meaning == {"quality": DOUBTFUL}:
        raise InputError(f"--flag: {quoted(text)} is not a quality flag such as A, E or E2; none; AI or AE; or a unit.")
    return meaning
