"""The DIP messages about one MPAN: IF-013 defaults, IF-014 rejections and IF-040 annual consumption.

Each function drafts them for many MPANs at once. What is in its dictionaries is a column, or the same for all.
"""

from collections.abc import Iterator
from datetime import timedelta
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from mhhs.columns.arrays import Ints, Mask, offsets, ranges, run_starts
from mhhs.formats.dip.addressing import Drafts, Recipient
from mhhs.formats.dip.envelope import DIP_MINUTES, Json, Parties, Row, class_id, kwh, midnight, stamp
from mhhs.formats.dip.json_columns import Column, Written, distinct, each, lists, stamps, texts, thousandths, written
from mhhs.formats.dip.notes import Notes, StandIns, first_of_each
from mhhs.rules import codes, days

Rows: TypeAlias = pa.RecordBatch

_DIP_QUANTITIES = (*codes.QUANTITIES, "RI", "RE")
_SHAPE_FLAGS = ("A", "D", "E", "B")
_LARGEST_WH = 10**12 - 1
_PERIODS_IN_DATE = 48
_REJECTIONS_IN_PAYLOAD = 1000
_PERIODS_AT_ONCE = 100_000
_HEADER_AS_PERIODS = 10


class _Periods(NamedTuple):
    """The periods of all the payloads, end to end."""

    payloads: Ints
    ends: Ints
    wh: Ints


def portions(frame: pl.DataFrame) -> Iterator[Rows]:
    """A batch in parts whose messages take some megabytes each."""
    has_periods = isinstance(frame.schema.get("periods"), pl.List)
    periods = frame["periods"].list.len().to_numpy() if has_periods else np.zeros(len(frame), np.int64)
    filled = offsets(periods + _HEADER_AS_PERIODS)[:-1] // _PERIODS_AT_ONCE
    for start, stop in pairwise([*np.flatnonzero(run_starts(filled)), len(frame)]):
        # Gathering copies. A mere slice shares the periods of the whole frame, and all would be converted.
        part = frame.select(pl.all().gather(np.arange(start, stop)))
        yield from part.to_arrow(compat_level=pl.CompatLevel.oldest()).combine_chunks().to_batches()


def defaults(rows: Rows, manifest: Row, parties: Parties) -> Drafts:
    """IF-013, to the supplier and the data service (MDS 14.1)."""
    periods = _settled_periods(rows, manifest)
    of_periods, stand_ins = StandIns(periods.payloads), StandIns(np.arange(len(rows)))
    flags = rows["periods"].flatten().field("shape_flag")
    period = {
        "settlementPeriodEffectiveToDateTime": stamps(periods.ends),
        "defaultedSPConsumption": thousandths(periods.wh),
        "defaultLoadShapeFlag": of_periods.one_of("defaultLoadShapeFlag", flags, _SHAPE_FLAGS, "D"),
    }
    category = {
        "measurementQuantityID": rows["quantity"],
        "marketSegmentIndicator": rows["market_segment"],
        "domesticPremiseIndicator": each("T".__eq__, stand_ins.known("The domestic flag", rows["domestic"], "F")),
        "consumptionComponentClassID": each(class_id, rows["ccc_id"]),
        "consumptionComponentIndicator": "C",
    }
    dates = _by_utc_date(len(rows), periods, manifest["period_minutes"], "defaultedConsumptionPeriods", period)
    custom = {
        "B043": {
            "settlementImpactedDataServiceDIPID": each(parties.dip_id, rows["data_service"]),
            "settlementImpactedSupplierDIPID": each(lambda party: parties.dip_id(party, "SUP"), rows["supplier"]),
        },
        "B049": {
            "settlementRunExecutionDate": stamp(manifest["run_at"]),
            "settlementCode": rows["run"],
            "runNumber": rows["number"],
        },
        "B067": _connection(rows, stand_ins),
        "B920List": [{"MQID": category, "settlementDayConsumptionPeriods": dates}],
    }
    common = {"M0": _site(rows, parties, stand_ins)}
    basis = Notes(np.arange(len(rows)), texts("Flag {}, load shape {}.".format, rows["quality"], rows["load_shape"]))
    notes = (basis, of_periods.notes, stand_ins.notes)
    return Drafts("IF-013", "ActivePowerDefaulted", rows["settlement_day"], _appointed(rows), custom, common, notes)


