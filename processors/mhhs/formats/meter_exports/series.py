"""The columns of a row that holds a whole day."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mhhs.formats.meter_exports.headings import Heading, Slot
from mhhs.rules.codes import PERIOD_MINUTES

DAY_MINUTES = 1440
FEWEST_SLOTS = 23
_SPARE = r"(?i)\b(dst|extra|spare|clock change|long day)(\b|_|\d)|^\W*(24:[0-5][1-9]|24:[1-5]0|25:00)"


@dataclass(frozen=True)
class Columns:
    """Columns that hold the same thing: one for each period of a day, or just one that serves its whole row."""

    label: Heading
    """The words that they share."""
    headings: Sequence[Heading]
    """In the order of `slots`, and then any spare ones for autumn's extra hour."""
    slots: Sequence[Slot] = ()

    @classmethod
    def lone(cls, heading: Heading) -> "Columns":
        return cls(heading, [heading])

    @property
    def position(self) -> int:
        return min(heading.position for heading in self.headings)

    @property
    def is_clock(self) -> bool:
        return self.slots[0].is_clock

    @property
    def spare(self) -> Sequence[Heading]:
        return self.headings[len(self.slots) :]

    @property
    def repeats_in_place(self) -> bool:
        return self.spare[0].position < self.slots[-1].heading.position

    @property
    def edge(self) -> str | None:
        """Times that run up to the day's last midnight can only be ends. Others may be either."""
        return "end" if self.is_clock and self.slots[-1].number == DAY_MINUTES else self.label.edge

    @property
    def minutes(self) -> int:
        """Zero unless the slots are each period of a day, once."""
        numbers = [slot.number for slot in self.slots]
        for minutes in PERIOD_MINUTES:
            if self.is_clock:
                choices = [range(first, first + DAY_MINUTES, minutes) for first in (0, minutes)]
            else:
                choices = [range(1, hours * 60 // minutes + 1) for hours in (23, 24, 25)]
            if numbers in map(list, choices):
                return minutes
        return 0


def day_columns(headings: Sequence[Heading]) -> list[Columns]:
    """Runs of columns, long enough to be a day, whose headings differ only in a number or a time."""
    spare = [heading for heading in headings if re.search(_SPARE, heading.text)]
    families: dict[tuple[Heading, bool], list[Slot]] = defaultdict(list)
    for heading in headings:
        if heading not in spare and (slot := heading.slot()):
            families[slot.label, slot.is_clock].append(slot)
    found = []
    for slots in families.values():
        seen: Counter[int] = Counter()
        copies: dict[int, list[Slot]] = defaultdict(list)
        for slot in slots:
            copies[seen[slot.number]].append(slot)
            seen[slot.number] += 1
        runs = [run for run in copies.values() if len(run) >= FEWEST_SLOTS]
        repeats = [slot for run in copies.values() if len(run) < FEWEST_SLOTS for slot in run]
        for run in runs:
            day = _in_order(run)
            extra = [slot.heading for slot in repeats if slot.is_clock and 60 <= slot.number <= 120]
            extra = extra or [heading for heading in spare if heading.is_flag == day.label.is_flag]
            if day.minutes and len(extra) * day.minutes == 60 and len(run) * day.minutes == DAY_MINUTES:
                day = replace(day, headings=[*day.headings, *extra])
            elif repeats:
                day = _in_order(run + repeats)
            found.append(day)
    return sorted(found, key=lambda day: day.position)


def beside(day: Columns, headings: Sequence[Heading]) -> list[Columns]:
    """The columns that come between a day's own, whatever they are headed."""
    positions = [heading.position for heading in day.headings]
    stride, found = abs(positions[1] - positions[0]), []
    for offset in range(1, stride):
        for shift in (offset, offset - stride):
            run = [headings[at + shift] for at in positions if 0 <= at + shift < len(headings)]
            labels = {re.sub(r"[\d\W_]+", " ", heading.text).strip() for heading in run[: len(day.slots)]}
            if len(run) >= len(day.slots) and len(labels) == 1:
                found.append(Columns(Heading(0, labels.pop()), run, day.slots))
                break
    return found


def _in_order(slots: list[Slot]) -> Columns:
    numbers = [slot.number for slot in slots]
    if not slots[0].is_clock and max(numbers) >= 2300:  # 30, 100, 130 and so on are times of day
        slots = [replace(slot, is_clock=True, number=slot.number // 100 * 60 + slot.number % 100) for slot in slots]
    elif not slots[0].is_clock and min(numbers) == 0:
        slots = [replace(slot, number=slot.number + 1) for slot in slots]
    if slots[0].is_clock:  # 23:59 is midnight, and so is a last 00:00 that follows the evening
        slots = [replace(slot, number=slot.number + (slot.number % 5 == 4)) for slot in slots]
        if slots[-1].number == 0 and slots[-2].number > slots[0].number:
            slots[-1] = replace(slots[-1], number=DAY_MINUTES)
    slots = sorted(slots, key=lambda slot: slot.number)
    return Columns(slots[0].label, [slot.heading for slot in slots], slots)
