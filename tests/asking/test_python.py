import shutil
from datetime import date
from decimal import Decimal

import pytest

import mhhs
from tests.asking.two_days import FEBRUARY, LATE, READ, SILENT, UNKNOWN
from tests.market import ACTUAL

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*wrong check digit")]


@pytest.fixture(scope="module", params=["input", "store"])
def ours(request, places):
    with mhhs.open(places / request.param) as opened:
        yield opened


def test_explain_gives_an_mpans_periods_or_the_mpans_of_a_figure(ours):
    assert ours.explain(LATE, run="2025-01-15/SF")["kwh"].sum() == Decimal("12.000")
    assert ours.explain(int(LATE), day="2025-01-15", period=3)["kwh"].to_list() == [Decimal("0.300")]
    behind = ours.explain(day=date(2025, 1, 15), bm_unit="2__CALFA000", ccc_id=f"{ACTUAL}-C", period=1)
    assert dict(behind.select("mpan", "share_kwh").rows()) == {READ: Decimal("0.1"), LATE: Decimal("0.3")}


def test_diff_gives_the_movement_between_two_runs(ours):
    assert ours.diff("SF", "RF", day="2025-01-15")["change_mwh"].sum() == Decimal("0.0024")  # 48 × (0.3 - 0.25) kWh


def test_audit_gives_a_row_for_each_run(ours, places):
    assert ours.audit("2025-01-15")["subject"].to_list() == ["2025-01-15/SF-1", "2025-01-15/RF-1"]
    assert ours.audit(results=places / "results")["passed"].to_list() == [True] * 3


def test_consumption_is_of_some_mpans_or_of_all(ours):
    assert ours.consumption(SILENT, day=FEBRUARY)["kwh"].sum() == Decimal("24")
    assert ours.consumption(day=FEBRUARY)["kwh"].sum() == Decimal("43.2")


def test_annual_consumption_counts_both_days(ours):
    assert ours.annual_consumption("2025-02-01").filter(mpan=READ)["periods_actual"].item() == 96


def test_sql_takes_parameters(ours):
    total = "select sum(kwh) from defaults where latest and mpan = "
    assert ours.sql(f"{total} ?", [SILENT]).item() == ours.sql(f"{total} $m", {"m": SILENT}).item() == Decimal("36")


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda ours: ours.explain(LATE, day="15/01/2025"), "is not a date"),
        (lambda ours: ours.explain(1.2e12, day=FEBRUARY), "not 13 digits"),
        (lambda ours: ours.explain(UNKNOWN, day=FEBRUARY), "is unknown"),
        (lambda ours: ours.explain(LATE, day=FEBRUARY, period="3"), "not a whole number"),
        (lambda ours: ours.explain(LATE, day=FEBRUARY, period=49), "has no period 49"),
        (lambda ours: ours.explain(day=FEBRUARY), "give either mpan"),
        (lambda ours: ours.diff("2025-02-01/SF", "RF"), "there is no run 2025-02-01/RF"),
        (lambda ours: ours.diff("SF", None), "is not a path"),
        (lambda ours: ours.consumption([], day=FEBRUARY), "mpans is empty"),
        (lambda ours: ours.annual_consumption(None), "is not a date"),
        (lambda ours: ours.sql(None), "is not text"),
        (lambda ours: ours.sql("select ?", [object()]), "the query cannot be run"),
    ],
)
def test_a_mistake_is_an_input_error(ours, ask, words):
    with pytest.raises(mhhs.InputError, match=words):
        ask(ours)


def test_a_warning_on_the_input_is_pythons_too(places):
    with mhhs.open(places / "input") as ours, pytest.warns(UserWarning, match="wrong check digit"):
        ours.explain(READ, day=FEBRUARY)
    assert "wrong check digit" in ours.notes[0]


def test_an_output_folder_answers_what_needs_no_readings(places):
    results = mhhs.open(places / "results")
    assert results.runs()["run"].to_list() == ["SF", "RF", "SF"]
    assert results.diff("2025-01-15/SF", "RF")["change_mwh"].sum() == Decimal("0.0024")
    with pytest.raises(mhhs.InputError, match="needs the readings"):
        results.explain(LATE)


def test_a_wrong_place_is_told_at_once(places, monkeypatch):
    with pytest.raises(mhhs.InputError, match="there is no folder"):
        mhhs.open(places / "nowhere")
    with pytest.raises(mhhs.InputError, match="give one of"):
        mhhs.open(places / "input", store=places / "store")
    monkeypatch.setenv("MHHS_STORE", str(places / "input"))
    with pytest.raises(mhhs.InputError, match="there is no store"):
        mhhs.open()


def test_a_folder_is_settled_again_when_its_files_change(places, tmp_path):
    folder = shutil.copytree(places / "input", tmp_path / "input")
    with mhhs.open(folder) as ours:
        assert len(ours.runs()) == 3
        with (folder / "calendar.csv").open("a") as calendar:
            calendar.write("2025-01-15,DF,2026-07-01T00:00:00Z\n")
        assert len(ours.runs()) == 4


def test_settle_gives_a_store_only_what_is_new(market, tmp_path):
    market.meter("0.1")
    first = mhhs.settle(market.written(), store=tmp_path / "ours")
    assert (first.delivery, [(run.import_wh, run.folder) for run in first.runs]) == (1, [(4800, None)])
    assert "readings.csv" in first.files
    again = mhhs.settle(market.folder, store=tmp_path / "ours")
    assert (again.delivery, again.runs, again.files) == (None, [], [])
    with pytest.raises(mhhs.InputError, match="give out"):
        mhhs.settle(market.folder)


def test_importing_everything_leaves_the_built_in_open():
    names = {}
    exec("from mhhs import *", names)
    assert "Explorer" in names and "open" not in names
