"""Where each report keeps its figures."""

from collections.abc import Callable
from datetime import date
from decimal import Decimal, InvalidOperation
from typing import Any

from mhhs.formats.limits import UnusableMessageError
from mhhs.formats.official.blocks import ReportBlock
from mhhs.formats.official.figures import FigureList, Origin, TheirRun
from mhhs.rules.codes import RUN_TYPES

Scope = tuple[Origin, str | None, str | None, str | None]
"""What a report speaks for, even if it has no figures: a GSP group, supplier and distributor, or any."""

EMBEDDED_INVOICE = "REP-901 embedded"
"""The part of a REP-901 that is about embedded networks."""

_UNCORRECTED = {"C": "uncorrectedBMUnitPeriodLevelConsumption", "L": "uncorrectedBMUnitPeriodLevelConsumptionLosses"}
_CORRECTED = {"C": "correctedComponentConsumption", "L": "correctedComponentLosses"}
_ENERGY = {"C": "consumption", "L": "losses"}


class ReportReader:
    def __init__(self) -> None:
        self.figures = FigureList()
        self.scopes: list[Scope] = []
        self.minutes: dict[TheirRun, set[str]] = {}
        """The period lengths that the reports state."""

    def read(self, place: str, interface: str, body: Any) -> None:
        report = ReportBlock.of(body, {})
        if interface == "REP-901":
            for day in report.each("03"):
                self._invoice(Origin(place, interface, _run(day)), day)
        else:
            READERS[interface](self, Origin(place, interface, _run(report)), report)

    def _scope(self, origin: Origin, block: ReportBlock, *known: str) -> dict[str, Any]:
        items = {"gsp_group": "GSPGroupID", "supplier": "supplierMPID", "distributor": "distributorID"}
        scope = {name: block.needed(item).upper() if name in known else None for name, item in items.items()}
        self.scopes.append((origin, scope["gsp_group"], scope["supplier"], scope["distributor"]))
        return scope

    def _supplier_duos(self, origin: Origin, report: ReportBlock) -> None:
        scope = self._scope(origin, report, "supplier")
        for group in report.each("R027", "R013"):
            network = {
                "distributor": group.needed("distributorID").upper(),
                "gsp_group": group.needed("GSPGroupID").upper(),
            }
            self._tariffs(origin, group, scope | network)

    def _distributor_duos(self, origin: Origin, report: ReportBlock) -> None:
        scope = self._scope(origin, report, "gsp_group", "distributor")
        for supplier in report.each("R009"):
            self._tariffs(origin, supplier, scope | {"supplier": supplier.needed("supplierMPID").upper()})

    def _embedded_duos(self, origin: Origin, report: ReportBlock) -> None:
        scope = self._scope(origin, report, "gsp_group")
        for network in report.each("R006"):
            thing = scope | {"distributor": network.needed("embeddedLDSOID").upper()}
            self._tariffs(origin, network, thing, "R012", "embeddedTotalUncorrectedVolume")

    def _tariffs(
        self,
        origin: Origin,
        owner: ReportBlock,
        of: dict[str, Any],
        name: str = "R011",
        volume: str = "totalUncorrectedVolume",
    ) -> None:
        for tariff in owner.each("R010"):
            thing, rows = (
                of | _tariff(tariff, "DUoSTariffEnergyDirection", "DUoSTariffDomesticPremiseIndicator"),
                tariff.rows(name),
            )
            self._note_minutes(origin, rows[0].get("settlementPeriodDuration") if rows else None)
            self.figures.add_periods(origin, "consumption", thing, rows, volume)
            self.figures.add_periods(origin, "mpans", thing, rows, "totalNumberEnergisedMPANs")
            self.figures.add_periods(origin, "de_energised_mpans", thing, rows, "totalNumberDeEnergisedMPANs")
            self.figures.add(origin, "actual", thing, [tariff.text("dailyTotalVolumeBasedOnActualData")])
            self.figures.add(origin, "estimated", thing, [tariff.text("dailyTotalVolumeBasedOnEstimatedData")])

    def _uncorrected(self, origin: Origin, report: ReportBlock) -> None:
        for supplier in report.each("R015"):
            scope = self._scope(origin, supplier, "gsp_group", "supplier")
            for unit in supplier.each("R032"):
                of_unit = scope | {"bm_unit": unit.needed("BMUnitID").upper()}
                for each in unit.each("R003"):
                    for thing in _components(each, of_unit, rows := each.rows("R033")):
                        component = thing["component"]
                        self.figures.add_periods(origin, _ENERGY[component], thing, rows, _UNCORRECTED[component])
                        if component == "C":
                            self.figures.add_periods(origin, "mpans", thing, rows, "MSIDCount")
                for row in unit.each("R051", "R106"):
                    for figure, suffix in (("disconnected", ""), ("disconnected_losses", "Losses")):
                        for segment in ("supplierAdvanced", "BMUnit"):
                            variant = (
                                row.text("demandDisconnectionEventID"),
                                row.text("consumptionComponentClassID"),
                                segment,
                            )
                            item = f"{segment}DemandDisconnectionVolume{suffix}"
                            self.figures.add_periods(
                                origin, figure, of_unit | {"variant": str(variant)}, [row.members], item
                            )

    def _allocated(self, origin: Origin, report: ReportBlock) -> None:
        self._note_minutes(origin, report.text("settlementPeriodDuration"))
        for direction in ("Import", "Export"):
            group, item = {"gsp_group": report.needed("GSPGroupID").upper()}, f"groupCorrectionFactor{direction}"
            self.figures.add_periods(origin, f"{direction.lower()}_factor", group, report.rows("R024"), item)
        for supplier in report.each("R015"):
            scope = self._scope(origin, supplier, "gsp_group", "supplier")
            for unit in supplier.each("R016"):
                of_unit = scope | {"bm_unit": unit.needed("BMUnitID").upper()}
                self.figures.add(origin, "allocated", of_unit, [unit.text("dailyPeriodBMUnitTotalAllocatedVolume")])
                for each in (*unit.each("R017"), *unit.each("R020")):
                    for thing in _components(each, of_unit, rows := each.rows("R018")):
                        component, of_class = thing["component"], thing | dict.fromkeys(of_unit)
                        self.figures.add_periods(origin, _ENERGY[component], thing, rows, _UNCORRECTED[component])
                        self.figures.add_periods(origin, "corrected", thing, rows, _CORRECTED[component])
                        self.figures.add(origin, "weight", of_class, [each.text("GSPGroupCorrectionScalingWeight")])
                for event in unit.each("R051"):
                    thing, item = (
                        of_unit | {"variant": event.text("demandDisconnectionEventID")},
                        "BMUnitAllocatedDemandDisconnectionVolume",
                    )
                    self.figures.add_periods(origin, "allocated_disconnection", thing, event.rows("R022"), item)

    def _deemed_take(self, origin: Origin, report: ReportBlock) -> None:
        for supplier in report.each("R009"):
            scope = self._scope(origin, supplier, "gsp_group", "supplier")
            self.figures.add_periods(origin, "deemed_take", scope, supplier.rows("R026"), "supplierDeemedTake")

    def _invoice(self, origin: Origin, day: ReportBlock) -> None:
        """Each party that it lists is compared, since a supplier may be sent its own part alone."""
        group, host = day.needed("GSPGroupID").upper(), day.needed("distributorID").upper()
        for name, own in (("04", origin), ("05", origin._replace(report=EMBEDDED_INVOICE))):
            for party in day.each(name):
                supplier = party.needed("supplierMPID", "supplierDIPID").upper() if own is origin else None
                network = host if own is origin else party.needed("embeddedLDSOID", "LDSODIPID").upper()
                self.scopes.append((own, group, supplier, network))
                for tariff in party.each("06", "07"):
                    thing = {"gsp_group": group, "supplier": supplier, "distributor": network}
                    thing |= _tariff(tariff, "energyDirection", "domesticPremiseIndicator")
                    self.figures.add(own, "mpans", thing, [tariff.text("dailyTariffNumberOfMSIDs")])
                    self.figures.add(own, "fixed_charge", thing, [tariff.text("dailyTariffMSIDCharge")])
                    for band in tariff.each("08"):
                        of_band = thing | {"band": band.needed("chargeBand").lower()}
                        self.figures.add(
                            own, "consumption", of_band, [band.text("dailyUncorrectedVolumeForChargeBand")]
                        )
                        self.figures.add(own, "unit_charge", of_band, [band.text("totalVolumeChargeForChargeBand")])

    def _note_minutes(self, origin: Origin, minutes: object) -> None:
        if minutes is not None:
            self.minutes.setdefault(origin.run, set()).add(str(minutes))


