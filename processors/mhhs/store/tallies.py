"""A store's tallies of its history. They are a copy: the results are the truth, and can give them again."""

from collections.abc import Callable
from itertools import starmap

import polars as pl

from mhhs.formats.run_id import RUN_COLUMNS, RunId, by_run
from mhhs.reporting.history import PREFIX, TALLIED_REPORTS, VERSION, History
from mhhs.runs.state import MemoryState, StoredBlocks
from mhhs.store.results import StoredResults

STAMP_KEY = f"{PREFIX}stamp"


def kept_history(blocks: StoredBlocks, deliveries: int) -> History | None:
    """None if the tallies are missing, of another version, or of other deliveries than these."""
    return History(blocks, deliveries) if blocks.state.get(STAMP_KEY) == _stamp(deliveries) else None


def keep(history: History, blocks: StoredBlocks, deliveries: int) -> None:
    history.delivery = deliveries
    history.save()
    blocks.state.put(STAMP_KEY, _stamp(deliveries))


def rebuilt_history(
    blocks: StoredBlocks | None,
    deliveries: int,
    runs: pl.DataFrame,
    results: StoredResults,
    manifests: Callable[[], pl.DataFrame],
) -> History:
    """With no `blocks` it is in memory, for one who may only read the store."""
    blocks = blocks or StoredBlocks(MemoryState())
    blocks.drop(PREFIX)
    history, manifest_of = History(blocks), by_run(manifests()) if len(runs) else {}
    ids = starmap(RunId, runs.select(RUN_COLUMNS).rows())
    for run, (is_latest, history.delivery) in zip(ids, runs.select("latest", "delivery").rows(), strict=True):
        for name, messages in results.batches(run, *TALLIED_REPORTS, *["defaults"] * is_latest):
            history.add(name, messages)
        history.add("manifests", manifest_of[run])
    for each in results.files("rejections"):
        history.delivery = each.delivery
        history.add(each.name, results.messages(each))
    keep(history, blocks, deliveries)
    return history


def _stamp(deliveries: int) -> bytes:
    return f"version {VERSION}, after delivery {deliveries}".encode()
