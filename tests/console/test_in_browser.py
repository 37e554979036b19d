import re
import shutil
from itertools import combinations

import pytest

from mhhs.errors import ServiceError
from mhhs.monitoring.monitor import Monitor
from mhhs.monitoring.server import serve
from mhhs.pages.live import live_page
from mhhs.pages.report import write_report
from tests.console.batches import (
    HOSTILE,
    FixedSource,
    assessment,
    finding,
    live_figures,
    manifest,
    rejection,
    report_of,
    volumes,
)

pytestmark = pytest.mark.browser
playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect

SUPPLIERS = "#day-2025-10-26-1"


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("chromium is not on the PATH")
    expect.set_options(timeout=30_000)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def page(browser):
    with browser.new_context(http_credentials={"username": "", "password": "sesame"}) as context:
        page = context.new_page()
        page.requested, page.complaints = set(), []
        page.on("request", lambda request: page.requested.add(request.url))
        page.on("pageerror", lambda error: page.complaints.append(error))
        page.on("console", lambda message: page.complaints.append(message.text))
        yield page


@pytest.fixture
def report(tmp_path):
    suppliers = [volumes(f"S{wh}", wh * 1_000_000) for wh in (9, 1200, 80, 3, 500)]
    batches = [finding(HOSTILE, HOSTILE), rejection(HOSTILE, "ECS1001", message=HOSTILE), assessment(HOSTILE)]
    report = report_of(*suppliers, volumes(HOSTILE, 1), *batches, manifest())
    write_report(report, tmp_path / "report.html", HOSTILE, [HOSTILE])
    return (tmp_path / "report.html").as_uri()


@pytest.fixture
def source():
    source = FixedSource(live_figures(HOSTILE))
    with serve(Monitor("runs"), "127.0.0.1", 0, "sesame", source, live_page) as source.url:
        yield source


@pytest.fixture(params=["report", "console"])
def url(request):
    return request.getfixturevalue("report") if request.param == "report" else request.getfixturevalue("source").url


def lightness(colour):
    red, green, blue = map(int, re.findall(r"\d+", colour))
    return 0.3 * red + 0.59 * green + 0.11 * blue


def first_column(page, table):
    return page.locator(f"{table} tbody tr:visible td:first-child").all_inner_texts()


def test_hostile_text_stays_text_and_nothing_is_fetched(page, url):
    page.goto(url)
    assert HOSTILE in first_column(page, SUPPLIERS)
    assert page.locator("#events summary b").inner_text() == HOSTILE
    assert (page.locator("img").count(), page.locator("script").count()) == (0, 1)
    assert page.evaluate("window.hacked") is None
    assert (page.requested, page.complaints) == ({url}, [])


def test_the_page_fits_a_phone(page, url):
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(url)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_tables_sort_by_value_and_filter_by_text(page, report):
    page.goto(report)
    page.locator(SUPPLIERS).get_by_role("button", name="Import MWh").click()
    assert first_column(page, SUPPLIERS) == [HOSTILE, "S3", "S9", "S80", "S500", "S1200"]
    page.locator(SUPPLIERS).get_by_role("button", name="Import MWh").click()
    assert first_column(page, SUPPLIERS)[0] == "S1200"
    page.locator(f"{SUPPLIERS} input").fill("s80")
    assert first_column(page, SUPPLIERS) == ["S80"]


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_series_of_a_chart_differ_in_pattern_dash_or_lightness(page, report, scheme):
    page.emulate_media(color_scheme=scheme)
    page.goto(report)
    looks = """figures => figures.map(figure => [...figure.querySelectorAll(':scope > svg path')].map(path => {
        const style = getComputedStyle(path);
        return [style.fill, style.strokeDasharray];
    }))"""
    charts = page.locator("figure").evaluate_all(looks)
    assert max(map(len, charts)) == 4
    for (fill, dash), (other_fill, other_dash) in (pair for series in charts for pair in combinations(series, 2)):
        if fill.startswith("rgb") and other_fill.startswith("rgb"):
            assert abs(lightness(fill) - lightness(other_fill)) > 20
        else:
            assert (fill, dash) != (other_fill, other_dash)


def test_the_console_updates_itself_and_keeps_the_readers_place(page, source):
    page.goto(source.url)
    expect(page.locator(".tile").first).to_contain_text("50.0%")
    page.locator("#upcoming-runs input").fill("10-07")
    source.current = live_figures(HOSTILE, received=70)
    expect(page.locator(".tile").first).to_contain_text("80.0%")
    assert first_column(page, "#upcoming-runs") == ["2025-10-07"]
    expect(page.locator("#upcoming-runs input")).to_be_focused()
    assert HOSTILE in first_column(page, SUPPLIERS)


def test_the_console_says_when_its_figures_are_old(page, source):
    page.goto(source.url)
    expect(page.get_by_role("alert")).to_be_hidden()
    source.current = ServiceError("Redis is down.")
    expect(page.get_by_role("alert")).to_be_visible()
