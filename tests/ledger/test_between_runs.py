"""Standing data, lists and calendar entries that change while the processors run."""

import hashlib
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import polars as pl
import pytest

from mhhs import blocks
from mhhs.formats.catalogue import row_schema
from mhhs.rules.days import instant
from mhhs.rules.threshold import SETTLE
from mhhs.runs import MemoryState, Runs, Trigger
from mhhs.runs.closure import _Closure, _fingerprint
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


def test_a_loss_factor_that_is_amended_after_rf_is_used_and_is_a_finding(market, live):
    market.meter("1")
    market.loss_factor("1.1")
    market.run("RF")
    live.play(market)
    row = {"distributor": "LOND", "llf_id": "001", "settlement_day": DAY, "period": 2}
    live.take("line_loss_factors", **row, factor="1.100")
    assert live.run("DF").findings("standing_data_changed") == []
    live.take("line_loss_factors", **row, factor="1.2")
    outcome = live.run("DF")
    assert [outcome.kwh(period, "L") for period in (1, 2)] == [Decimal("0.1"), Decimal("0.2")]
    assert outcome.findings("standing_data_changed") == [("line_loss_factors", None)]


def factors(*rows):
    """Of (id, period, factor)."""
    named = [{"llf_id": llf_id, "period": period, "factor": factor} for llf_id, period, factor in rows]
    frame = pl.from_dicts(named, row_schema("line_loss_factors"))
    return frame.with_columns(distributor=pl.lit("LOND"), settlement_day=DAY)


def test_a_days_loss_factors_may_have_gaps_and_periods_that_the_day_lacks():
    runs = Runs(MemoryState(), 1)
    runs.take("line_loss_factors", factors(("002", 50, "3"), ("001", 3, "0"), ("001", 49, "2"), ("001", 1, "1.5")))
    table = runs.standing(DAY, "SF")[0].loss_factors
    assert table.keys.rows() == [("LOND", "001")]
    assert table["figure"].tolist() == [[1_500_000_000, -1, 0, *[-1] * 45]]


def test_loss_factors_are_taken_from_their_rows_if_their_short_form_is_absent_or_out_of_date():
    state, key = MemoryState(), f"standing/factors_by_id/{DAY}"
    runs = Runs(state, 1)
    runs.take("line_loss_factors", factors(("001", 1, "1.5")))
    earlier = state.get(key)
    runs.take("line_loss_factors", factors(("001", 1, "2")))
    for spoil in (lambda: state.put(key, earlier), lambda: state.delete(key)):
        spoil()
        assert runs.standing(DAY, "SF")[0].loss_factors["figure"][0, :2].tolist() == [2_000_000_000, -1]


def test_a_day_that_is_forgotten_leaves_none_of_its_loss_factors():
    runs = Runs(state := MemoryState(), 1)
    runs.take("line_loss_factors", factors(("001", 1, "1.5")))
    runs.standing_data.forget(DAY)
    assert state.keys("standing/") == []


CLOSED_WITH = [("002", 1, "0"), ("001", 50, "2"), ("001", 9, "1.5")]


@pytest.mark.parametrize("fingerprint", ["of ids", "of rows, as earlier releases stored it"])
@pytest.mark.parametrize(
    ("sent", "is_change"),
    [
        (CLOSED_WITH[::-1], False),
        ([("001", 9, "1.500")], False),
        ([("001", 9, "1.500000001")], True),
        ([("001", 10, "1.5")], True),
        ([("003", 1, "0")], True),
    ],
)
def test_loss_factors_that_change_after_closure_are_noticed(fingerprint, sent, is_change):
    runs = Runs(state := MemoryState(), 1)
    runs.take("line_loss_factors", factors(*CLOSED_WITH))
    runs.open(Trigger("close", DAY, "RF"), [])
    if fingerprint != "of ids":
        text = "distributor,llf_id,period,billionths\nLOND,001,9,1500000000\nLOND,001,50,2000000000\nLOND,002,1,0\n"
        stored = blocks.decode(state.get(f"closed/{DAY}"), _Closure).fingerprints
        of_rows = {"line_loss_factors": hashlib.sha256(text.encode()).hexdigest()}
        state.put(f"closed/{DAY}", blocks.encode(_Closure(stored | of_rows)))
    runs.take("line_loss_factors", factors(*sent))
    run, _ = runs.open(Trigger("dispute", DAY, "DF"), [])
    changed = runs.opening(run).findings.filter(kind="standing_data_changed")["subject"]
    assert changed.to_list() == ["line_loss_factors"] * is_change


def test_the_fingerprint_of_a_table_is_that_of_its_sorted_rows_as_every_release_stored_it():
    rows = pl.DataFrame({"id": ["b", "a", None, "a", "", "B"], "period": [1, 10, 3, 9, 1, None], "shape_flag": "A"})
    text = 'id,period\n,3\n"",1\nB,\na,9\na,10\nb,1\n'
    assert _fingerprint(rows) == hashlib.sha256(text.encode()).hexdigest()


def test_rows_of_several_days_are_filed_by_day_in_any_order_and_the_later_wins():
    runs, next_day = Runs(MemoryState(), 1), DAY + timedelta(1)
    rows = factors(*[("001", 1, factor) for factor in "1234"], ("002", 1, "5"))
    runs.take(
        "line_loss_factors", rows.with_columns(settlement_day=pl.Series([next_day, DAY, next_day, DAY, next_day]))
    )
    filed = [runs.standing_data.on("line_loss_factors", day)["factor"].to_list() for day in (DAY, next_day)]
    assert filed == [["4"], ["3", "5"]]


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


@pytest.mark.parametrize("first", [date(2025, 1, 15), date(2025, 1, 31), date(2024, 12, 31)])
def test_an_event_over_midnight_is_priced_on_both_its_days(market, live, first):
    days = [first + timedelta(offset) for offset in (0, 1)]
    event(market, start=f"{days[0]}T23:30Z", end=f"{days[1]}T00:30Z", days=dict.fromkeys(days))
    market.each_period("system_prices", first - timedelta(1), gbp_per_mwh="1")
    market.meter("1")
    live.play(market)
    assert live.engine.runs.standing_data.days("system_prices", *days) == days
    assert live.engine.runs.assessments()["outcome"].to_list() == [SETTLE]


def test_assessing_an_event_does_not_list_the_prices_of_other_days(market, live, monkeypatch):
    event(market)
    for offset in range(1, 40):
        market.add("system_prices", settlement_day=DAY - timedelta(offset), period=1, gbp_per_mwh="1")
    market.meter("1")
    live.play(market)
    keys, listed = live.engine.state.keys, []
    monkeypatch.setattr(live.engine.state, "keys", lambda prefix: listed.extend(keys(prefix)) or keys(prefix))
    live.take("system_prices", settlement_day=DAY + timedelta(1), period=1, gbp_per_mwh="1")
    assert [key for key in listed if "system_prices" in key] == [f"standing/system_prices/{DAY}"]
