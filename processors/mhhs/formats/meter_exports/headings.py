"""What one heading of a meter export says about its column."""

import re
from dataclasses import dataclass
from functools import cached_property

from mhhs.formats.tables.values import WH_PLACES

TIME_ROLES = ("date", "time", "start", "end", "period")
MARK_ROLES = ("unit", "quality", "quantity", "duration")
ROLES = ("meter", *TIME_ROLES, "energy", *MARK_ROLES, "total")

POWER_UNITS = ("w", "kw", "mw")
NEVER_SETTLED = ("reactive energy", "apparent power", "maximum demand", "something other than electricity")
REACTIVE, APPARENT, PEAK, OTHER = NEVER_SETTLED
UNIT_WORDS = {
    **dict.fromkeys(("varh", "kvarh", "mvarh", "var", "kvar", "mvar", "reactive", "ri", "re", "lag", "lead"), REACTIVE),
    **dict.fromkeys(("va", "kva", "mva", "vah", "kvah", "mvah", "apparent"), APPARENT),
    "gas": OTHER,
    **{unit: unit for unit in (*WH_PLACES, *POWER_UNITS)},
    "watts": "w",
    "kilowatts": "kw",
    "megawatts": "mw",
    **dict.fromkeys(("water", "volts", "voltage", "amps", "cost", "gbp", "co2"), OTHER),
}
"""The first that a text has decides, so that `Reactive (kWh)` is reactive."""
REGISTER_WORDS = {"cumulative", "cum", "accumulated", "register", "running", "odometer", "totaliser", "lifetime"}

_NAMES = {
    "meter": r"(?:import|export)?(?:mpan|mpr|mpxn|msid|meter(?:ing)?point|supplynumber)(?:core|id|no|number|ref\w*)?",
    "site": r"(?:site|meter|location|account|household|customer|lcl)?(?:id|ref|reference|code|name|serial|no|number)?",
    "period": r"(?:settlement)?period(?:no|number|id)?|sp|hh(?:period|no|number)?|halfhour|interval(?:no|number)?|slot",
    "unit": r"units?(?:ofmeasure(?:ment)?)?|uom",
    "quality": r"(?:read(?:ing)?|data|value)(?:type|quality|status|flag)|quality(?:flag|indicator)?|flag|status"
    r"|(?:is)?(?:est|estimated?|actual|missing|substituted|valid)(?:flag|indicator|read(?:ing)?|data)?|(?:data)?marker"
    r"|act(?:ual)?(?:or)?est(?:imated?)?(?:flag|indicator)?|aei",
    "quantity": r"(?:measurement)?quantity(?:id)?|(?:flow|energy)?direction"
    r"|imp(?:ort)?(?:or)?exp(?:ort)?|mq|mqid|isexport|isimport",
    "duration": r"(?:period|interval|reading)?(?:duration|length|granularity|resolution|(?=min|sec))(?:in)?"
    r"(?:min(?:ute)?s?|sec(?:ond)?s?|hours?|hrs?|[msh])?",
}
_EDGE_WORDS = {
    "start": {"start", "starts", "starting", "begin", "beginning", "commencing", "from"},
    "end": {"end", "ends", "ending", "ended", "to", "until"},
}
_CLOCK_WORDS = {"utc": {"utc", "gmt"}, "local": {"local", "bst", "london", "settlement"}}
_QUANTITY_WORDS = {"AI": {"import", "imported", "imp", "ai"}, "AE": {"export", "exported", "exp", "ae"}}
_STAMP_WORDS = {"datetime", "timestamp", "stamp", "tstp"}
_TIME_WORDS = {*_STAMP_WORDS, "time", "date", "period", "interval", "at", "read", "reading", "of", "settlement", "hh"}
_ENERGY_WORDS = {*WH_PLACES, "consumption", "usage", "energy", "value", "import", "export"}
_FLAG_WORDS = {"flag", "type", "status", "quality", "estimated", "indicator", "marker", "est", "missing", "unit", "uom"}
_PAPERWORK_WORDS = {"created", "updated", "modified", "received", "sent", "published", "generated", "report", "zone"}
_NOT_ENERGY_WORDS = {
    *_FLAG_WORDS,
    *("cost", "price", "rate", "charge", "gbp", "pence", "carbon", "co2", "supplier", "max", "maximum", "md", "factor"),
}
_RUN_TOGETHER = r"\b(read|reading|consumption|settlement|period|interval|start|end)(datetime|date|time|start|end)\b"
_UNIT = r"(?i:[km]wh|[km]?varh|kva[rh]?)|(?i:wh|kw)(?![a-z]|[A-Z]{2})|kW|MW(?![A-Z])"
_CLOCK = r"(\d{1,2})[:.h_]?([0-5]\d)(?::00|:59)? ?([ap]m)?"


