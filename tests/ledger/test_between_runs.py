"""Standing data, lists and calendar entries that change while the processors run."""

from datetime import UTC, datetime

import polars as pl

from mhhs.formats.catalogue import row_schema
from mhhs.rules.days import instant
from mhhs.runs import MemoryState, Runs
from tests.market import DAY, ends
from tests.settlement.events import REFERENCE, event


def test_a_failed_rf_is_mended_by_standing_data_which_is_then_a_finding(market, live):
    market.send(market.meter(), "1", periods=range(2, 49))
    market.run("RF")
    assert live.play(market).status == "failed"
    live.take(
        "load_shapes",
        market_segment="S",
        connection_type="W",
        quantity="AI",
        period_end=ends()[0],
        wh=2000,
        derived=False,
    )
    outcome = live.run("RF")
    assert (outcome.status, outcome.kwh(1)) == ("completed", 2)
    assert outcome.findings("standing_data_changed") == [("load_shapes", None)]


def test_an_amended_list_replaces_the_earlier_one_only_when_it_is_whole(market, live):
    event(market)
    mpans = [market.meter("0") for _ in range(3)]
    for mpan, usual in zip(mpans, "124", strict=True):
        market.send(mpan, usual, day=REFERENCE)
    assert live.play(market).findings("no_disconnection_list") == [("E1", None)]

    def after(notice_id, part, parts, mpan, distributor="LOND"):
        rows = [{"mpan": mpan, "start": ends()[33], "end": ends()[34]}]
        live.take(
            "disconnections",
            event_id="E1",
            distributor=distributor,
            notice_id=notice_id,
            part=part,
            parts=parts,
            rows=rows,
        )
        return live.run().rows("dde_volumes", "mwh", component="C")

    assert after("first", 1, 1, mpans[0]) == ["0.001000"]
    assert after("amended", 2, 2, mpans[1]) == ["0.001000"]
    assert after("amended", 1, 2, mpans[2]) == ["0.006000"]
    assert after("first", 1, 1, mpans[0], distributor="ETCL") == ["0.007000"]


def test_a_calendar_entry_is_due_from_its_time_and_fires_once():
    runs, run_at = Runs(MemoryState(), 1), datetime(2025, 2, 5, 9, tzinfo=UTC)
    entry = pl.from_dicts([{"settlement_day": DAY, "run": "SF", "run_at": run_at}], row_schema("calendar"))
    runs.take("calendar", pl.concat([entry, entry]))
    assert runs.due(instant(run_at) - 1) == []
    [trigger] = runs.due(instant(run_at))
    runs.open(trigger, [])
    runs.take("calendar", entry)
    assert runs.upcoming() == []


def test_a_run_fails_if_a_partition_does_not_answer():
    runs = Runs(MemoryState(), 1)
    runs.take("calendar", pl.from_dicts([{"settlement_day": DAY, "run": "SF"}], row_schema("calendar")))
    run, _ = runs.open(runs.upcoming()[0], [])
    outputs = dict(runs.finish(run, []))
    assert outputs["manifests"]["status"].item() == "failed"
    assert "partition 0" in outputs["findings"]["subject"]


def test_a_connection_type_that_was_withdrawn_for_the_same_instant_never_took_effect(market, live):
    late = market.meter(direction="E", connection_type=None)
    market.change(late, "2025-01-15T00:00:00Z", connection_type="H")
    market.change(late, "2025-01-15T01:00:00Z", connection_type="W")
    market.meter("1")
    live.play(market)
    live.take("registrations", mpan=late, effective_from=datetime(2025, 1, 15, tzinfo=UTC), connection_type="")
    span = {"first_end": datetime(2025, 1, 15, 0, 30, tzinfo=UTC), "minutes": 30, "quality": "A", "wh": [1, 1]}
    live.take("readings", mpan=late, event="ActivePower", spans=[span])
    assert live.run().codes() == [("00:30", "ECS1013")]


def test_state_in_memory_lists_the_keys_that_begin_so_and_no_others():
    state = MemoryState()
    for key in ("b/2", "a", "b/1", "b0", "b/", "b", "b/3", "b/1"):
        state.put(key, b"")
    for key in ("b/3", "absent"):
        state.delete(key)
    assert (state.keys("b/"), state.keys("c"), len(state.keys(""))) == (["b/", "b/1", "b/2"], [], 6)
