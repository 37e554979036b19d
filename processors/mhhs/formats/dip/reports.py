"""A run's DIP reports: REP-002, 002A and 002B for DUoS, REP-006 for BM Units and REP-008 for loss factors."""

import re
from collections.abc import Iterator, Sequence

import polars as pl

from mhhs.formats.dip.envelope import Draft, Json, Row, class_id, mwh
from mhhs.formats.dip.report_drafts import ReportDrafts, Rows, compressed, event_heading, grouped, parts_of
from mhhs.rules import codes

_GROUP_OF_HOST = {host: group for group, host in codes.HOST_DISTRIBUTORS.items()}


class RunReports(ReportDrafts):
    """Each method takes all of a run's messages of one output, and gives each recipient a report of its own part."""

    def supplier_duos(self, duos: pl.DataFrame) -> Iterator[Draft]:
        """MDS 17.1: each supplier has its own volumes, and each distributor those of its network."""
        for supplier, rows in parts_of(duos, ["supplier"], "distributor", "gsp_group", "duos_tariff"):
            yield from self._fitted("REP-002", (supplier[0], "SUP"), rows, self._supplier_duos)

    def distributor_duos(self, duos: pl.DataFrame) -> Iterator[Draft]:
        for (distributor, _), rows in parts_of(duos, ["distributor", "gsp_group"], "supplier", "duos_tariff"):
            yield from self._fitted("REP-002B", (distributor, "LDSO"), rows, self._distributor_duos)

    def embedded_networks(self, embedded: pl.DataFrame) -> Iterator[Draft]:
        """MDS 17.1: to the GSP group's host."""
        for (group,), rows in parts_of(embedded, ["gsp_group"], "distributor", "duos_tariff"):
            yield from self._fitted("REP-002A", (codes.HOST_DISTRIBUTORS[group], "LDSO"), rows, self._embedded_networks)

    def bm_units(self, volumes: pl.DataFrame, disconnected: pl.DataFrame) -> Iterator[Draft]:
        events = dict(parts_of(disconnected, ["bm_unit", "supplier", "gsp_group"], "event_id", "ccc_id"))
        for (supplier, group), rows in parts_of(volumes, ["supplier", "gsp_group"], "bm_unit", "ccc_id", "component"):
            units = [
                _bm_unit(unit, own, events.get((unit, supplier, group), [])) for unit, own in grouped("bm_unit", rows)
            ]

            def report(units: Rows, supplier: str = supplier, group: str = group) -> Json:
                suppliers = [{"R015": {"supplierMPID": self._mpid(supplier)}, "REP006-R032": units}]
                return {"R013": {"GSPGroupID": group}, **self._heading, "REP006-R015": suppliers}

            negative = any(period["wh"] < 0 for row in rows for period in row["periods"])
            notes = ("Some losses are negative, from loss factors below 1.",) if negative else ()
            yield from self._fitted("REP-006", (supplier, "SUP"), units, report, notes)

    def defaulted_loss_factors(self, findings: pl.DataFrame) -> Iterator[Draft]:
        for subject, message in findings.filter(kind="missing_loss_factor").select("subject", "message").iter_rows():
            distributor, _, factor_id = subject.partition("/")
            named = re.findall(rf"(?<!\w)({'|'.join(codes.GSP_GROUPS)})\b", message)
            for group in dict.fromkeys(named or [_GROUP_OF_HOST.get(distributor)]):
                report = {
                    **self._run,
                    **({"R013": {"GSPGroupID": group}} if group else {}),
                    "R027": {"distributorID": self._mpid(distributor)},
                    "R039": {"detailsofDefaultLLFDataUsed": f"LLF id {factor_id} defaulted to 1. {message}"[:200]},
                }
                yield self._draft("REP-008", (distributor, "LDSO"), compressed(report))

    def _supplier_duos(self, rows: Rows) -> Json:
        distributors = [
            {
                "R027": {"distributorID": self._mpid(distributor)},
                "REP002-R013": [
                    {"R013": {"GSPGroupID": group}, "REP002-R010": self._tariffs(tariffs, "REP002-R011")}
                    for group, tariffs in grouped("gsp_group", own)
                ],
            }
            for distributor, own in grouped("distributor", rows)
        ]
        return {**self._heading, "R009": {"supplierMPID": self._mpid(rows[0]["supplier"])}, "REP002-R027": distributors}

    def _distributor_duos(self, rows: Rows) -> Json:
        suppliers = [
            {"R009": {"supplierMPID": self._mpid(supplier)}, "REP002B-R010": self._tariffs(own, "REP002B-R011")}
            for supplier, own in grouped("supplier", rows)
        ]
        return {**self._network(rows[0]["distributor"], rows[0]["gsp_group"]), "REP002B-R009": suppliers}

    def _embedded_networks(self, rows: Rows) -> Json:
        networks = [
            {
                "R006": {"embeddedLDSOID": self._mpid(distributor)},
                "REP002A-R010": self._tariffs(own, "REP002A-R012", "embeddedTotalUncorrectedVolume"),
            }
            for distributor, own in grouped("distributor", rows)
        ]
        group = rows[0]["gsp_group"]
        return {**self._network(codes.HOST_DISTRIBUTORS[group], group), "REP002A-R006": networks}

    def _network(self, distributor: str, group: str) -> Json:
        return {"R027": {"distributorID": self._mpid(distributor)}, "R013": {"GSPGroupID": group}, **self._heading}

    def _tariffs(self, rows: Rows, periods_key: str, volume_key: str = "totalUncorrectedVolume") -> list[Json]:
        return [_tariff(row, self._manifest["period_minutes"], periods_key, volume_key) for row in rows]


