"""Which column of a meter export holds what, from its header and the user's options."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mhhs.errors import InputError
from mhhs.formats.meter_exports.headings import ROLES, Heading, Slot
from mhhs.formats.tables.table import Table, quoted
from mhhs.rules.codes import PERIOD_MINUTES

DAY_MINUTES = 1440
_FEWEST_SLOTS = 23
_ONE_OF_MANY = ("site", "total")


@dataclass(frozen=True)
class DaySeries:
    """The columns that hold a day's energy, in a file with a row for each day."""

    slots: Sequence[Slot]
    minutes: int
    flags: Mapping[int, Heading]
    """The column of flags for a slot's number, where the file has those."""

    @property
    def label(self) -> Heading:
        return self.slots[0].label

    @property
    def is_clock(self) -> bool:
        return self.slots[0].is_clock

    @property
    def edge(self) -> str | None:
        """Times that run up to the day's last midnight can only be ends. Others may be either."""
        return "end" if self.is_clock and self.slots[-1].number == DAY_MINUTES else self.label.edge


@dataclass(frozen=True)
class Layout:
    columns: Mapping[str, Heading]
    """By role."""
    series: DaySeries | None

    @property
    def energy(self) -> Heading:
        """The words that describe the energy."""
        return self.series.label if self.series else self.columns["energy"]

    @property
    def energy_columns(self) -> list[Heading]:
        return [slot.heading for slot in self.series.slots] if self.series else [self.columns["energy"]]

    @property
    def time_columns(self) -> list[Heading]:
        return [self.columns[role] for role in ("date", "time", "start", "end", "period") if role in self.columns]


def header_likeness(cells: Sequence[str], named: Mapping[str, str]) -> int:
    headings = [Heading(0, cell) for cell in cells[:500] if len(cell) < 100]
    roles = {heading.role for heading in headings} - {None}
    stated = sum(any(_is_named(heading, name) for heading in headings) for name in named.values())
    return len(roles) + 2 * stated if len(cells) > 1 else 0


def find_layout(table: Table, named: Mapping[str, str]) -> Layout:
    headings = [Heading(position, text) for position, text in enumerate(table.header)]
    families = _families(headings)
    series = _day_series(table, families, named.get("energy"))
    in_series = {slot.heading for slots in families for slot in slots}
    others = [heading for heading in headings if heading not in in_series]
    stated = {role: name for role, name in named.items() if not (series and role == "energy")}
    columns = {role: _named(table, others, role, name) for role, name in stated.items() if name}
    found: dict[str, list[Heading]] = defaultdict(list)
    for heading in others:
        if heading.role and heading.role not in stated and heading not in columns.values():
            found[heading.role].append(heading)
    if series:
        found.pop("energy", None)
    for role, candidates in found.items():
        if len(candidates) > 1 and role not in _ONE_OF_MANY:
            names = " and ".join(quoted(heading.text) for heading in candidates[:2])
            raise table.refusal(f"{names} could each be the {role}. Choose with --column {role}=HEADING.")
        columns[role] = candidates[0]
    if not series and "energy" not in columns:
        raise table.refusal(
            f"no column is plainly the energy used in a period, among {', '.join(map(quoted, table.header[:12]))}. "
            "Name it with --column energy=HEADING. Power (kW) and running totals cannot be imported."
        )
    return Layout(columns, series)


def _is_named(heading: Heading, name: str) -> bool:
    return "".join(heading.words) == "".join(Heading(0, name).words)


def _named(table: Table, headings: list[Heading], role: str, name: str) -> Heading:
    if role not in ROLES:
        raise InputError(f"--column: {quoted(role)} is not one of {', '.join(ROLES)}.")
    exact = [heading for heading in headings if heading.text == name]
    found = exact or [heading for heading in headings if _is_named(heading, name)]
    if len(found) != 1:
        raise table.refusal(f"has {len(found) or 'no'} columns headed {quoted(name)}. Check --column {role}.")
    return found[0]


def _families(headings: list[Heading]) -> list[list[Slot]]:
    """Runs of columns, long enough to be a day, whose headings differ only in a number or a time."""
    families: dict[tuple[Heading, bool], list[Slot]] = defaultdict(list)
    for heading in headings:
        if slot := heading.slot():
            families[slot.label, slot.is_clock].append(slot)
    return [slots for slots in families.values() if len(slots) >= _FEWEST_SLOTS]


def _day_series(table: Table, families: list[list[Slot]], name: str | None) -> DaySeries | None:
    if not families:
        return None
    wanted = [
        slots for slots in families if (_is_named(slots[0].heading, name) if name else slots[0].label.may_be_energy)
    ]
    if len(wanted) != 1:
        firsts = ", ".join(quoted(slots[0].heading.text) for slots in families)
        raise table.refusal(
            f"has a day's columns starting at {firsts}, and {'several' if wanted else 'none'} of those could be its "
            "active energy. Give the first heading of the right ones with --column energy=HEADING."
        )
    flags = [slots for slots in families if slots[0].label.is_flag]
    flag_slots = _in_order(flags[0]) if len(flags) == 1 else []
    slots = _in_order(wanted[0])
    return DaySeries(slots, _minutes(table, slots), {slot.number: slot.heading for slot in flag_slots})


def _in_order(slots: list[Slot]) -> list[Slot]:
    """A last column of 00:00 that follows the evening's is the midnight that ends the day."""
    *earlier, last = slots
    if last.is_clock and last.number == 0 and earlier[-1].number > earlier[0].number:
        last = Slot(last.heading, last.label, True, DAY_MINUTES)
    return sorted([*earlier, last], key=lambda slot: slot.number)


def _minutes(table: Table, slots: list[Slot]) -> int:
    numbers = [slot.number for slot in slots]
    for minutes in PERIOD_MINUTES:
        if slots[0].is_clock:
            choices = [range(first, first + DAY_MINUTES, minutes) for first in (0, minutes)]
        else:
            choices = [range(1, hours * 60 // minutes + 1) for hours in (23, 24, 25)]
        if numbers in map(list, choices):
            return minutes
    raise table.refusal(
        f"the {len(slots)} columns from {quoted(slots[0].heading.text)} to {quoted(slots[-1].heading.text)} are not "
        "each period of a day, once. Is one missing or repeated?"
    )
