"""IF-022 load shapes, as rows of the load shape table."""

from collections.abc import Iterator
from typing import Any

from msgspec import Struct, field

from mhhs.formats.dip.payloads import Kwh, Payload, instant, parsed, watt_hours

_REACTIVE_QUANTITIES = ("RI", "RE")


class _Category(Struct):
    market_segment: str = field(name="marketSegmentIndicator")
    connection_type: str = field(name="connectionTypeIndicator")
    quantity: str = field(name="measurementQuantityID")
    gsp_group: str | None = field(name="loadShapeGSPGroupID", default=None)
    domestic: str | bool | None = field(name="loadShapeDomesticPremiseIndicator", default=None)


class _ShapePeriod(Struct):
    end: str = field(name="sp")
    kwh: Kwh = field(name="loadShapePeriodValue")
    flag: str | None = field(name="defaultLoadShapeFlag", default=None)


class _Shape(Struct):
    category: _Category = field(name="LSGroup")
    periods: list[_ShapePeriod] = field(name="LSGroupSettlementPeriods", default=[])


class _ShapeDay(Struct):
    shapes: list[_Shape] = field(name="LSGSettlementPeriods", default=[])


class _ShapeBlocks(Struct):
    days: list[_ShapeDay] = field(name="B903List")


def load_shape_rows(payload: Payload) -> Iterator[dict[str, Any]]:
    blocks: _ShapeBlocks = parsed(payload.custom, _ShapeBlocks)
    for shape in (shape for day in blocks.days for shape in day.shapes):
        category = shape.category
        if category.quantity in _REACTIVE_QUANTITIES:
            continue
        for period in shape.periods:
            yield {
                "market_segment": category.market_segment,
                "connection_type": category.connection_type,
                "quantity": category.quantity,
                "gsp_group": category.gsp_group,
                "domestic": None if category.domestic is None else str(category.domestic),
                "period_end": instant(period.end),
                "wh": watt_hours(period.kwh),
                "derived": False,
                "shape_flag": period.flag,
            }
