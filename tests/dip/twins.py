"""The autumn case twice over: as CSV tables, and with its registrations, readings and load shapes as DIP messages.

The DIP carries no loss factor id, so in both twins that follows from the DUoS tariff.
"""

import csv
import gzip
import shutil
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from mhhs.rules.codes import HOST_DISTRIBUTORS
from mhhs.rules.days import LONDON
from tests.dip import sending as dip

CASE = Path(__file__).parents[1] / "cases" / "autumn" / "input"
AS_DIP = ("registrations", "readings", "load_shapes")
LOSS_FACTOR_OF_TARIFF = {"1": "701", "201": "999"}
"""Tariff N01 is left out, so that it is its own id."""
OWN_ID = "2000000001"

_DISTRIBUTORS = ("LOND", "SPOW", "ETCL")
_LONG_AGO = "2025-07-01T00:00:00+00:00"


def table(name: str) -> list[dict[str, str]]:
    (path,) = CASE.glob(f"{name}.csv*")
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", newline="") as file:
        return list(csv.DictReader(file))


def write_table(path: Path, rows: list[dict[str, str]]) -> None:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def write_csv_twin(folder: Path) -> Path:
    shutil.copytree(CASE, folder)
    rows = table("registrations")
    ids = ({"llf_id": LOSS_FACTOR_OF_TARIFF.get(row["duos_tariff"], row["duos_tariff"])} for row in rows)
    write_table(folder / "registrations.csv", [row | llf_id for row, llf_id in zip(rows, ids, strict=True)])
    return folder


def write_dip_twin(folder: Path) -> Path:
    shutil.copytree(CASE, folder, ignore=shutil.ignore_patterns(*(f"{name}.*" for name in AS_DIP)))
    parties = [{"dip_id": dip.dip_id(mpid), "mpid": mpid, "role": "LDSO"} for mpid in _DISTRIBUTORS]
    write_table(folder / "participants.csv", [*parties, {"dip_id": OWN_ID, "mpid": "OURS", "role": "MDS"}])
    tariffs = [
        {"distributor": mpid, "duos_tariff": tariff, "llf_id": llf_id}
        for mpid in _DISTRIBUTORS
        for tariff, llf_id in LOSS_FACTOR_OF_TARIFF.items()
    ]
    write_table(folder / "tariff_loss_factors.csv", tariffs)
    (folder / "dip").mkdir()
    (folder / "dip" / "registrations.json").write_bytes(dip.body(*registrations()))
    (folder / "dip" / "consumption.jsonl").write_bytes(b"\n".join(map(dip.body, readings())))
    (folder / "shapes.json").write_bytes(dip.body(*load_shapes()))
    return folder


def readings() -> Iterator[dict]:
    messages = defaultdict(list)
    for row in table("readings"):
        heading = ("mpan", "quantity", "sender", "sent_at", "received_at", "event", "dispute_id")
        messages[tuple(row[column] for column in heading)].append(row)
    for (mpan, quantity, sender, sent, received, event, dispute_id), rows in messages.items():
        dates = [
            dip.utc_date(
                [dip.period(row["period_end"], row["kwh"], row["quality"] or "A")], minutes=int(row["minutes"])
            )
            for row in rows
        ]
        envelope = {"mpan": mpan, "sender": sender, "sent": sent, **_arrival(received or sent, dispute_id)}
        yield dip.consumption(*dates, quantity=quantity, event=event or "ActivePower", **envelope)


def load_shapes() -> Iterator[dict]:
    shapes = defaultdict(list)
    for row in table("load_shapes"):
        category = ("market_segment", "connection_type", "quantity", "gsp_group", "domestic")
        shapes[tuple(row[column] or None for column in category)].append((row["period_end"], row["kwh"]))
    return (dip.load_shape(values, *category, sent=_LONG_AGO) for category, values in shapes.items())


def registrations() -> Iterator[dict]:
    earlier = defaultdict(list)
    for row in table("registrations"):
        start = datetime.fromisoformat(row["effective_from"])
        row["effective_from"] = start if start.tzinfo else start.replace(tzinfo=LONDON)
        history = earlier[row["mpan"]]
        history.append(row)
        in_order = sorted(history, key=lambda change: change["effective_from"])
        in_force = [change for change in in_order if change["effective_from"] <= row["effective_from"]] or in_order
        now = history[0] | {item: value for change in in_force for item, value in change.items() if value}
        distributor = dip.dip_id(now["distributor"] or HOST_DISTRIBUTORS[now["gsp_group"]])
        site = dip.site_of(row["mpan"], distributor, now["gsp_group"])
        for interface, event, blocks in _messages(row, history[0], now):
            arrival = _arrival(row["received_at"] or _LONG_AGO, row["dispute_id"])
            yield dip.payload(interface, event, blocks, M0=site, R0=dip.response("A"), **arrival)


def _arrival(received_at: str, dispute_id: str) -> dict:
    return {"D0": {"transactionTimestamp": received_at}, "note": f"dispute: {dispute_id}" if dispute_id else None}


def _messages(row: dict, first: dict, now: dict) -> Iterator[tuple[str, str, dict]]:
    start, since = row["effective_from"].isoformat(), first["effective_from"].isoformat()
    meter = dip.connection(first["connection_type"], first["direction"], since) | dip.status(first["status"], since)
    meter |= dip.tariff(first["duos_tariff"], since) | dip.segment(first["market_segment"], since)
    if row is first:
        appointed = dip.requesting_supplier(row["supplier"]) | dip.data_service(row["data_service"], start)
        yield "IF-036", "DSAppActive", appointed | meter | dip.domestic(row["domestic"], start)
        return
    if row["supplier"]:
        supplied = dip.supplier(row["supplier"], start) | dip.domestic(first["domestic"], since, "B004")
        yield "IF-001", "ChangeOfSupplier", supplied | meter
    if row["data_service"]:
        yield "IF-037", "DSDeAppUpdate", dip.data_service(row["data_service"], start, "B011")
    if row["gsp_group"]:
        yield "IF-018", "GSPChg", {"B001": {"GSPGroupEffectiveFromDate": start}}
    if row["direction"]:
        yield "IF-018", "EnergyDirection", dip.connection(now["connection_type"], row["direction"], start)
    if row["domestic"]:
        yield "IF-018", "DomPremInd", dip.domestic(row["domestic"], start)
    if row["duos_tariff"]:
        yield "IF-018", "DUOSTariffIDChg", dip.tariff(row["duos_tariff"], start)
    if row["status"] == "X":
        yield "IF-009", "MPANDisconnection", {"B041": {"disconnectionEffectiveFromDate": start}}
    elif row["status"]:
        yield "IF-008", "EnergisationStatusChange", dip.status(row["status"], start)
