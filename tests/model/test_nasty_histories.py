"""The simulation proves only as much as its histories reach."""

from tests.model.naive.play import play
from tests.model.nasty.histories import nasty_history
from tests.model.nasty.scene import NOW
from tests.model.results import COLUMNS


def test_a_seed_always_gives_the_same_history():
    assert nasty_history(1) == nasty_history(1) != nasty_history(2)


def test_a_few_histories_reach_every_report_code_and_outcome():
    reports, cells = set(), set()
    for seed in range(7):
        for (_, report), rows in play(nasty_history(seed), NOW).rows.items():
            reports.add(report)
            cells.update(cell for row in rows for cell in row)
    assert reports == COLUMNS.keys()
    assert cells >= {f"ECS{code}" for code in range(1001, 1014)} | {"APP1001", "APP1002", "APP1003"}
    assert cells >= {"completed", "failed", "settle", "below_threshold", "pending", "no_disconnection"}
