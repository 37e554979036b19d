"""What two runs of the autumn case send, against Elexon's schemas and against the runs' own CSV files."""

import csv
import json
from collections import Counter, defaultdict
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import pytest

import mhhs
from mhhs.rules.codes import HOST_DISTRIBUTORS
from tests.dip import sending as dip
from tests.dip import twins
from tests.dip.schemas import breaches, kind, report_of

RUN, ANNUAL_RUN = "2025-10-26/SF-1", "2025-10-27/AC-1"
DAY_START = datetime(2025, 10, 25, 23, tzinfo=UTC)
INTERFACES = ["IF-013", "IF-014", "IF-040", "REP-002", "REP-002A", "REP-002B", "REP-006", "REP-008"]
CALENDAR = "settlement_day,run,run_at\n2025-10-26,SF,2025-11-11T12:00Z\n2025-10-27,AC,2025-11-12T12:00Z\n"


class Sent(NamedTuple):
    recipient: str
    payload: dict

    @property
    def mpan(self):
        return self.payload["CommonBlock"]["M0"]["MPANCore"]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    home = tmp_path_factory.mktemp("autumn")
    (twins.write_dip_twin(home / "in") / "calendar.csv").write_text(CALENDAR)
    assert mhhs.settle(home / "in", home / "out", dip=True).completed
    return home / "out"


def sent(out, interface, folder="**"):
    files = sorted(out.glob(f"dip/{folder}/{interface}-*.json"))
    found = [Sent(file.stem.split("-")[2], one["payload"]) for file in files for one in json.loads(file.read_bytes())]
    assert found
    return found


def table(out, name, *columns, run=RUN):
    with (out / run / f"{name}.csv").open() as file:
        return Counter(tuple(row[column] for column in columns) for row in csv.DictReader(file))


def flat(value, **inherited):
    """Each innermost record of a message, with the items of the records and blocks around it."""
    own, lists = dict(inherited), []
    for key, item in value.items():
        for name, part in item.items() if isinstance(item, dict) else [(key, item)]:
            if isinstance(part, list):
                lists.append(part)
            else:
                own[name] = part
    if not lists:
        yield own
    for members in lists:
        for member in members:
            yield from flat(member, **own)


def reported(out, interface, *items):
    rows = (row | {"to": one.recipient} for one in sent(out, interface) for row in flat(report_of(one.payload)))
    return Counter(
        tuple(str(row[item]) for item in items) for row in rows if all(row.get(i) is not None for i in items)
    )


