import json

from mhhs.analysis.audit import audit
from mhhs.analysis.source import RunPattern
from mhhs.ledger.storage.arrays import Column
from mhhs.ledger.storage.pages import PageStore

AGGREGATES = "day/2025-01-15/30/wh"


def corrupt(live, changes):
    """Change the running totals of period 1 on disk, as a bug might."""
    with live.stopped() as path:
        store = PageStore(path, durable=False)
        wh = Column(store, AGGREGATES, "int64", 48)
        rows = wh.values.copy()
        rows[:, 0] += changes
        wh.put(rows[:, 0].argsort(), rows[rows[:, 0].argsort()])
        wh.save()
        store.commit()
        store.close()


def test_audit_catches_a_corrupted_aggregate_that_the_control_totals_miss(market, live):
    market.meter("1")
    market.meter("2", supplier="BRAV")
    live.play(market)
    corrupt(live, [+1, -1])
    assert live.run("R1").status == "completed"
    source = live.engine.source()
    before, after = (audit(source.run(RunPattern(run=run))) for run in ("SF", "R1"))
    assert before.confirmed and not after.confirmed
    assert after.recomputed == before.published


def test_the_control_totals_fail_a_run_whose_aggregate_has_gained_energy(market, live):
    market.meter("1")
    live.play(market)
    corrupt(live, [+1])
    outcome = live.run("R1")
    assert (outcome.status, outcome.findings("control_totals")) == ("failed", [("energy", None)])
    assert outcome.rows("bm_unit_volumes", "mwh") == []


def test_the_command_confirms_earlier_results_until_the_input_changes(market, mhhs, tmp_path):
    market.meter("1")
    mhhs("settle", market.written(), "--out", tmp_path / "out")
    digest = json.loads((tmp_path / "out/2025-01-15/SF-1/manifest.json").read_text())["digest"]
    done = mhhs("audit", market.folder, "--results", tmp_path / "out")
    assert (done.status, done.out) == (0, f"2025-01-15/SF-1  confirmed  {digest}\n")
    market.tables["readings"][4]["kwh"] = "1.001"
    done = mhhs("audit", market.written(), "--results", tmp_path / "out")
    assert done.status == 1 and "DIFFERS" in done.out and "consumption in period 5" in done.out


def test_a_market_with_no_registration_can_be_audited(market, mhhs):
    market.tables["registrations"] = []
    folder = market.written()
    (folder / "registrations.csv").write_text("mpan,effective_from\n")
    assert "confirmed" in mhhs("audit", folder).out
    assert (
        mhhs("diff", "SF", "SF", "--folder", folder).out
        == "From 2025-01-15/SF-1 to 2025-01-15/SF-1, 0 figures changed.\n"
    )
    assert "nothing is settled" in mhhs("consumption", folder).err
