import shutil
from decimal import Decimal

import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import mhhs as package
from mhhs.settling import PlayOptions
from mhhs.sql.tables import NAMES
from mhhs.store import Store
from mhhs.store.delivery import deliver
from tests.asking.two_days import LATE, SILENT, UNKNOWN

pytestmark = pytest.mark.slow

OPTIONS = {"store": "--store", "results": "--results", "old-csv": "--results", "old-parquet": "--results"}


@pytest.fixture(params=OPTIONS)
def anywhere(request, mhhs, places):
    """The rows of an answer, without its heading."""
    return lambda query: mhhs("sql", query, OPTIONS[request.param], places / request.param).out.splitlines()[1:]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_latest_runs_give_each_month_and_group_its_volume(anywhere):
    query = (
        "select month(settlement_day), gsp_group, sum(mwh) from bm_unit_volumes where latest group by all order by all"
    )
    assert anywhere(query) == ["1,_A,0.012000", "1,_C,0.019200", "2,_A,0.024000", "2,_C,0.019200"]


def test_runs_have_their_energy_and_each_days_last_is_the_latest(anywhere):
    assert anywhere("select settlement_day, run, number, latest, import_mwh, defaulted_mwh from runs") == [
        "2025-01-15,SF,1,false,0.028800,0.024000",
        "2025-01-15,RF,1,true,0.031200,0.012000",
        "2025-02-01,SF,1,true,0.043200,0.024000",
    ]


def test_defaults_are_counted_by_meter(anywhere):
    query = "select mpan, count(*), sum(kwh) from defaults group by all order by all"
    assert anywhere(query) == [f"{LATE},48,12.000", f"{SILENT},144,48.000"]


def test_a_rejection_at_midnight_is_of_the_day_that_ends(anywhere):
    query = "select settlement_day, mpan, period_end from rejections"
    assert anywhere(query) == [f"2025-01-15,{UNKNOWN},2025-01-16T00:00:00Z"]


def test_a_query_sees_text_as_it_was_given_and_csv_keeps_it_from_being_a_formula(anywhere):
    assert anywhere("select distinct data_service, -1 from defaults where data_service = '=1+1'") == ["'=1+1,-1"]


@pytest.mark.parametrize("name", NAMES)
def test_every_table_is_the_same_in_a_store_and_an_output_folder(places, name):
    assert_frame_equal(*(package.open(places / each).sql(f"from {name} order by all") for each in ("store", "results")))


@pytest.mark.parametrize(
    "query",
    [
        "select count(*) from bm_unit_volumes where run = 'RF' or period = 1",
        "select period from bm_unit_volumes where not latest and mwh > 0.0002",
        "select mpan from defaults where settlement_day in ('2025-02-01', '2025-03-01') and run <> 'RF' and kwh = 0.5",
        "select run from defaults where settlement_day between '2025-01-02' and '2025-01-31' and number = 1",
        "select run from runs where previous_run is null and run_at > '2026-01-01T00:00Z'",
        "select code from rejections where settlement_day = '2025-01-15' and period_end >= '2025-01-16'",
        "select v.mwh from bm_unit_volumes v join runs r using (settlement_day, run) where r.import_mwh > 0.04",
        "select a.kwh from defaults a join defaults b using (mpan, period) where a.latest and not b.latest",
        "select settlement_day from defaults order by settlement_day desc limit 3",
        "select mpan from defaults where mpan like '%2' and lower(run) = 'sf'",
        "pivot runs on run using sum(import_mwh) group by settlement_day",
    ],
)
def test_reading_only_what_is_needed_gives_the_answer_of_the_whole_tables(places, query):
    ours = package.open(places / "store")
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as whole:
        whole.execute("set TimeZone = 'UTC'")
        for name in (name for name in NAMES if name in query):
            whole.from_arrow(ours.sql(f"from {name}").to_arrow()).create(name)
        expected = whole.sql(query).pl()
    assert len(expected)
    assert_frame_equal(ours.sql(query), expected, check_row_order=False)


