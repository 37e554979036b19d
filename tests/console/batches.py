"""Small output batches and live figures that can be checked by hand."""

from datetime import UTC, date, datetime

import polars as pl

from mhhs.formats.catalogue import frame_schema
from mhhs.monitoring.figures import StackFigures, table_schema
from mhhs.reporting.report import Report

DAY = date(2025, 10, 26)  # 50 periods.
NOW = datetime(2025, 10, 27, 9, tzinfo=UTC)
HOSTILE = '"><img src=//127.0.0.1:9/x onerror=window.hacked=1></script><script>window.hacked=1</script>{{7*7}}[red]'


def batch(name, *rows):
    return name, pl.DataFrame(rows, frame_schema(name))


def of_run(run="SF", day=DAY):
    return {"settlement_day": day, "run": run, "number": 1}


def manifest(run="SF", day=DAY, periods=50, wh=1000, defaulted=None, **changes):
    """In each period, 80% of `wh` is import, 70% actual, 20% estimated and 10% defaulted, or `defaulted` Wh."""
    totals = {"registered": 3, "class_wh": wh, "export_wh": wh // 5, "losses_wh": wh // 20, "unsettled_wh": 0}
    defaulted = wh // 10 if defaulted is None else defaulted
    totals |= {"actual_wh": wh * 8 // 10 - defaulted, "defaulted_wh": defaulted}
    facts = {"status": "completed", "period_minutes": 30, "illustrative_classes": False, "derived_load_shapes": False}
    control_totals = [totals | {"period": period} for period in range(1, periods + 1)]
    return batch("manifests", of_run(run, day) | facts | {"control_totals": control_totals} | changes)


def volumes(supplier, *wh, component="C", quantity="AI", run="SF"):
    periods = [{"period": period, "wh": value, "mpan_count": 1} for period, value in enumerate(wh, start=1)]
    unit = {"gsp_group": "_C", "supplier": supplier, "ccc_id": "108", "component": component, "quantity": quantity}
    return batch("bm_unit_volumes", of_run(run) | unit | {"periods": periods})


def defaults(mpan, *wh, run="SF", day=DAY):
    return batch("defaults", of_run(run, day) | {"mpan": mpan, "periods": [{"wh": value} for value in wh]})


def moved(*wh, run="SF", day=DAY):
    return batch("volume_changes", of_run(run, day) | {"component": "C", "periods": [{"change_wh": n} for n in wh]})


def finding(kind, message="Something is amiss.", wh=None, run="SF", fails_run=False):
    found = {"kind": kind, "subject": "LOND/001", "wh": wh, "message": message, "fails_run": fails_run}
    return batch("findings", of_run(run) | found)


def rejection(sender, *codes, message="Rejected."):
    return batch("rejections", {"sender": sender, "periods": [{"code": code, "message": message} for code in codes]})


def assessment(event_id="DCE1", outcome="settle", reason="It is worth it.", prices=("100", "-20.5")):
    periods = [
        {"settlement_day": DAY, "period": period, "size_mwh": "5.000", "gbp_per_mwh": price}
        for period, price in enumerate(prices, start=3)
    ]
    figures = {"value_gbp_per_mwh": "80.00", "cost_gbp_per_mwh": "75.13"} if outcome == "settle" else {}
    event = {"event_id": event_id, "outcome": outcome, "reason": reason, "periods": periods}
    return batch("dce_assessments", event | figures)


def report_of(*batches):
    report = Report()
    for name, frame in batches:
        report.add(name, frame)
    return report


def live_figures(text="BETA", received=25):
    """ALFA has sent everything. The supplier called `text` has sent `received` of 100 values."""
    rows = {
        "periods": [(DAY, 30, 1, 4000, 500, 3), (DAY, 30, 50, 2000, 0, 2)],
        "coverage": [(DAY, "ALFA", "SDS1", 50, 50), (DAY, text, None, 100, received)],
        "upcoming-runs": [(date(2025, 10, day), "R1", NOW, f"entry {day}") for day in range(1, 26)],
        "open-runs": [(DAY, "R2", 1, "in the ledger: 40% done")],
        "lag": [("intake-readings", "mhhs.readings", 2, 7), ("ledger", "mhhs.ledger", 0, 5)],
        "dead-letters": [(NOW, "mhhs.readings", 0, 12, text)],
    }
    tables = {name: pl.DataFrame(table, table_schema(name), orient="row") for name, table in rows.items()}
    tables |= {"runs": manifest()[1], "events": assessment(text)[1]}
    return StackFigures(NOW, tables, {"messages": 9, "rejected": 2})


class FixedSource:
    """Serves whatever it was last given, or raises it."""

    def __init__(self, current):
        self.current = current

    def figures(self, table=None):
        if isinstance(self.current, Exception):
            raise self.current
        return self.current