@dataclass(frozen=True)
class Heading:
    position: int
    text: str

    @cached_property
    def words(self) -> list[str]:
        text = re.sub(r"(?i)(kilo|mega)?[ -]?watt[ -]?hours?", lambda unit: f" {(unit[1] or ' ')[0]}wh", self.text)
        text = re.sub(r"(?i)(?<![a-z])([km])[\W_]+(?=w[\W_]*h|var)", r"\1", text)
        text = re.sub(r"(?i)(?<![a-z])([km]w)[\W_]+h(?![a-z])", r"\1h", text)
        spaced = re.sub(_UNIT, lambda unit: f" {unit[0].lower()} ", text)
        spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", spaced)
        return re.findall("[a-z0-9]+", re.sub(_RUN_TOGETHER, r"\1 \2", spaced.lower()))

    @cached_property
    def role(self) -> str | None:
        """One of `ROLES`, or `site` for an id that is no MPAN."""
        words = set(self.words)
        if not words or words & _PAPERWORK_WORDS:
            return None
        for role, pattern in _NAMES.items():
            if re.fullmatch(pattern, "".join(self.words)):
                return role
        plain = words.difference(*_CLOCK_WORDS.values(), {"europe", "uk"})
        for edge, edge_words in _EDGE_WORDS.items():
            if plain & edge_words and plain <= edge_words | _TIME_WORDS:
                return edge
        if words & {"time", *_STAMP_WORDS} and not self.unit and "use" not in words:
            return "time"
        if words & {"date", "day"} and not self.unit:
            return "date"
        if words & {"total", "totals", "sum"} and not self.is_register:
            return "total"
        return "energy" if (words & _ENERGY_WORDS or self.unit or self.is_power) and self.may_be_energy else None

    @property
    def may_be_energy(self) -> bool:
        return not _NOT_ENERGY_WORDS.intersection(self.words)

    @property
    def is_flag(self) -> bool:
        return bool(_FLAG_WORDS.intersection(self.words))

    @property
    def is_register(self) -> bool:
        return bool(REGISTER_WORDS.intersection(self.words))

    @property
    def is_power(self) -> bool:
        return self.unit in POWER_UNITS if self.unit else bool({"power", "demand"}.intersection(self.words))

    @cached_property
    def unit(self) -> str | None:
        return next((unit for word, unit in UNIT_WORDS.items() if word in self.words), None)

    @property
    def clock(self) -> str | None:
        return self._says(_CLOCK_WORDS)

    @property
    def edge(self) -> str | None:
        return self._says(_EDGE_WORDS)

    @property
    def quantity(self) -> str | None:
        return self._says(_QUANTITY_WORDS)

    def as_period(self) -> "PeriodHeading | None":
        """Its place in a row that holds a whole day: `kWh_7`, `[03:30]`, `3:30 AM` or `03:00-03:30`."""
        if found := re.fullmatch(r"(\D*)(\d{1,4})(\D*)", self.text):
            return PeriodHeading(self, self._label(found[1], found[3]), False, int(found[2]))
        if found := re.fullmatch(rf"(?i)(\D*)(?:\d\d?[ (\[]+)??{_CLOCK}( ?(?:-|–|to) ?{_CLOCK})?(\D*)", self.text):
            before, hour, minute, half, until, *_, after = found.groups()
            hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
            return PeriodHeading(
                self, self._label(before, "start" if until else "", after), True, hours * 60 + int(minute)
            )
        return None

    def _label(self, *pieces: str) -> "Heading":
        return Heading(0, " ".join(Heading(0, " ".join(pieces)).words))

    def _says(self, meanings: dict[str, set[str]]) -> str | None:
        found = [meaning for meaning, words in meanings.items() if words.intersection(self.words)]
        return found[0] if len(found) == 1 else None


@dataclass(frozen=True)
class PeriodHeading:
    """The heading of one period's column, in a row that holds a whole day."""

    heading: Heading
    label: Heading
    """The heading without its number or time, which the other columns of its series share."""
    is_clock: bool
    number: int
    """Minutes after midnight if it is a clock time, and otherwise the period's number."""
