"""Work that is too long for one step: an annual consumption run, or a request for every MPAN's consumption."""

import msgspec

from mhhs import blocks
from mhhs.ledger.storage.pages import PageStore
from mhhs.protocol.ledger_topic import ConsumptionRequest, Progress
from mhhs.protocol.runs import RunId
from mhhs.rules.findings import Finding

_FACT = "long_work"


class Unfinished(msgspec.Struct):
    """It is worked out at its run's cut, so any later state of the partition gives the same slices."""

    run: str
    end_row: int
    request: bytes | None = None
    next_row: int = 0
    found: list[Finding] = []


class _Stored(msgspec.Struct):
    unfinished: dict[str, Unfinished] = {}
    requests: int = 0


class LongWork:
    def __init__(self, store: PageStore) -> None:
        self._store = store
        self._stored = store.fact(_FACT, _Stored) or _Stored()
        self.unfinished = self._stored.unfinished
        """By name, from the oldest. An annual consumption run's name is the run's."""

    def add_run(self, run: RunId, mpans: int) -> None:
        self.unfinished[run.key] = Unfinished(run.key, mpans)

    def add_request(self, request: ConsumptionRequest, mpans: int) -> None:
        self._stored.requests += 1
        name = f"consumption request {self._stored.requests}"
        self.unfinished[name] = Unfinished(request.run.key, mpans, blocks.encode(request))

    def note(self, progress: Progress) -> None:
        if progress.next_row is None:
            self.unfinished.pop(progress.work, None)
        elif work := self.unfinished.get(progress.work):
            work.next_row, work.found = progress.next_row, progress.found

    def save(self) -> None:
        self._store.put_fact(_FACT, self._stored)
