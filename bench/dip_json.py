"""Readings as IF-021, in the layouts of several senders, written a column at a time."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from bench.topics import Records
from mhhs.columns.arrays import Ints, offsets, ranges, run_starts
from mhhs.formats.dip.json_columns import Choice, Written, lists, stamps, thousandths, written
from mhhs.formats.history import Step
from mhhs.formats.messages import Encoded
from mhhs.rules.days import DAY, MINUTE

_MESSAGES_AT_ONCE = 20_000


@dataclass(frozen=True)
class Layout:
    period_items: tuple[str, ...] = ("sp", "v", "q", "e", "arc")
    sorts_keys: bool = False
    separators: tuple[str, str] = (",", ":")
    indent: int | None = None
    utc: str = "+00:00"
    trims_zeros: bool = False
    is_delivered: bool = False
    """Whether it has the blocks that the DIP adds."""
    payloads: int = 1
    """In a body."""


MIXED = (
    Layout(),
    Layout(sorts_keys=True, separators=(", ", ": "), is_delivered=True),
    Layout(period_items=("v", "q", "sp"), utc="Z", trims_zeros=True),
    Layout(period_items=("q", "e", "sp", "v"), utc="\\u002B00:00", is_delivered=True, payloads=10),
    Layout(separators=(",", ": "), indent=1, payloads=3),
)
"""Each has an equal share of the payloads."""
ON_ONE_LINE = tuple(layout for layout in MIXED if layout.indent is None)


def dip_json(batches: Iterable[Step], layouts: tuple[Layout, ...] = MIXED) -> Iterator[Records]:
    """The layouts take turns, and a body's key is its first MPAN."""
    for step in batches:
        for start in range(0, len(step.frame), _MESSAGES_AT_ONCE):
            rows = np.arange(start, min(start + _MESSAGES_AT_ONCE, len(step.frame)))
            firsts, bodies = [], []
            for turn, layout in enumerate(layouts[: len(rows)]):
                own = rows[turn :: len(layouts)]
                firsts.append(own[:: layout.payloads])
                bodies.append(_bodies(step.frame[own], layout).to_numpy(zero_copy_only=False))
            order = np.argsort(np.concatenate(firsts))
            keys = step.frame["mpan"].gather(np.concatenate(firsts)[order]).cast(pl.Binary).to_list()
            yield step.name, Encoded(keys, np.concatenate(bodies)[order].tolist())


def _bodies(messages: pl.DataFrame, layout: Layout) -> pa.Array:
    table = messages.to_arrow(compat_level=pl.CompatLevel.oldest()).combine_chunks().to_batches()[0]
    sent_at = table["sent_at"].view(pa.int64()).to_numpy()
    columns = {name: written(table[name]) for name in ("mpan", "quantity", "sender")}
    serial = pc.binary_join_element_wise(table["mpan"], pc.cast(sent_at, pa.large_string()), _text(""))
    reference = pc.binary_join_element_wise(
        _text("S-IF-021"), table["sender"], _text("SDS-20250116"), serial, _text("-")
    )
    columns |= {"sent_at": _times(sent_at, layout), "reference": written(reference), "dates": _dates(table, layout)}
    bounds = np.append(np.arange(0, len(table), layout.payloads), len(table))
    return lists(_filled(_payload(layout), columns, layout, depth=1), bounds).column(len(bounds) - 1)


def _dates(table: pa.RecordBatch, layout: Layout) -> Written:
    spans = table["spans"].flatten()
    counts = spans.field("wh").value_lengths().to_numpy()
    span = np.repeat(np.arange(len(spans)), counts)
    message = pc.list_parent_indices(table["spans"]).to_numpy()[span]
    minutes = spans.field("minutes").to_numpy().astype(np.int64)[span]
    ends = spans.field("first_end").view(pa.int64()).to_numpy()[span]
    ends += ranges(np.zeros_like(counts), counts) * minutes * MINUTE
    items = {
        "sp": _times(ends, layout),
        "v": _kwh(spans.field("wh").flatten().to_numpy(), layout),
        "q": written(spans.field("quality")).take(span),
    }
    period = {name: f"<{name}>" if name in items else None for name in layout.period_items}
    dates = (ends - 1) // DAY
    firsts = np.flatnonzero(run_starts(message, dates))
    columns = {
        "date": _times(dates[firsts] * DAY, layout),
        "minutes": written(pa.array(minutes[firsts])),
        "periods": lists(_filled(period, items, layout, depth=8), np.append(firsts, len(ends))),
    }
    day = {
        "settlementDay": {"settlementDayDate": "<date>", "periodDuration": "<minutes>"},
        "consumptionPeriods": "<periods>",
    }
    return lists(_filled(day, columns, layout, depth=6), offsets(np.bincount(message[firsts], minlength=len(table))))


def _payload(layout: Layout) -> dict[str, Any]:
    delivery = {
        "A0": {"primaryRecipients": ["1000000001"], "secondaryRecipients": [], "always": []},
        "D0": {
            "transactionID": "<reference>",
            "transactionTimestamp": "<sent_at>",
            "publicationID": "PUB-021",
            "initialCorrelationID": None,
            "replayIndicator": False,
            "serviceTicketURL": None,
        },
    }
    common = {
        "S0": {"interfaceID": "IF-021", "schemaVersion": "011", "eventCode": "[ActivePower]"},
        "S1": {
            "environmentTag": "DEV",
            "subText": None,
            "senderUniqueReference": "<reference>",
            "senderTimestamp": "<sent_at>",
            "senderDIPID": "<sender>",
            "senderRoleID": "SDS",
            "senderCorrelationID": None,
            "DIPConnectionProviderID": None,
        },
        **(delivery if layout.is_delivered else {}),
        "M0": {"MPANCore": "<mpan>", "distributorDIPID": "2500000002", "GSPGroupID": "_C"},
    }
    custom = {
        "B044": {"issuingDataServiceDIPID": "<sender>"},
        "B067": {"connectionTypeIndicator": "W", "connectionTypeEffectiveFromDate": "2020-01-01T00:00:00+00:00"},
        "B900": {"MQID": {"measurementQuantityID": "<quantity>"}, "settlementDayConsumptionPeriods": "<dates>"},
    }
    return {"payload": {"CommonBlock": common, "CustomBlock": custom}}


def _filled(form: dict[str, Any], columns: dict[str, Written], layout: Layout, depth: int) -> Written:
    """A form as this layout spells it, with a column in place of each "<name>"."""
    text = json.dumps(form, sort_keys=layout.sorts_keys, separators=layout.separators, indent=layout.indent)
    if layout.indent:
        text = f"\n{text}".replace("\n", "\n" + " " * layout.indent * depth)
    pieces: list[bytes | Choice] = []
    for place, part in enumerate(re.split(r'"<(\w+)>"', text)):
        pieces += columns[part].pieces if place % 2 else [part.encode()]
    return Written(tuple(pieces))


def _times(instants: Ints, layout: Layout) -> Written:
    *start, _ = stamps(instants).pieces
    return Written((*start, f'{layout.utc}"'.encode()))


def _kwh(wh: Ints, layout: Layout) -> Written:
    quote, (options, chosen), _ = thousandths(wh).pieces
    if layout.trims_zeros:
        options = pc.replace_substring_regex(options, r"\.000$|(\.\d*[1-9])0+$", r"\1")
    return Written((quote, Choice(options, chosen), quote))


def _text(value: str) -> pa.Scalar:
    return pa.scalar(value, pa.large_string())
