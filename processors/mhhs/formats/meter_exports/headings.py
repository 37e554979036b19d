"""What one heading of a meter export says about its column."""

import re
from dataclasses import dataclass

from mhhs.formats.tables.values import WH_PLACES

ROLES = ("meter", "date", "time", "start", "end", "period", "energy", "unit", "quality", "quantity", "total")

_NAMES = {
    "meter": r"(?:import|export)?(?:mpan|mpr|mpxn|msid|meter(?:ing)?point|supplynumber)(?:core|id|no|number|ref\w*)?",
    "site": r"(?:site|meter|location|account|household|customer|lcl)?(?:id|ref|reference|code|name|serial|no|number)?",
    "period": r"(?:settlement)?period(?:no|number|id)?|sp|hh|halfhour",
    "unit": r"units?(?:ofmeasure(?:ment)?)?|uom",
    "quality": r"(?:read(?:ing)?|data|value)(?:type|quality|status|flag)|quality(?:flag|indicator)?|flag|status",
    "quantity": r"(?:measurement)?quantity(?:id)?|direction|importexport|mq",
}
_EDGE_WORDS = {
    "start": {"start", "starts", "starting", "begin", "beginning", "commencing", "from"},
    "end": {"end", "ends", "ending", "ended", "to", "until"},
}
_CLOCK_WORDS = {"utc": {"utc", "gmt"}, "local": {"local", "bst", "london", "settlement"}}
_QUANTITY_WORDS = {"AI": {"import", "ai"}, "AE": {"export", "ae"}}
_STAMP_WORDS = {"datetime", "timestamp", "stamp", "tstp"}
_TIME_WORDS = {*_STAMP_WORDS, "time", "date", "period", "interval", "at", "read", "reading", "of", "settlement", "hh"}
_ENERGY_WORDS = {*WH_PLACES, "consumption", "usage", "energy", "value", "import", "export"}
_FLAG_WORDS = {"flag", "type", "status", "quality", "estimated", "indicator"}
_NOT_ENERGY_WORDS = {
    *_FLAG_WORDS,
    *("varh", "kvarh", "mvarh", "kvar", "kva", "kvah", "reactive", "ri", "re", "kw", "mw", "power", "demand"),
    *("cost", "price", "rate", "charge", "gbp", "pence", "carbon", "co2", "cumulative", "register", "supplier"),
}
_RUN_TOGETHER = r"\b(read|reading|consumption|settlement|period|interval|start|end)(datetime|date|time|start|end)\b"
_CLOCK = r"(\d{1,2}):([0-5]\d)(?::00)?"


@dataclass(frozen=True)
class Heading:
    position: int
    text: str

    @property
    def words(self) -> list[str]:
        text = re.sub(r"(?i)(?<![a-z])([km])[\W_]+(?=w[\W_]*h|var)", r"\1", self.text.replace("kVA", "kva"))
        text = re.sub(r"(?i)(?<![a-z])([km]w)[\W_]+h(?![a-z])", r"\1h", text)
        spaced = re.sub(r"(?i)([km]?(?:wh|varh))", lambda unit: f" {unit[0].lower()} ", text)
        spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", spaced)
        return re.findall("[a-z0-9]+", re.sub(_RUN_TOGETHER, r"\1 \2", spaced.lower()))

    @property
    def role(self) -> str | None:
        """One of `ROLES`, or `site` for an id that is no MPAN."""
        words = set(self.words)
        if not words:
            return None
        for role, pattern in _NAMES.items():
            if re.fullmatch(pattern, "".join(self.words)):
                return role
        plain = words.difference(*_CLOCK_WORDS.values(), {"europe", "uk"})
        for edge, edge_words in _EDGE_WORDS.items():
            if plain & edge_words and plain <= edge_words | _TIME_WORDS:
                return edge
        if words & {"time", *_STAMP_WORDS}:
            return "time"
        if words & {"date", "day"} and not self.unit:
            return "date"
        if "total" in words:
            return "total"
        return "energy" if words & _ENERGY_WORDS and self.may_be_energy else None

    @property
    def may_be_energy(self) -> bool:
        return not _NOT_ENERGY_WORDS.intersection(self.words)

    @property
    def is_flag(self) -> bool:
        return bool(_FLAG_WORDS.intersection(self.words))

    @property
    def unit(self) -> str | None:
        return self._says({unit: {unit} for unit in WH_PLACES})

    @property
    def clock(self) -> str | None:
        return self._says(_CLOCK_WORDS)

    @property
    def edge(self) -> str | None:
        return self._says(_EDGE_WORDS)

    @property
    def quantity(self) -> str | None:
        return self._says(_QUANTITY_WORDS)

    def slot(self) -> "Slot | None":
        """Its place in a row that holds a whole day: `kWh_7`, `[03:30]` or `03:00-03:30`."""
        if found := re.fullmatch(rf"(\D*){_CLOCK} ?(?:-|–|to) ?{_CLOCK}(\D*)", self.text):
            return Slot(self, self._label(found[1], "start", found[6]), True, int(found[2]) * 60 + int(found[3]))
        if found := re.fullmatch(rf"(\D*){_CLOCK}(\D*)", self.text):
            return Slot(self, self._label(found[1], found[4]), True, int(found[2]) * 60 + int(found[3]))
        if found := re.fullmatch(r"(\D*)(\d{1,3})(\D*)", self.text):
            return Slot(self, self._label(found[1], found[3]), False, int(found[2]))
        return None

    def _label(self, *pieces: str) -> "Heading":
        return Heading(0, " ".join(Heading(0, " ".join(pieces)).words))

    def _says(self, meanings: dict[str, set[str]]) -> str | None:
        found = [meaning for meaning, words in meanings.items() if words.intersection(self.words)]
        return found[0] if len(found) == 1 else None


@dataclass(frozen=True)
class Slot:
    heading: Heading
    label: Heading
    """The heading without its number or time, which the other columns of its series share."""
    is_clock: bool
    number: int
    """Minutes after midnight if it is a clock time, and otherwise the period's number."""
