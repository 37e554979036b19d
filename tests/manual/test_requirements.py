"""The statements can be ticked off against the source."""

import re
import sys

from tests.manual import requirements
from tests.manual.requirements import PAGE, ROOT, SOURCE
from tests.settlement.events import correction, cut_off, event

QUANTITIES = (
    "SPC BMPC BMPCL SVMMC SC SCLOSS TUV TNEM TNDM DTVA DTVE ETUV ADDV SADDV SADDVL BMDDV BMDDVL TBMDDV CORDC BMUADDV"
)


def test_the_page_follows_from_the_citations():
    assert PAGE.read_text() == requirements.rewritten(PAGE.read_text()), "run python -m tests.manual.requirements"


def test_every_listed_paragraph_is_cited_and_every_cited_one_is_listed():
    listed = {paragraph for _, own in requirements.rows(PAGE.read_text()) for paragraph in own}
    assert listed == set(requirements.citations())


def test_each_row_names_a_test_that_exists():
    for line, own in requirements.rows(PAGE.read_text()):
        named = re.findall(r"`([^`:]+):?([^`]*)`", line.split(" | ")[3]) if own else []
        assert named or not own, line
        for file, name in named:
            assert re.search(rf"def test_\w*{name}", (ROOT / "tests" / file).read_text()), f"{file}:{name}"


def test_each_quantity_is_a_rule_that_a_run_calls(market):
    event(market)
    correction(market, imports="1.1")
    cut_off(market, usual="5", actual="1")
    called = set()
    sys.setprofile(lambda frame, *_: called.add((frame.f_code.co_filename, frame.f_code.co_name)))
    try:
        market.settle()
    finally:
        sys.setprofile(None)
    defined = {
        quantity
        for file, name, text in requirements.definitions()
        if file.startswith("rules/") and (str(SOURCE / file), name) in called
        for quantity in re.split("[,:]", text)[0].split(" and ")
    }
    assert set(QUANTITIES.split()) - defined == set()
