"""A run's DIP reports of volume allocation: REP-003 and 003A for BM Units, and REP-004 for deemed take."""

from collections import Counter
from collections.abc import Iterator, Mapping
from decimal import Decimal
from functools import partial

import polars as pl

from mhhs.formats.dip.envelope import Draft, Json, Row, class_id, mwh
from mhhs.formats.dip.report_drafts import ReportDrafts, Rows, compressed, event_heading, grouped, parts_of
from mhhs.rules.correction import ILLUSTRATIVE_WEIGHTS

_UNIT = ["gsp_group", "supplier", "bm_unit"]
_SIGNS = {"AI": 1, "AE": -1}


class AllocationReports(ReportDrafts):
    def all(self, frames: Mapping[str, pl.DataFrame]) -> Iterator[Draft]:
        """`frames` has all of a run's messages of each output. Each supplier has a report for each GSP group."""
        is_illustrative = ILLUSTRATIVE_WEIGHTS.kind in frames["findings"]["kind"]
        notes = ("The scaling weights are illustrative, and are not Elexon's.",) * is_illustrative
        factors = {row["gsp_group"]: row["periods"] for row in frames["group_correction"].to_dicts()}
        for interface in ("REP-003", "REP-003A") if factors else ():
            for (supplier, group), units in self._units(interface, frames):
                report = partial(self._bm_units, interface, supplier, group, factors[group])
                yield from self._fitted(interface, (supplier, "SUP"), units, report, notes)
        for row in frames["deemed_take"].sort("supplier", "gsp_group").iter_rows(named=True):
            yield self._draft("REP-004", (row["supplier"], "SUP"), compressed(self._deemed_take(row)), notes)

    def _units(self, interface: str, frames: Mapping[str, pl.DataFrame]) -> Iterator[tuple[tuple[str, ...], Rows]]:
        disconnected = dict(parts_of(frames["dde_volumes"], _UNIT, "event_id"))
        events = {(row["bm_unit"], row["event_id"]): row["periods"] for row in frames["dde_allocated"].to_dicts()}
        allocated = {tuple(row[it] for it in _UNIT): row for row in frames["allocated_volumes"].to_dicts()}
        counts = frames["bm_unit_volumes"].filter(component="C").select(*_UNIT, "periods").explode("periods")
        counts = counts.unnest("periods").group_by(*_UNIT, "period").sum().group_by(_UNIT).agg(pl.max("mpan_count"))
        most = {row[:-1]: row[-1] for row in counts.rows()}
        name, order = interface.replace("-", ""), ("bm_unit", "ccc_id", "component")
        for (supplier, group), rows in parts_of(frames["corrected_volumes"], ["supplier", "gsp_group"], *order):
            units = []
            for bm_unit, classes in grouped("bm_unit", rows):
                key, signs = (group, supplier, bm_unit), {row["ccc_id"]: _SIGNS[row["quantity"]] for row in classes}
                units.append(
                    {
                        "R016": {"BMUnitID": bm_unit, "defaultBMUnitFlag": allocated[key]["is_base"]},
                        f"{name}-{'R017' if name == 'REP003' else 'R020'}": [self._class(name, it) for it in classes],
                        "R021": _daily(classes, allocated[key], most[key]),
                        f"{name}-R051": [
                            _event(own, events[bm_unit, event_id], signs)
                            for event_id, own in grouped("event_id", disconnected.get(key, []))
                            if (bm_unit, event_id) in events
                        ],
                    }
                )
            yield (supplier, group), units

    def _bm_units(self, interface: str, supplier: str, group: str, factors: Rows, units: Rows) -> Json:
        name = interface.replace("-", "")
        return {
            "R013": {"GSPGroupID": group},
            **self._heading,
            "R103": {"settlementPeriodDuration": self._manifest["period_minutes"]},
            f"{name}-R015": [{"R015": {"supplierMPID": self._mpid(supplier)}, f"{name}-R016": units}],
            f"{name}-R024": [
                {
                    "settlementPeriodID": period["period"],
                    "groupCorrectionFactorImport": period["import_factor"],
                    "groupCorrectionFactorExport": period["export_factor"],
                }
                for period in factors
            ],
        }

    def _class(self, name: str, row: Row) -> Json:
        is_losses, weight = (
            row["component"] == "L",
            {"GSPGroupCorrectionScalingWeight": weight_text(row["scaling_weight"])},
        )
        described = {
            "consumptionComponentClassID": class_id(row["ccc_id"]),
            **weight,
            "connectionTypeIndicator": row["connection_type"],
            "marketSegmentIndicator": row["market_segment"],
            "consumptionComponentIndicator": row["component"],
        }
        total_wh, corrected_wh = (sum(period[it] for period in row["periods"]) for it in ("wh", "corrected_wh"))
        return {
            **({"R017": described} if name == "REP003" else {"R020": {"CCCID": class_id(row["ccc_id"]), **weight}}),
            "R019": {
                "dailyBMUnitPeriodLevelConsumption": mwh(0 if is_losses else total_wh),
                "dailyBMUnitPeriodLevelConsumptionLosses": mwh(total_wh) if is_losses else None,
                "dailyCorrectedComponent": mwh(0 if is_losses else corrected_wh),
                "dailyCorrectedComponentLosses": mwh(corrected_wh if is_losses else 0),
            },
            f"{name}-R018": [
                {
                    "settlementDate": self._day,
                    "settlementPeriod": period["period"],
                    "uncorrectedBMUnitPeriodLevelConsumption": None if is_losses else mwh(period["wh"]),
                    "uncorrectedBMUnitPeriodLevelConsumptionLosses": mwh(period["wh"]) if is_losses else None,
                    "correctedComponentConsumption": None if is_losses else mwh(period["corrected_wh"]),
                    "correctedComponentLosses": mwh(period["corrected_wh"]) if is_losses else None,
                }
                for period in row["periods"]
            ],
        }

    def _deemed_take(self, row: Row) -> Json:
        take = {
            "R009": {"supplierMPID": self._mpid(row["supplier"])},
            "REP004-R026": [
                {"SettlementPeriod": period["period"], "supplierDeemedTake": mwh(period["wh"])}
                for period in row["periods"]
            ],
            "REP004-R025": [{"dailySupplierDeemedTakeforSettlementDay": mwh(_total_wh(row["periods"]))}],
        }
        return {"R013": {"GSPGroupID": row["gsp_group"]}, **self._heading, "REP004-R009": take}


