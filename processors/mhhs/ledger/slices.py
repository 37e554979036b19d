"""Long work, some MPANs at a time, from wherever it has got to."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mhhs import blocks
from mhhs.blocks import Output
from mhhs.columns.arrays import CHUNK_MPANS, Ints
from mhhs.ledger.annual import Year
from mhhs.ledger.answers.by_mpan import requested_consumption
from mhhs.ledger.long_work import Unfinished
from mhhs.ledger.partition import Partition
from mhhs.protocol.ledger_topic import ConsumptionRequest, Progress
from mhhs.protocol.mpans import mpan_texts
from mhhs.protocol.runs import MpanReports, Partial, PartitionTotals, RunId
from mhhs.rules import findings
from mhhs.rules.findings import Finding

ANNUAL_MPANS = CHUNK_MPANS
REQUESTED_MPANS = 25_000


class Slice(NamedTuple):
    """Its outputs and its progress must be committed together."""

    outputs: list[Output | Partial]
    progress: Progress
    is_first: bool
    share_done: float


def slices(partition: Partition, number: int, name: str) -> Iterator[Slice]:
    work = partition.long_work.unfinished[name]
    if work.request is None:
        return _of_annual_run(partition, number, work)
    return _of_request(partition, name, work, blocks.decode(work.request, ConsumptionRequest))


def _of_annual_run(partition: Partition, number: int, work: Unfinished) -> Iterator[Slice]:
    run, found = RunId.of(work.run), findings.listed(work.found)
    cut = partition.cuts.get(run)
    if (dropped := Year.dropped_day(partition, run.settlement_day)) or cut is None:
        found = findings.listed([findings.day_dropped(dropped or run.settlement_day)])
    else:
        year = Year(partition, cut)
        for mpan_rows, end in _ranges(work, ANNUAL_MPANS):
            rows = year.of(mpan_rows)
            found = findings.merged([found, rows.findings])
            progress = Progress(run.key, end, [Finding(*row) for row in found.rows()])
            reports = MpanReports(run, number, {} if rows.messages is None else {"annual_consumption": rows.messages})
            yield Slice([reports], progress, mpan_rows[0] == 0, end / work.end_row)
    totals = PartitionTotals(found, run=run, partition=number, offset=cut.offset if cut else 0)
    yield Slice([totals], Progress(run.key), False, 1.0)


def _of_request(partition: Partition, name: str, work: Unfinished, request: ConsumptionRequest) -> Iterator[Slice]:
    for mpan_rows, end in _ranges(work, REQUESTED_MPANS):
        some = mpan_texts(partition.registry.mpans[mpan_rows]).to_frame()
        outputs: list[Output | Partial] = [*requested_consumption(partition, request, some)]
        is_last = end == work.end_row or partition.cuts.get(request.run) is None
        yield Slice(outputs, Progress(name, None if is_last else end), mpan_rows[0] == 0, end / work.end_row)
        if is_last:
            return
    yield Slice([], Progress(name), True, 1.0)


def _ranges(work: Unfinished, size: int) -> Iterator[tuple[Ints, int]]:
    for first in range(work.next_row, work.end_row, size):
        end = min(first + size, work.end_row)
        yield np.arange(first, end), end