def period_number(end):
    return str((datetime.fromisoformat(end) - DAY_START) // timedelta(minutes=30))


@pytest.mark.parametrize("interface", INTERFACES)
def test_what_we_write_passes_elexons_schema_but_for_negative_losses(shared, out, interface):
    found = {breach for one in sent(out, interface) for breach in breaches(shared, one.payload)}
    negative_losses = {(item, value) for item, value in found if item.endswith("Losses") and value.startswith("-")}
    assert found == negative_losses
    assert bool(found) == (interface == "REP-006")


@pytest.mark.parametrize("interface", INTERFACES)
def test_a_payload_names_its_one_recipient_and_has_a_reference_of_its_own(out, interface):
    references = Counter()
    for recipient, payload in sent(out, interface):
        common = payload["CommonBlock"]
        assert kind(payload)[0] == interface
        assert common["A0"]["primaryRecipients"] == [recipient if recipient.isdigit() else dip.dip_id(recipient)]
        assert common["S1"]["senderDIPID"] == twins.OWN_ID
        references[common["S1"]["senderUniqueReference"]] += 1
    assert set(references.values()) == {1}


DUOS_PERIOD = ("settlementPeriod", "totalNumberEnergisedMPANs", "totalNumberDeEnergisedMPANs")
DUOS_COLUMNS = ("period", "energised_count", "de_energised_count", "mwh")
DAILY = ("dailyTotalVolumeBasedOnActualData", "dailyTotalVolumeBasedOnEstimatedData")


@pytest.mark.parametrize(("interface", "owner"), [("REP-002", "supplier"), ("REP-002B", "distributor")])
def test_a_duos_report_is_exactly_its_recipients_rows(out, interface, owner):
    items = ("to", "GSPGroupID", "distributorID", "supplierMPID", "DUoSTariffID")
    columns = (owner, "gsp_group", "distributor", "supplier", "duos_tariff")
    periods = reported(out, interface, *items, *DUOS_PERIOD, "totalUncorrectedVolume")
    assert periods == table(out, "duos_volumes", *columns, *DUOS_COLUMNS)
    daily = table(out, "duos_daily", *columns, "actual_mwh", "estimated_mwh")
    assert reported(out, interface, *items, *DAILY).keys() == daily.keys()


def test_embedded_networks_are_reported_to_the_host_of_their_group(out):
    items = ("GSPGroupID", "embeddedLDSOID", "DUoSTariffID", *DUOS_PERIOD, "embeddedTotalUncorrectedVolume")
    expected = table(out, "embedded_volumes", "gsp_group", "distributor", "duos_tariff", *DUOS_COLUMNS)
    assert reported(out, "REP-002A", *items) == expected
    assert all(to == HOST_DISTRIBUTORS[group] for to, group in reported(out, "REP-002A", "to", "GSPGroupID"))


def test_a_supplier_gets_exactly_its_own_bm_unit_volumes(out):
    items = ("to", "GSPGroupID", "BMUnitID", "consumptionComponentClassID", "settlementPeriod", "MSIDCount")
    volume = "uncorrectedBMUnitPeriodLevelConsumption"
    found = reported(out, "REP-006", *items, volume) + reported(out, "REP-006", *items, f"{volume}Losses")
    columns = ("supplier", "gsp_group", "bm_unit", "ccc_id", "period", "mpan_count", "mwh")
    assert found == table(out, "bm_unit_volumes", *columns)


@pytest.mark.parametrize(("component", "suffix"), [("C", ""), ("L", "Losses")])
def test_a_supplier_gets_exactly_its_own_disconnection_volumes(out, component, suffix):
    items = ("to", "demandDisconnectionEventID", "BMUnitID", "consumptionComponentClassID", "settlementPeriodID")
    advanced, others = (
        reported(out, "REP-006", *items, f"{prefix}DemandDisconnectionVolume{suffix}")
        for prefix in ("supplierAdvanced", "BMUnit")
    )
    rows = table(out, "dde_volumes", "component", "supplier", "event_id", "bm_unit", "ccc_id", "period", "mwh")
    expected = {row[1:] for row in rows if row[0] == component and float(row[-1])}
    assert sorted(row for row in (advanced + others).elements() if float(row[-1])) == sorted(expected) != []


def test_a_distributor_hears_of_each_of_its_loss_factors_that_was_defaulted(out):
    found = reported(out, "REP-008", "to", "distributorID", "GSPGroupID", "detailsofDefaultLLFDataUsed")
    findings = table(out, "findings", "kind", "subject", "message")
    expected = {(subject, text[-3:-1]) for name, subject, text in findings if name == "missing_loss_factor"}
    assert {(f"{to}/{details.split()[2]}", group) for to, _, group, details in found} == expected
    assert all(to == distributor for to, distributor, _, _ in found)


def test_each_default_goes_to_its_supplier_and_its_data_service_alone(out):
    found = Counter(
        (
            one.recipient,
            one.mpan,
            period_number(row["settlementPeriodEffectiveToDateTime"]),
            row["defaultedSPConsumption"],
        )
        for one in sent(out, "IF-013")
        for row in flat(one.payload["CustomBlock"])
    )
    by_supplier, by_service = (
        table(out, "defaults", to, "mpan", "period", "kwh") for to in ("supplier", "data_service")
    )
    assert found == by_supplier + Counter({row: count for row, count in by_service.items() if row[0]})


def test_each_rejection_goes_back_to_its_sender_alone(out):
    periods, codes = set(), set()
    for one in sent(out, "IF-014", folder="."):
        response = one.payload["CommonBlock"]["R0"]
        assert (kind(one.payload)[1], response["responseCode"]) == ("[ActivePowerRejected]", "R")
        periods |= {
            (one.recipient, one.mpan, row["sp"].replace("+00:00", "Z")) for row in flat(one.payload["CustomBlock"])
        }
        codes |= {(one.recipient, one.mpan, text.split(" - ")[0]) for text in response["responseMessages"]}
    assert periods == set(table(out, "rejections", "sender", "mpan", "period_end", run="."))
    assert codes == set(table(out, "rejections", "sender", "mpan", "code", run="."))


def test_energy_on_a_de_energised_mpan_is_a_warning_to_its_three_parties(out):
    recipients = defaultdict(set)
    for one in sent(out, "IF-014", folder=RUN):
        assert kind(one.payload)[1] == "[ConsumptionOnDeEnergisedMPAN]"
        assert one.payload["CommonBlock"]["R0"]["responseCode"] == "W"
        for row in flat(one.payload["CustomBlock"]):
            recipients[one.mpan, period_number(row["sp"]), row["v"], row["q"]].add(one.recipient)
    assert set(recipients) == set(table(out, "de_energised_consumption", "mpan", "period", "kwh", "quality"))
    assert {len(parties) for parties in recipients.values()} == {3}
    of_one_mpan = {party for (mpan, *_), parties in recipients.items() if mpan == "1200000012968" for party in parties}
    assert of_one_mpan == {"BRAV", "1400000001", "LOND"}


def test_annual_consumption_goes_to_the_three_parties_of_each_mpan(out):
    figures = ((one, one.payload["CustomBlock"]["B059"]) for one in sent(out, "IF-040"))
    found = Counter(
        (one.recipient, one.mpan, figure["annualConsumption"], figure["annualConsumptionQualityIndicator"])
        for one, figure in figures
    )
    parties = ("supplier", "data_service", "distributor")
    expected = (table(out, "annual_consumption", to, "mpan", "kwh", "quality_code", run=ANNUAL_RUN) for to in parties)
    assert found == sum(expected, Counter())
