"""Which column of a meter export holds what, from its header, its cells and the user's options."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mhhs.errors import InputError
from mhhs.formats.meter_exports.cells import NUMBER, Cells
from mhhs.formats.meter_exports.headings import MARK_ROLES, NEVER_SETTLED, ROLES, TIME_ROLES, Heading
from mhhs.formats.meter_exports.options import ImportOptions
from mhhs.formats.meter_exports.series import FEWEST_PERIODS, Columns, beside, day_columns
from mhhs.formats.wording import quoted

TIME_OF_DAY = r"(?i)^\d{1,2}[:.]\d\d(:\d\d(\.\d+)?)? ?([ap]m)?( ?(z|utc|gmt|bst|(-|–|\+|to) ?\d\d?:\d\d))?$"
BARE_TIME = r"^(\d?\d?([0-5][05]|[25]9)|0)$"
DATE = r"^\d{4}-\d\d-\d\d|^\d\d?[/. -](\d\d?|[A-Za-z]{3,9})[/. -]\d{2,4}"
_WEEKDAY = r"(?i)^((mon|tue|wed|thu|fri|sat|sun|week)[a-z]*|peak|off.?peak|day|night)$"
_ONE_OF_MANY = ("site", "total")


@dataclass(frozen=True)
class Layout:
    columns: Mapping[str, Heading]
    """By role."""
    dates: Mapping[Heading, Heading]
    """The date that goes with a start or an end, where that has a column of its own."""
    energy: Columns
    others: Sequence[Columns]
    """Those that may say what the energy's rows or values are."""
    ignored: Sequence[Columns]
    """Those that the options set aside."""

    @property
    def series(self) -> Columns | None:
        return self.energy if self.energy.periods else None

    @property
    def has_both_edges(self) -> bool:
        return {"start", "end"} <= self.columns.keys()

    @property
    def time_columns(self) -> list[Heading]:
        return [*(self.columns[role] for role in TIME_ROLES if role in self.columns), *self.dates.values()]


def header_likeness(cells: Sequence[str], named: Mapping[str, str]) -> int:
    if len(cells) < 2 or any(re.search(DATE, cell) for cell in cells):
        return 0
    headings = [Heading(0, cell) for cell in cells[:500] if len(cell) < 100 and not re.match(NUMBER, cell)]
    roles = {heading.role for heading in headings} - {None}
    stated = sum(any(_is_named(heading, name) for heading in headings) for name in named.values() if name)
    return len(roles) + 2 * stated + (len(roles) > 0 and len(set(cells)) > FEWEST_PERIODS)


def find_layout(cells: Cells, options: ImportOptions) -> Layout:
    if unknown := set(options.columns).difference(ROLES):
        raise InputError(f"--column: {quoted(min(unknown))} is not one of {', '.join(ROLES)} or ignore.")
    days = day_columns(cells.headings)
    in_days = {heading for day in days for heading in day.headings}
    groups = [*days, *(Columns.lone(heading) for heading in cells.headings if heading not in in_days)]
    named = {role: _named(cells, groups, role, name) for role, name in options.columns.items() if name}
    free = [group for group in groups if group not in named.values() and _is_wanted(group, options)]
    energy = named.get("energy") or _energy(cells, [group for group in free if bool(group.periods) == bool(days)])
    if energy.periods and not energy.minutes:
        raise cells.table.refusal(
            f"the {len(energy.periods)} columns from {quoted(energy.headings[0].text)} to "
            f"{quoted(energy.headings[-1].text)} are not each period of a day, once. Is one missing or repeated?"
        )
    between = [group for group in beside(energy, cells.headings) if _is_wanted(group, options)] if days else []
    taken = {heading for group in (energy, *between) for heading in group.headings}
    free = [group for group in free if taken.isdisjoint(group.headings)]
    columns, dates = _by_role(cells, [group.label for group in free if not group.periods], options)
    columns |= {role: group.label for role, group in named.items() if role != "energy"}
    placed = {*(heading for role, heading in columns.items() if role not in (*MARK_ROLES, "site")), *dates.values()}
    others = [*between, *free, *(named[role] for role in MARK_ROLES if role in named)]
    ignored = [it for it in groups if it not in named.values() and not _is_wanted(it, options)]
    return Layout(
        columns, dates, energy, _about(cells, energy, [it for it in others if it.label not in placed]), ignored
    )


def _is_named(heading: Heading, name: str) -> bool:
    return "".join(heading.words) == "".join(Heading(0, name).words)


def _is_wanted(group: Columns, options: ImportOptions) -> bool:
    is_disowned = group.label.role in MARK_ROLES and group.label.role in options.columns
    return not is_disowned and not any(_is_named(group.headings[0], name) for name in options.ignored)


def _named(cells: Cells, groups: list[Columns], role: str, name: str) -> Columns:
    exact = [group for group in groups if group.headings[0].text == name]
    found = _distinct(cells, exact or [group for group in groups if _is_named(group.headings[0], name)])
    found = [group for group in found if cells.mostly(NUMBER, *group.headings) == (role == "energy")] or found
    if len(found) != 1:
        advice = "Rename all but one." if found else f"Check --column {role}."
        raise cells.table.refusal(f"has {len(found) or 'no'} columns headed {quoted(name)}. {advice}")
    return found[0]