READERS: dict[str, Callable[[ReportReader, Origin, ReportBlock], None]] = {
    "REP-002": ReportReader._supplier_duos,
    "REP-002A": ReportReader._embedded_duos,
    "REP-002B": ReportReader._distributor_duos,
    "REP-003": ReportReader._allocated,
    "REP-003A": ReportReader._allocated,
    "REP-004": ReportReader._deemed_take,
    "REP-006": ReportReader._uncorrected,
}
INTERFACES = (*READERS, "REP-901")


def _run(block: ReportBlock) -> TheirRun:
    day, run = block.needed("settlementDate"), block.needed("settlementCode").upper()
    if run not in RUN_TYPES:
        raise UnusableMessageError(f"its settlementCode {run[:20]!r} is not one of {', '.join(RUN_TYPES)}")
    try:
        return TheirRun(date.fromisoformat(day[:10]), run, (block.text("runNumber") or "")[:20].removesuffix(".0"))
    except ValueError:
        raise UnusableMessageError(f"its settlementDate {day[:30]!r} is not a date such as 2025-01-15") from None


def _tariff(block: ReportBlock, *kind: str) -> dict[str, Any]:
    tariff = block.text("DUoSTariffID")
    return {"duos_tariff": tariff and tariff.upper().zfill(3), "variant": str([tariff, *map(block.text, kind)])}


def _components(block: ReportBlock, of_unit: dict[str, Any], rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A class, as consumption or as losses. If it has energy of the other kind too, or does not say, as each."""
    described = {
        "ccc_id": block.needed("consumptionComponentClassID", "CCCID"),
        "market_segment": block.text("marketSegmentIndicator"),
        "connection_type": block.text("connectionTypeIndicator"),
        "quantity": block.text("measurementQuantityID"),
    }
    stated = block.text("consumptionComponentIndicator")
    written = {
        it: [value for row in rows if (value := row.get(item)) is not None]
        for it, item in _UNCORRECTED.items()
        if it != stated
    }
    components = {*filter(None, [stated])} | {it for it, values in written.items() if not all(map(_is_zero, values))}
    components = components or {it for it, values in written.items() if values}
    if components - {*_UNCORRECTED}:
        raise UnusableMessageError(f"its consumptionComponentIndicator {stated!r:.20} is neither C nor L")
    return [of_unit | described | {"component": component} for component in sorted(components)]


def _is_zero(value: Any) -> bool:
    try:
        return Decimal(str(value)).is_zero()
    except InvalidOperation:
        return False
