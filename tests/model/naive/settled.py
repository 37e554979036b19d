"""What a run settles for one MPAN in one period."""

from dataclasses import dataclass
from datetime import date, datetime
from fractions import Fraction

from tests.model.history import Row
from tests.model.naive.world import ACTUAL, HOSTS, QUANTITY, Held, World, padded

NEEDED_ITEMS = {"supplier", "gsp_group", "market_segment", "connection_type", "direction", "status"}
DEFAULT_FLAGS = {"I": {"S": "E8", "A": "EA12", "U": "E"}, "E": {"S": "ZE1", "A": "EAE1", "U": "E"}}


class Lacking(Exception):
    """A load shape or a class is needed, and is not there."""


@dataclass(frozen=True)
class Settled:
    """A registered MPAN's period. `flag` is None when nothing is settled."""

    mpan: str
    items: dict[str, str]
    held: Held | None
    wh: int = 0
    flag: str | None = None

    @property
    def quantity(self) -> str:
        return QUANTITY[self.items["direction"]]

    @property
    def distributor(self) -> str:
        return self.items.get("distributor") or HOSTS[self.items["gsp_group"]]

    @property
    def defaulted(self) -> bool:
        return self.flag is not None and self.held is None


def settled(world: World, mpan: str, end: datetime) -> Settled | None:
    """None if the MPAN is not registered in the period."""
    items = world.registration(mpan, end)
    if not items.keys() >= NEEDED_ITEMS:
        return None
    held = world.held.get((mpan, end))
    if held and held.quantity not in (None, QUANTITY[items["direction"]]):
        held = None
    if items["status"] == "E" and not held:
        wh = _load_shape_wh(world, items, end) if items["direction"] == "I" else 0
        return Settled(mpan, items, None, wh, DEFAULT_FLAGS[items["direction"]][items["market_segment"]])
    if held and (items["status"] == "E" or (items["status"] == "D" and held.flag in ACTUAL and held.wh)):
        return Settled(mpan, items, held, held.wh, held.flag)
    return Settled(mpan, items, held)


def _load_shape_wh(world: World, items: dict[str, str], end: datetime) -> int:
    category = items["market_segment"], items["connection_type"], "AI"
    for gsp_group in (items["gsp_group"], None):
        for domestic in (items.get("domestic"), None):
            if shape := world.find("load_shapes", *category, gsp_group, domestic, end):
                return shape["wh"]
    raise Lacking(f"load shape {category} at {end}")


def bm_unit(world: World, one: Settled, day: date) -> str:
    supplier, gsp_group = one.items["supplier"], one.items["gsp_group"]
    rows = world.in_force("bm_units", day)
    latest = {row["bm_unit"]: row for row in rows}
    own = [row for row in rows if latest[row["bm_unit"]] is row]
    own = [row for row in own if (row["supplier"], row["gsp_group"]) == (supplier, gsp_group)]
    mapped = [row["bm_unit"] for row in world.in_force("additional_bm_units", day) if row["mpan"] == one.mpan]
    if mapped and any(row["bm_unit"] == mapped[-1] and row["kind"] == "additional" for row in own):
        return mapped[-1]
    base = [row["bm_unit"] for row in own if row["kind"] == "base"]
    return base[-1] if base else f"2_{gsp_group}{supplier}000"


def components(world: World, one: Settled, wh: int, day: date, period: int) -> list[tuple[Row, Fraction]]:
    """The energy and its losses, each with its class."""
    llf_id = one.items.get("llf_id")
    factor = llf_id and world.find("line_loss_factors", one.distributor, padded(llf_id), day, period)
    losses = wh * (Fraction(factor["factor"]) - 1) if factor else Fraction(0)
    return [(_class(world, one, "C", day), Fraction(wh)), (_class(world, one, "L", day), losses)]


def _class(world: World, one: Settled, component: str, day: date) -> Row:
    wanted = component, one.items["market_segment"], one.quantity, one.items["connection_type"]
    for row in reversed(world.in_force("consumption_classes", day)):
        matches = (row["component"], row["market_segment"], row["quantity"], row["connection_type"]) == wanted
        if matches and one.flag in row["qualities"].split():
            return row
    raise Lacking(f"class {wanted} for flag {one.flag}")


def classes_by_id(world: World, day: date) -> dict[tuple[str, str], Row]:
    """For each id and component, the latest of its rows in force that still decides the class of some flag."""
    decided, classes = set(), {}
    for row in reversed(world.in_force("consumption_classes", day)):
        kind = row["component"], row["market_segment"], row["quantity"], row["connection_type"]
        cases = {(*kind, flag) for flag in row["qualities"].split()}
        if cases - decided:
            decided |= cases
            classes.setdefault((row["ccc_id"], row["component"]), row)
    return classes