def rejections(rows: Rows, parties: Parties) -> Drafts:
    """IF-014, to whoever sent the reading (MDS 2.2). Without a sender it goes to the data service or the supplier."""
    rejected, counts = rows["periods"].flatten(), rows["periods"].value_lengths().to_numpy()
    begins_payload = ranges(np.zeros_like(counts), counts) % _REJECTIONS_IN_PAYLOAD == 0
    payloads = np.cumsum(begins_payload) - 1
    rows = rows.drop_columns("periods").take(_owners(rows)[begins_payload])
    of_durations = StandIns(payloads)
    of_durations.note("periodDuration", rejected.field("minutes"), rejected.field("minutes").to_numpy() != DIP_MINUTES)

    ends, wh, quality = (
        _instants(rejected.field("period_end")),
        rejected.field("wh").to_numpy(),
        rejected.field("quality"),
    )
    once = first_of_each(payloads, ends, wh, distinct(quality)[1])
    periods = _Periods(payloads[once], ends[once], wh[once])
    of_periods, stand_ins = StandIns(periods.payloads), StandIns(np.arange(len(rows)))
    sender = texts(lambda sender, data_service: sender or data_service, rows["sender"], rows["data_service"])
    dates = _echoed_dates(len(rows), periods, quality.take(once), DIP_MINUTES, of_periods)
    custom = _echo(rows, each(parties.dip_id, sender), dates, stand_ins)

    messages = _reasons(len(rows), payloads, rejected.field("code"), rejected.field("message"))
    common = {"M0": _site(rows, parties, stand_ins), "R0": {"responseCode": "R", "responseMessages": messages}}
    supplier = texts(lambda sender, supplier: None if sender else supplier, sender, rows["supplier"])
    recipients = (Recipient(sender, None), Recipient(supplier, "SUP"))
    notes = (of_durations.notes, of_periods.notes, stand_ins.notes)
    return Drafts("IF-014", "ActivePowerRejected", rows["settlement_day"], recipients, custom, common, notes)


def de_energised_consumption(rows: Rows, manifest: Row, parties: Parties) -> Drafts:
    """IF-014 as a warning (MDS 9.3)."""
    periods = _settled_periods(rows, manifest)
    of_periods, stand_ins = StandIns(periods.payloads), StandIns(np.arange(len(rows)))
    quality = rows["quality"].take(periods.payloads)
    dates = _echoed_dates(len(rows), periods, quality, manifest["period_minutes"], of_periods)
    custom = _echo(rows, each(parties.dip_id, rows["data_service"]), dates, stand_ins)
    warning = each("Consumption on a de-energised MPAN was settled in run {}-{}".format, rows["run"], rows["number"])
    common = {"M0": _site(rows, parties, stand_ins), "R0": {"responseCode": "W", "responseMessages": [warning]}}
    recipients = (*_appointed(rows), Recipient(rows["distributor"], "LDSO"))
    notes = (of_periods.notes, stand_ins.notes)
    return Drafts("IF-014", "ConsumptionOnDeEnergisedMPAN", rows["settlement_day"], recipients, custom, common, notes)


def annual_consumption(rows: Rows, parties: Parties) -> Drafts:
    """IF-040 (MDS 15). The figure applies from the day after the year that it measures."""
    stand_ins, last_day = StandIns(np.arange(len(rows))), rows["settlement_day"]
    figure = {
        "annualConsumption": thousandths(rows["wh"].to_numpy()),
        "annualConsumptionEffectiveFromDate": each(lambda day: midnight(day + timedelta(days=1)), last_day),
        "annualConsumptionQualityIndicator": rows["quality_code"],
    }
    common = {"M0": _site(rows, parties, stand_ins)}
    recipients = (*_appointed(rows), Recipient(rows["distributor"], "LDSO"))
    return Drafts("IF-040", "AnnualConsumption", last_day, recipients, {"B059": figure}, common, (stand_ins.notes,))


def _appointed(rows: Rows) -> tuple[Recipient, Recipient]:
    return Recipient(rows["supplier"], "SUP"), Recipient(rows["data_service"], None)


def _reasons(payloads: int, owners: Ints, code: Column, text: Column) -> Written:
    changes = np.flatnonzero(run_starts(owners) | _changes(code) | _changes(text))
    owners, reasons = owners[changes], texts(_reason, code.take(changes), text.take(changes))
    once = first_of_each(owners, distinct(reasons)[1])
    return lists(reasons.take(once), np.searchsorted(owners[once], np.arange(payloads + 1)))