def weight_text(weight: str) -> str:
    """To the schema's two places, unless that would change it."""
    exact = Decimal(weight).normalize()
    return f"{exact:.2f}" if exact == round(exact, 2) else f"{exact:f}"


def _total_wh(periods: Rows) -> int:
    return sum(period["wh"] for period in periods)


def _daily(classes: Rows, allocated: Row, mpans: int) -> Json:
    net_wh = sum(_SIGNS[row["quantity"]] * _total_wh(row["periods"]) for row in classes)
    return {
        "dailyUncorrectedPeriodBMUnitTotalAllocatedVolume": mwh(net_wh),
        "dailyPeriodBMUnitTotalAllocatedVolume": mwh(_total_wh(allocated["periods"])),
        "dailyBMUnitMSIDCount": mpans,
    }


def _event(classes: Rows, allocated: Rows, signs: Mapping[str, int]) -> Json:
    """The volume is BMUADDV. The losses are the part of it that comes from losses classes."""
    losses = Counter[int]()
    for row in (row for row in classes if row["component"] == "L"):
        for period in (period for period in row["periods"] if period["corrected_wh"]):
            losses[period["period"]] += signs[row["ccc_id"]] * period["corrected_wh"]
    return {
        "R051": event_heading(classes[0]),
        "REP003-R022": [
            {
                "SettlementPeriod": period["period"],
                "BMUnitAllocatedDemandDisconnectionVolume": mwh(period["wh"]),
                "BMUnitAllocatedDemandDisconnectionVolumeLosses": mwh(losses[period["period"]]),
            }
            for period in allocated
        ],
        "R023": {
            "dailyBMUnitAllocatedDemandDisconnectionVolume": mwh(_total_wh(allocated)),
            "dailyBMUnitAllocatedDemandDisconnectionVolumeLosses": mwh(sum(losses.values())),
        },
    }
