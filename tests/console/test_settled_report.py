import csv
import re
from decimal import Decimal
from pathlib import Path

import pytest

import mhhs

pytestmark = pytest.mark.slow

CASE = Path(__file__).parents[1] / "cases" / "spring"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spring")
    mhhs.settle(CASE / "input", folder)
    return folder


def test_every_link_leads_to_a_section_or_a_file(out):
    text = (out / "report.html").read_text(encoding="utf-8")
    links = set(re.findall(r'<a href="([^"]+)"', text))
    assert len(links) > 30
    assert [
        link for link in links if not (f'id="{link[1:]}"' in text if link[0] == "#" else (out / link).exists())
    ] == []


def test_a_suppliers_figures_add_up_to_its_expected_volumes(out):
    text = (out / "report.html").read_text(encoding="utf-8").partition('id="day-2026-03-29-1"')[2]
    shown = re.findall(r">(-?[\d,]+\.\d{6})<", re.search(r"<tr><td>ALFA<.*", text)[0])
    with (CASE / "expected" / "2026-03-29" / "DF-1" / "bm_unit_volumes.csv").open() as file:
        expected = sum(Decimal(row["mwh"]) for row in csv.DictReader(file) if row["supplier"] == "ALFA")
    assert sum(Decimal(figure.replace(",", "")) for figure in shown) == expected