def _tariff(row: Row, minutes: int, periods_key: str, volume_key: str) -> Json:
    tariff = {
        "DUoSTariffID": row["duos_tariff"] or "",
        "DUoSTariffEnergyDirection": row["direction"] or "I",
        "DUoSTariffDomesticPremiseIndicator": row["domestic"] == "T",
    }
    periods = [
        {
            "settlementPeriod": period["period"],
            "settlementPeriodDuration": minutes,
            volume_key: mwh(period["wh"]),
            "totalNumberEnergisedMPANs": period["energised_count"],
            "totalNumberDeEnergisedMPANs": period["de_energised_count"],
        }
        for period in row["periods"]
    ]
    daily = {
        "dailyTotalVolumeBasedOnActualData": mwh(row["actual_wh"]),
        "dailyTotalVolumeBasedOnEstimatedData": mwh(row["estimated_wh"]),
    }
    return {"R010": tariff, periods_key: periods, "R0105": daily}


def _bm_unit(bm_unit: str, classes: Rows, disconnected: Rows) -> Json:
    return {
        "R032": {"BMUnitID": bm_unit},
        "REP006-R003": [_consumption_class(row) for row in classes],
        "REP006-R051": [_event(rows) for _, rows in grouped("event_id", disconnected)],
    }


def _consumption_class(row: Row) -> Json:
    def volume(component: str, wh: int) -> str | None:
        return mwh(wh) if row["component"] == component else None

    total_wh = sum(period["wh"] for period in row["periods"])
    return {
        "R003": {
            "connectionTypeIndicator": row["connection_type"],
            "measurementQuantityID": row["quantity"],
            "marketSegmentIndicator": row["market_segment"],
            "consumptionComponentClassID": class_id(row["ccc_id"]),
            "consumptionComponentIndicator": row["component"],
        },
        "REP006-R033": [
            {
                "settlementPeriod": period["period"],
                "MSIDCount": period["mpan_count"],
                "uncorrectedBMUnitPeriodLevelConsumption": volume("C", period["wh"]),
                "uncorrectedBMUnitPeriodLevelConsumptionLosses": volume("L", period["wh"]),
            }
            for period in row["periods"]
        ],
        "R034": {
            "dailyUncorrectedBMUnitPeriodLevelConsumption": volume("C", total_wh),
            "dailyBMUnitPeriodLevelConsumptionLosses": volume("L", total_wh),
        },
    }


def _event(classes: Rows) -> Json:
    cells = [(row, period) for row in classes for period in row["periods"]]
    periods = [
        {
            "consumptionComponentClassID": class_id(row["ccc_id"]),
            "settlementPeriodID": period["period"],
            **_disconnection_volumes([(row, period)], "supplierAdvanced", "BMUnit"),
        }
        for row, period in cells
    ]
    return {
        "R051": event_heading(classes[0]),
        "REP006-R106": periods,
        "R107": _disconnection_volumes(cells, "dailyAdvanced", "dailyBMUnit"),
    }


def _disconnection_volumes(cells: Sequence[tuple[Row, Row]], advanced_prefix: str, other_prefix: str) -> Json:
    """SADDV and SADDVL for the advanced segment, and BMDDV and BMDDVL for the others (DDE 3.16). VAS adds them."""
    return {
        f"{prefix}DemandDisconnectionVolume{suffix}": mwh(
            sum(period["wh"] for row, period in cells if row["component"] == component and row["market_segment"] in of)
        )
        for prefix, of in ((advanced_prefix, ("A",)), (other_prefix, ("S", "U")))
        for suffix, component in (("", "C"), ("Losses", "L"))
    }