def _distinct(cells: Cells, groups: list[Columns]) -> list[Columns]:
    """Without those that are empty, or only repeat another."""
    if len(groups) < 2:
        return groups
    kept: list[Columns] = []
    for group in groups:
        copied = (
            other.label.quantity == group.label.quantity
            and all(cells[a].equals(cells[b]) for a, b in zip(group.headings, other.headings, strict=False))
            for other in kept
        )
        if len(cells.sample(group.headings)) and not any(copied):
            kept.append(group)
    return kept or groups[:1]


def _energy(cells: Cells, groups: list[Columns]) -> Columns:
    """Energy in each period if the file has it, and otherwise what is nearest, to be converted or refused by name."""
    numeric = [group for group in groups if cells.mostly(NUMBER, *group.headings)]
    likely = [it for it in groups if (it.label.may_be_energy if it.periods else it.label.role == "energy")]
    likely = [group for group in likely if group in numeric] or likely
    if not likely:
        spare = [group for group in numeric if group.label.role in (None, "total", "unit")]
        cells.need(
            f"no column is plainly the energy used in a period, among {', '.join(map(quoted, cells.table.header[:12]))}"
            ". Name it with --column energy=HEADING."
        )
        if not spare:
            cells.refuse()
        return spare[-1]
    ranks = [(it.label.unit in NEVER_SETTLED, it.label.is_register, it.label.is_power) for it in likely]
    best = _distinct(cells, [group for group, rank in zip(likely, ranks, strict=True) if rank == min(ranks)])
    if len(best) > 1 and min(ranks)[0] is False:
        names = " and ".join(quoted(group.headings[0].text) for group in best)
        found = f"has a day's columns starting at {names}, and several of those" if best[0].periods else f"{names} each"
        cells.need(f"{found} could be the energy. Choose with --column energy=HEADING, and import each in turn.")
    return best[0]


def _by_role(
    cells: Cells, headings: list[Heading], options: ImportOptions
) -> tuple[dict[str, Heading], dict[Heading, Heading]]:
    found: dict[str, list[Heading]] = defaultdict(list)
    for heading in headings:
        role = _role(cells, heading)
        if role and role not in (*options.columns, *MARK_ROLES, "energy"):
            found[role].append(heading)
    dates = {}
    for edge in ("start", "end"):  # as in Start Date, Start Time
        has_clock = any(cells.mostly(TIME_OF_DAY, heading) for heading in found[edge] + found["time"])
        days = [it for it in found[edge] if cells.mostly(DATE, it) and (has_clock or not cells.mostly(":", it))]
        times = [heading for heading in found[edge] if heading not in days]
        if days and times:
            found[edge], dates[times[0]] = times, days[0]
        elif days and not found["date"] and (found["time"] or found["period"] or found["end"]):
            found[edge], found["date"] = [], days
    if "date" not in options.columns and not any(found[role] for role in ("date", "start", "end")):
        dated = [heading for heading in headings if heading.role is None and cells.mostly(DATE, heading)]
        found["date"] = dated if not any(cells.mostly(DATE, heading) for heading in found["time"]) else []
    columns = {}
    for role, candidates in found.items():
        candidates = [heading for heading in candidates if heading.clock == "utc"] or candidates
        candidates = [group.label for group in _distinct(cells, list(map(Columns.lone, candidates)))]
        if len(candidates) > 1 and role not in _ONE_OF_MANY:
            names = " and ".join(quoted(heading.text) for heading in candidates[:2])
            cells.need(f"{names} could each be the {role}. Choose with --column {role}=HEADING.")
        if candidates:
            columns[role] = candidates[0]
    return columns, dates


def _role(cells: Cells, heading: Heading) -> str | None:
    """The heading's role, unless its cells show otherwise."""
    if heading.role in TIME_ROLES and cells.sample([heading]).str.contains(_WEEKDAY).all():
        return None  # empty, or the day of the week
    if heading.role == "period":
        if cells.mostly(":", heading) or (cells.mostly(BARE_TIME, heading) and cells.mostly(r"^\d{3}", heading)):
            return "time"
        is_length = is_lengths(set(cells.sample([heading])))
        if not cells.mostly(NUMBER, heading) or (
            is_length and len(cells.lines) > 1 and any(it.role in ("time", "start", "end") for it in cells.headings)
        ):
            return None
    return heading.role


def is_lengths(texts: set[str]) -> bool:
    """Whether a column's numbers are lengths of periods, by their look alone."""
    return texts <= {"15", "30", "60"} and "30" in texts


def _about(cells: Cells, energy: Columns, others: list[Columns]) -> list[Columns]:
    """Without those that describe another set of values, by their words or by coming after it."""
    rivals = [it.position for it in others if it.label.role == "energy" and cells.mostly(NUMBER, *it.headings)]

    def follows_rival(group: Columns) -> bool:
        return max((at for at in (*rivals, energy.position) if at < group.position), default=None) in rivals

    def is_foreign(group: Columns) -> bool:
        label, own = group.label, energy.label
        if label.is_flag and (label.unit not in (None, own.unit or label.unit) or label.unit in NEVER_SETTLED):
            return True
        if label.is_flag and label.quantity not in (None, own.quantity or "AI"):
            return True
        return follows_rival(group) and any(it.label.words == label.words and not follows_rival(it) for it in others)

    fitting = [group for group in others if len(group.periods) in (0, len(energy.periods)) or group.label.is_flag]
    return [group for group in fitting if group.position not in rivals and not is_foreign(group)]