def test_only_the_tables_and_runs_that_a_query_needs_are_opened(mhhs, places, tmp_path):
    store = shutil.copytree(places / "store", tmp_path / "store")
    for file in (store / "results").glob("*/*.parquet"):
        if file.parts[-2:] != ("defaults", "2025-01-15_RF-1.parquet"):
            file.write_text("damaged")
    count = "select count(*) as n from defaults"
    assert mhhs("sql", f"{count} where latest and settlement_day < '2025-02-01'", "--store", store).out == "n\n48\n"
    refused = mhhs("sql", count, "--store", store)
    assert refused.status == 2 and "2025-01-15_SF-1.parquet is missing or damaged" in refused.err


@pytest.mark.parametrize(
    "query",
    [
        "copy runs to '{store}/results/runs.parquet'",
        "explain analyze copy runs to '{store}/new.csv'",
        "select 1; copy runs to '{store}/new.csv'",
        "export database '{store}/new'",
        "attach '{store}/new.db'",
        "install '{store}/new.duckdb_extension'",
        "set enable_external_access = true",
        "delete from runs",
        "drop view runs",
        "from '{store}/results/runs.parquet'",
    ],
)
def test_a_query_can_only_read_the_tables(mhhs, places, query):
    before = contents(store := places / "store")
    refused = mhhs("sql", query.format(store=store), "--store", store)
    assert refused.status == 2 and "query" in refused.err
    assert contents(store) == before


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["from volumes", "--store", "store"], "there is no table volumes. The tables are runs, allocated_volumes"),
        (["select kwh from runs", "--store", "store"], "The columns of runs are settlement_day, run, number, latest"),
        (["selec 1", "--store", "store"], "syntax error"),
        (["select mpan::date from defaults", "--store", "store"], "the query cannot be run"),
        (["from runs", "--store", "results"], "there is no store in results"),
        (["from runs", "--results", "store"], "Give it as --store"),
        (["from runs", "--results", "input"], "is not the output of mhhs settle"),
        (["from runs", "--results", "results", "--store", "store"], "give one of"),
        (["from runs", "--store", "store", "--out", "store/results/runs.parquet"], "is within the store"),
        (["from runs", "--results", "results", "--out", "results/rejections.csv"], "the settlement's own files"),
        (["from runs", "--store", "store", "--out", "runs.xlsx"], "ends in .csv or .parquet"),
    ],
)
def test_a_mistake_is_explained(mhhs, places, monkeypatch, arguments, words):
    monkeypatch.chdir(places)
    refused = mhhs("sql", *arguments)
    assert (refused.status, refused.out) == (2, "") and words in refused.err


def test_out_keeps_decimals_in_parquet_and_text_in_csv_and_is_left_alone_by_an_error(mhhs, places, tmp_path):
    query = 'select distinct data_service as "@who", kwh from defaults where kwh = 0.5'
    for name in ("answer.csv", "answer.parquet"):
        assert mhhs("sql", query, "--store", places / "store", "--out", tmp_path / name).status == 0
    mhhs("sql", "select mpan::date from defaults", "--store", places / "store", "--out", tmp_path / "answer.csv")
    assert (tmp_path / "answer.csv").read_text() == "'@who,kwh\n'=1+1,0.500\n"
    assert pl.read_parquet(tmp_path / "answer.parquet").rows() == [("=1+1", Decimal("0.500"))]
    assert len(list(tmp_path.iterdir())) == 2


def test_a_terminal_shows_the_first_rows_as_a_table(mhhs, places, monkeypatch):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    shown = mhhs("sql", "select run, import_mwh from runs", "--store", places / "store", "--top", 2).out.splitlines()
    assert [line.split() for line in shown[:3]] == [["run", "import_mwh"], ["SF", "0.028800"], ["RF", "0.031200"]]
    assert "first 2 rows" in shown[-1]


def test_a_delivery_is_not_seen_until_it_is_whole(mhhs, places, tmp_path, monkeypatch):
    path = shutil.copytree(places / "store", tmp_path / "store")
    (tmp_path / "inbox").mkdir()
    (tmp_path / "inbox/calendar.csv").write_text("settlement_day,run,run_at\n2025-01-15,DF,2026-07-01T00:00:00Z\n")
    ours, seen = package.open(path), []

    def look():
        seen.append(ours.sql("select distinct run from defaults where latest and month(settlement_day) = 1").item())

    with Store.writing(path) as store:
        commit = store.database.commit
        monkeypatch.setattr(store.database, "commit", lambda: look() or commit())  # its files are in place by now
        deliver(store, tmp_path / "inbox", PlayOptions())
    look()
    assert seen == ["RF", "DF"]