def _changes(column: Column) -> Mask:
    changes = np.ones(len(column), bool)
    changes[1:] = pc.not_equal(column[1:], column[:-1]).to_numpy(zero_copy_only=False)
    return changes


def _reason(code: str, text: str) -> str:
    return f"{code} - {text.removeprefix(code).lstrip(' -:')}"[:200]


def _owners(rows: Rows) -> Ints:
    return np.repeat(np.arange(len(rows)), rows["periods"].value_lengths().to_numpy())


def _instants(times: Column) -> Ints:
    instants: Ints = times.view(pa.int64()).to_numpy()
    return instants


def _day_starts(rows: Rows) -> Ints:
    found, which = distinct(rows["settlement_day"])
    return np.array([days.day_start(day) for (day,) in found], np.int64)[which]


def _settled_periods(rows: Rows, manifest: Row) -> _Periods:
    periods, payloads = rows["periods"].flatten(), _owners(rows)
    since_midnight = periods.field("period").to_numpy().astype(np.int64) * manifest["period_minutes"] * days.MINUTE
    return _Periods(payloads, _day_starts(rows)[payloads] + since_midnight, periods.field("wh").to_numpy())


def _site(rows: Rows, parties: Parties, stand_ins: StandIns) -> Json:
    def distributor_id(distributor: str | None, gsp_group: str) -> str:
        return parties.dip_id(distributor or codes.HOST_DISTRIBUTORS.get(gsp_group), "LDSO")

    return {
        "MPANCore": rows["mpan"],
        "distributorDIPID": each(distributor_id, rows["distributor"], rows["gsp_group"]),
        "GSPGroupID": stand_ins.known("GSPGroupID", rows["gsp_group"], codes.GSP_GROUPS[0]),
    }


def _connection(rows: Rows, stand_ins: StandIns) -> Json:
    kind, start = stand_ins.known("The connection type", rows["connection_type"], "W"), rows["connection_type_from"]
    start = stand_ins.known("The connection type's date", start, pa.array(_day_starts(rows), start.type))
    return {"connectionTypeIndicator": kind, "connectionTypeEffectiveFromDate": stamps(_instants(start))}


def _echo(rows: Rows, issuer: Written, dates: Written, stand_ins: StandIns) -> Json:
    quantity = stand_ins.one_of("The quantity", rows["quantity"], _DIP_QUANTITIES, "AI")
    return {
        "B044": {"issuingDataServiceDIPID": issuer},
        "B067": _connection(rows, stand_ins),
        "B900": {"MQID": {"measurementQuantityID": quantity}, "settlementDayConsumptionPeriods": dates},
    }


def _echoed_dates(payloads: int, periods: _Periods, quality: Column, minutes: int, stand_ins: StandIns) -> Written:
    wh = periods.wh.clip(-_LARGEST_WH, _LARGEST_WH)
    stand_ins.note("v", pa.array(periods.wh), wh != periods.wh, kwh)
    flag = stand_ins.one_of("q", quality, tuple(codes.FLAGS), "E")
    period = {"sp": stamps(periods.ends), "v": thousandths(wh), "q": flag, "e": None, "arc": None}
    return _by_utc_date(payloads, periods, minutes, "consumptionPeriods", period)


def _by_utc_date(payloads: int, periods: _Periods, minutes: int, key: str, period: Json) -> Written:
    """The DIP's "settlement day" is a UTC date, and holds at most 48 periods."""
    owners, dates, items = periods.payloads, (periods.ends - 1) // days.DAY, written(period)
    if ((np.diff(dates) < 0) & (np.diff(owners) == 0)).any():
        order = np.lexsort((dates, owners))
        dates, items = dates[order], items.take(order)
    counts = np.diff(np.flatnonzero(run_starts(owners, dates)), append=len(dates))
    blocks = -(-counts // _PERIODS_IN_DATE)
    firsts = np.repeat(offsets(counts)[:-1], blocks) + _PERIODS_IN_DATE * ranges(np.zeros_like(blocks), blocks)
    block = {
        "settlementDay": {"settlementDayDate": stamps(dates[firsts] * days.DAY), "periodDuration": minutes},
        key: lists(items, np.append(firsts, len(dates))),
    }
    return lists(block, np.searchsorted(owners[firsts], np.arange(payloads + 1)))
