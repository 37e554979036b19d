"""The charts of both pages, as inline SVG. Each is a figure for every period, drawn in steps.

A series has a look, which the style sheet gives a tone, a pattern or a dash, so that colour is never the only clue.
Leather chooses the range and the round numbers of the vertical scale, and fits the margins to their labels.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import ROUND_UP, Context, Decimal
from functools import lru_cache
from itertools import accumulate
from typing import Any
from xml.etree import ElementTree

import leather
from markupsafe import Markup

from mhhs.rules.days import SettlementDay

_WIDTH, _HEIGHT = 460, 210
_MOST_TICKS = 6
_LONGEST_TICKED_BY_DAY = 90
_OUTWARDS = Context(prec=2, rounding=ROUND_UP)


@dataclass(frozen=True)
class Series:
    name: str
    look: str
    """An area in a tone (dark, solid, light, pale) or a pattern (hatched, dotted), or a line (line, dashed)."""
    values: Sequence[int | Decimal | None]

    @property
    def is_area(self) -> bool:
        return self.look not in ("line", "dashed")


@dataclass(frozen=True)
class Chart:
    title: str
    unit: str
    series: Sequence[Series]
    svg: Markup


def clock_ticks(day: SettlementDay, first: int = 1, last: int | None = None) -> dict[int, str]:
    """Labels in local time, by how many periods they are from the start of `first`."""
    times = [f"{start:%H:%M}" for start in day.clock_starts()] + ["24:00"]
    shown = times[first - 1 : (last or day.periods) + 1]
    if len(shown) < len(times):
        return spaced_ticks(shown)
    return {place: time for place, time in enumerate(shown) if time.endswith(":00") and int(time[:2]) % 4 == 0}


def spaced_ticks(labels: Sequence[str], offset: float = 0) -> dict[Any, str]:
    """As many of the labels as fit, evenly spaced."""
    step = -(-len(labels) // _MOST_TICKS)
    return {place + offset: labels[place] for place in range(0, len(labels), step)}


def day_ticks(days: list[date]) -> dict[float, str]:
    if (days[-1] - days[0]).days <= _LONGEST_TICKED_BY_DAY:
        return spaced_ticks([f"{day.day} {day:%b}" for day in days], offset=0.5)
    starts = {f"{day:%b %Y}": place for place, day in reversed(list(enumerate(days)))}
    return {starts[month]: month for month in spaced_ticks(list(reversed(starts))).values()}


def energy_chart(title: str, ticks: dict[Any, str], *series_wh: Series) -> Chart:
    """A chart of watt-hours, in the unit that suits them."""
    highest = max((abs(int(value or 0)) for series in series_wh for value in series.values), default=0)
    unit, places = ("GWh", 9) if highest >= 10**9 else ("MWh", 6) if highest >= 10**6 else ("kWh", 3)
    scaled = [
        Series(series.name, series.look, [wh and Decimal(wh).scaleb(-places) for wh in series.values])
        for series in series_wh
    ]
    return chart(title, unit, ticks, *scaled)


def chart(title: str, unit: str, ticks: dict[Any, str], *series: Series) -> Chart:
    """Areas are stacked, the first at the bottom. Lines lie over them."""
    layers = list(_layers(series))
    heights = [0, *(value for _, values in layers for value in values if value is not None)]
    drawing = leather.Chart()
    drawing.set_x_scale(_Periods(len(series[0].values)))
    drawing.add_x_axis(list(ticks), lambda place, *_: ticks[place])
    drawing.set_y_scale(_scale(_OUTWARDS.create_decimal(min(heights)), _OUTWARDS.create_decimal(max(heights))))
    drawing.add_y_axis(tick_formatter=lambda value, *_: f"{value.normalize() + 0:,f}")
    drawing.add_series(leather.Series([(0, 0)]), _Steps(layers))
    svg = ElementTree.Element("svg", {"viewBox": f"0 0 {_WIDTH} {_HEIGHT}", "role": "img", "aria-label": title})
    svg.append(drawing.to_svg_group(_WIDTH, _HEIGHT))
    _leave_styling_to_the_page(svg)
    return Chart(title, unit, series, Markup(ElementTree.tostring(svg, encoding="unicode")))


@lru_cache
def _scale(lowest: Decimal, highest: Decimal) -> Any:
    """Leather is slow to find round numbers, and the charts of one page have much the same ranges."""
    return leather.Linear(lowest, highest)


def _layers(series: Sequence[Series]) -> Iterator[tuple[Series, Sequence[Any]]]:
    """Back to front, each with the height of its top edge."""
    areas = [one for one in series if one.is_area]
    tops = accumulate(
        ([value or 0 for value in one.values] for one in areas),
        lambda below, values: [base + value for base, value in zip(below, values, strict=True)],
    )
    yield from reversed(list(zip(areas, tops, strict=True)))
    yield from ((one, one.values) for one in series if not one.is_area)


def _leave_styling_to_the_page(svg: ElementTree.Element) -> None:
    for element in svg.iter():
        for name in ("fill", "stroke-width", "font-family", "font-size"):
            element.attrib.pop(name, None)
        for name in element.attrib.keys() & {"x", "y", "x1", "x2", "y1", "y2"}:
            element.set(name, f"{float(element.attrib[name]):.4g}")


class _Periods(leather.Scale):  # type: ignore[misc]
    """Runs from the start of the first period to the end of the last, where leather's own would round outwards."""

    def __init__(self, count: int) -> None:
        self._count = count

    def contains(self, place: float) -> bool:
        return 0 <= place <= self._count

    def project(self, place: float, left: float, right: float) -> float:
        return left + (right - left) * place / self._count


class _Steps(leather.Shape):  # type: ignore[misc]
    """A level for each period. A sloping line would suggest readings between them."""

    def __init__(self, layers: Sequence[tuple[Series, Sequence[Any]]]) -> None:
        self._layers = layers

    def validate_series(self, series: object) -> None:
        """Any will do: the levels are the shape's own, and the page has the legend, where it can wrap."""

    def to_svg(self, width: float, height: float, x_scale: Any, y_scale: Any, *_: object) -> ElementTree.Element:
        def x(place: int) -> str:
            return f"{x_scale.project(place, 0, width):.4g}"

        def y(level: Decimal | int) -> str:
            return f"{float(y_scale.project(level, height, 0)):.4g}"

        group = ElementTree.Element("g")
        for series, levels in self._layers:
            joined = series.is_area
            path = [f"M0 {y(0)}"] if joined else []
            for place, level in enumerate(levels):
                if level is not None:
                    path.append(f"V{y(level)}H{x(place + 1)}" if joined else f"M{x(place)} {y(level)}H{x(place + 1)}")
                joined = level is not None
            if series.is_area:
                path.append(f"V{y(0)}Z")
            ElementTree.SubElement(group, "path", {"class": series.look, "d": "".join(path)})
        return group
