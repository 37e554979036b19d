import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from mhhs.cli.app import app
from mhhs.errors import InputError

CASES = Path(__file__).parents[1] / "cases"
STAGES = "event_id,stage,kind,start,end,mw\n"
AT_TEN = "E1,1,disconnection,2025-01-17T10:00Z,2025-01-17T10:45Z,100\n"
PRICES = "settlement_day,period,gbp_per_mwh\n2025-01-17,21,90\n2025-01-17,22,60.005\n"
COSTS = ("--hha", "10000", "--ldso", "£20,000", "--nhha", "5000", "--netso", "1000", "--bsc-agents", "1500")


def dce(*arguments):
    return CliRunner().invoke(app, ["dce", *map(str, arguments)], catch_exceptions=False)


def folder(path, **tables):
    for name, text in tables.items():
        (path / f"{name}.csv").write_text(text)
    return path


def words(text):
    return " ".join(text.split())


def test_the_disconnection_of_9_august_2019_is_below_the_threshold(shared):
    text = words(dce("assess", shared / "cases" / "london" / "input").stdout)
    assert "DCE00201: below_threshold" in text
    assert "2019-08-09 34 93.100 64.50 2019-08-09 35 465.500 65.00 2019-08-09 36 155.167 65.00" in text
    assert "Size 713.767 MWh DCE Value £64.93/MWh DCE Cost £75.13/MWh" in text
    assert "Tell parties by the end of Monday 12 August 2019" in text
    assert "Obligations are not to be followed" in text


@pytest.mark.parametrize("case", ["autumn", "spring", "quarter-hours"])
def test_the_assessments_are_those_of_a_settlement(case):
    header, *expected = (CASES / case / "expected" / "dce_assessments.csv").read_text().splitlines()
    assessments = map(json.loads, dce("assess", CASES / case / "input", "--json").stdout.splitlines())
    assert [",".join(one[column] or "" for column in header.split(",")) for one in assessments] == expected


def test_the_notice_goes_to_a_file_and_the_working_to_the_terminal(tmp_path):
    folder(tmp_path, demand_control=STAGES + AT_TEN + AT_TEN.replace("E1", "E2"), system_prices=PRICES)
    text = words(dce("assess", tmp_path, "--event", "E1", "--out", tmp_path / "notice.txt").stdout)
    notice = words((tmp_path / "notice.txt").read_text(encoding="utf-8"))
    assert "21 50.000 90.00 2025-01-17 22 25.000 60.005" in text
    assert "£80.00/MWh" in notice  # (50 × 90 + 25 × 60.005) ÷ 75 = 80.0017
    assert "Obligations must be followed" in notice
    assert "To: BSC Parties" not in text
    assert "E2" not in text + notice


def test_the_cost_parameter_of_the_folder_is_the_threshold(tmp_path):
    folder(tmp_path, demand_control=STAGES + AT_TEN, system_prices=PRICES, parameters="name,value\ndce_cost,80\n")
    assert "E1: below_threshold" in dce("assess", tmp_path).stdout


def test_an_event_without_its_prices_is_pending_and_has_no_notice(tmp_path):
    result = dce("assess", folder(tmp_path, demand_control=STAGES + AT_TEN), "--out", tmp_path / "notice.txt")
    assert "E1: pending The system price is missing for 2025-01-17 period 21" in words(result.stdout)
    assert "was not written" in result.stderr
    assert not (tmp_path / "notice.txt").exists()


@pytest.mark.parametrize(
    ("row", "options", "complaint"),
    [
        ("", (), "has no event"),
        (AT_TEN, ("--event", "E9"), r'no event "E9"\. It has E1'),
        (AT_TEN.replace("10:45", "09:45"), (), r"line 2, end: .* is before start"),
        (AT_TEN.replace("100", "-100"), (), r"line 2, mw: .* is negative"),
        (AT_TEN.replace("disconnection", "brownout"), (), r"line 2, kind: .* is not one of"),
    ],
)
def test_what_cannot_be_assessed_is_refused_with_its_cause(tmp_path, row, options, complaint):
    with pytest.raises(InputError, match=complaint):
        dce("assess", folder(tmp_path, demand_control=STAGES + row), *options)


def test_the_cost_is_shown_with_its_working():
    assert "£37,562.50 ÷ 500 MWh = £75.13/MWh" in dce("cost", *COSTS, "--bscco", "62.50", "--size", "500").stdout


@pytest.mark.parametrize("amount", ["-1", "nan", "1e400", "62,50", "0,500", ""])
def test_a_cost_must_be_a_plain_amount(amount):
    result = dce("cost", *COSTS, "--bscco", amount, "--size", "500")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "is not an amount" in result.stderr


def test_an_indicative_event_must_have_a_size():
    with pytest.raises(InputError, match="more than 0 MWh"):
        dce("cost", *COSTS, "--bscco", "1", "--size", "0.0")
