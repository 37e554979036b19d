"""A second market, settled with --dip, stands in for Elexon."""

import random
from decimal import Decimal

import polars as pl

import mhhs as package
from tests.market import DAY, ends
from tests.money.planted import payload

EXACTLY = "explains it exactly"


def profile(market, mpan, seed, periods=range(48), **columns):
    draw = random.Random(seed)
    rows = [{"period_end": end, "kwh": draw.randint(50, 2000) / 1000} for end in ends()]
    market.send_rows(mpan, [rows[index] for index in periods], **columns)


def reports(theirs, *patterns):
    if len(theirs.tables["calendar"]) == 1:  # so that the run comes after all that has been sent since
        theirs.tables["calendar"].clear()
    package.settle(theirs.written(), out := theirs.folder.with_name("their-results"), dip=True)
    return [file for pattern in patterns or ["REP-006"] for file in sorted(out.rglob(f"{pattern}-*.json"))]


def reconciled(market, files, **options):
    return package.open(market.written()).reconcile(files, **options)


def named(outcome):
    return sorted(set(outcome.suspects["mpan", "verdict", "cause"].rows()), key=str)


def stages(outcome):
    return set(outcome.stages.filter(pl.col("outside") > 0)["stage"])


def without(theirs, mpan, *tables, keep=lambda row: False):
    for table in tables:
        theirs.tables[table] = [row for row in theirs.tables[table] if row["mpan"] != mpan or keep(row)]


def factors(market, imports="1.05"):
    market.each_period("correction_factors", gsp_group="_C", import_factor=imports, export_factor="1")


def invoice(kwh=("6", "18", "24"), pounds=("0.60", "0.36", "0.12"), fixed="0.13"):
    parts = [
        {
            "chargeBand": band,
            "dailyUncorrectedVolumeForChargeBand": f"{Decimal(volume) / 1000:.6f}",
            "totalVolumeChargeForChargeBand": charge,
        }
        for band, volume, charge in zip(("red", "amber", "green"), kwh, pounds, strict=True)
    ]
    tariff = {"DUoSTariffID": "T9", "dailyTariffNumberOfMSIDs": 1, "dailyTariffMSIDCharge": fixed, "R901-08": parts}
    day = {"settlementDate": str(DAY), "R901-04": [{"supplierDIPID": "1400000009", "R901-06": [{"R901-07": [tariff]}]}]}
    heading = {
        "R901-01": {"distributorID": "LOND", "GSPGroupID": "_C"},
        "R901-02": {"settlementCode": "SF", "runNumber": 9},
    }
    return payload("REP-901", heading | {"R901-03": [day]})
