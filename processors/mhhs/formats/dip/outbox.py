"""Output batches as DIP messages, each for one recipient and holding only its data."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np
import polars as pl

from mhhs.columns.arrays import Array, Ints, offsets
from mhhs.errors import InputError
from mhhs.formats import catalogue
from mhhs.formats.dip import mpan_messages
from mhhs.formats.dip.addressing import Copies, Drafts
from mhhs.formats.dip.allocation_reports import AllocationReports, weight_text
from mhhs.formats.dip.envelope import DIP_MINUTES, ENVIRONMENTS, Draft, Parties, Row, class_id
from mhhs.formats.dip.mpan_messages import portions
from mhhs.formats.dip.reports import RunReports
from mhhs.formats.limits import MAX_WRITTEN_BYTES
from mhhs.formats.run_id import RunId, by_run

ENVIRONMENT_VARIABLE = "MHHS_DIP_ENVIRONMENT"

_FULL_BYTES = MAX_WRITTEN_BYTES - 2
_UNTOLD = "Some rejections have no sender and no registered party, so no IF-014 tells of them."
_ABOUT_MPANS = {"defaults": mpan_messages.defaults, "de_energised_consumption": mpan_messages.de_energised_consumption}
_AWAIT_MANIFEST = (
    *(*_ABOUT_MPANS, "duos_volumes", "embedded_volumes", "bm_unit_volumes"),
    *("dde_volumes", "dde_allocated", "findings", *catalogue.ALLOCATION_REPORTS),
)


class DipMessage(NamedTuple):
    recipient: str
    """As the outputs name it: a market participant id, or a DIP id."""
    interface: str
    run: RunId | None
    value: bytes
    """A JSON array of payloads."""

    @property
    def key(self) -> bytes:
        return f"{self.recipient}{catalogue.KEY_SEPARATOR}{self.interface}".encode()


class DipOutbox:
    """Takes every output batch, a run's manifest last, and also the `participants` table whenever that comes."""

    def __init__(self, participants: pl.DataFrame | None = None, heading: Row | None = None) -> None:
        """With one run's `heading`, the first fields of its manifest, its messages about MPANs do not wait."""
        self._heading = heading and _dated(heading)
        self._environment = os.environ.get(ENVIRONMENT_VARIABLE, ENVIRONMENTS[0])
        if self._environment not in ENVIRONMENTS:
            raise InputError(f"{ENVIRONMENT_VARIABLE} must be one of {', '.join(ENVIRONMENTS)}.")
        self._parties = Parties()
        self._waiting: dict[RunId, dict[str, list[pl.DataFrame]]] = defaultdict(lambda: defaultdict(list))
        self._warnings: dict[str, None] = {}
        if participants is not None:
            self._parties.add(participants)

    def add(self, name: str, frame: pl.DataFrame) -> Iterable[DipMessage]:
        """The messages that this batch completes. They are made as they are taken, so that few are in memory."""
        if name == "participants":
            self._parties.add(frame)
        elif name in _ABOUT_MPANS and self._heading:
            return self._messages(RunId.of_message(self._heading), self._about_mpans(name, frame, self._heading))
        elif name in _AWAIT_MANIFEST:
            for run, part in by_run(frame).items():
                self._waiting[run][name].append(part)
        elif name == "rejections":
            return self._messages(None, (mpan_messages.rejections(rows, self._parties) for rows in portions(frame)))
        elif name == "annual_consumption":
            return chain.from_iterable(self._messages(run, self._annual(part)) for run, part in by_run(frame).items())
        elif name == "manifests":
            return chain.from_iterable([self._of_run(manifest) for manifest in frame.to_dicts()])
        return ()

    def warnings(self) -> list[str]:
        """Why the DIP would refuse, or could not deliver, some of the messages taken so far."""
        unlisted = sorted(self._parties.unlisted)
        names = ", ".join(unlisted[:10]) + (f" and {len(unlisted) - 10} more" if len(unlisted) > 10 else "")
        lacking = f"DIP messages carry stand-in ids for parties that the participants table lacks: {names}."
        return [*self._warnings, *([lacking] if unlisted else [])]

    def _annual(self, frame: pl.DataFrame) -> Iterator[Drafts]:
        return (mpan_messages.annual_consumption(rows, self._parties) for rows in portions(frame))

    def _of_run(self, manifest: Row) -> Iterable[DipMessage]:
        run = RunId.of_message(manifest)
        parts = self._waiting.pop(run, {})
        if manifest["status"] != "completed":
            return ()
        frames = {
            name: pl.concat(parts.get(name) or [catalogue.frame_schema(name).to_frame()]) for name in _AWAIT_MANIFEST
        }
        self._warnings |= dict.fromkeys(_breaches(manifest, frames))
        return self._messages(run, self._run_drafts(self._heading or _dated(manifest), frames))

    def _about_mpans(self, name: str, frame: pl.DataFrame, heading: Row) -> Iterator[Drafts]:
        return (_ABOUT_MPANS[name](rows, heading, self._parties) for rows in portions(frame))

    def _run_drafts(self, manifest: Row, frames: dict[str, pl.DataFrame]) -> Iterator[Drafts]:
        for name in _ABOUT_MPANS:
            yield from self._about_mpans(name, frames[name], manifest)
        for _, alike in groupby(self._reports(manifest, frames), lambda draft: (draft.interface, draft.part is None)):
            yield Drafts.of(list(alike))

    def _reports(self, manifest: Row, frames: dict[str, pl.DataFrame]) -> Iterator[Draft]:
        reports = RunReports(manifest, self._parties)
        yield from reports.supplier_duos(frames["duos_volumes"])
        yield from reports.distributor_duos(frames["duos_volumes"])
        yield from reports.embedded_networks(frames["embedded_volumes"])
        yield from reports.bm_units(frames["bm_unit_volumes"], frames["dde_volumes"])
        yield from reports.defaulted_loss_factors(frames["findings"])
        yield from AllocationReports(manifest, self._parties).all(frames)

    def _messages(self, run: RunId | None, all_drafts: Iterable[Drafts]) -> Iterator[DipMessage]:
        """A recipient's payloads of one interface share a message until it is full."""
        now = datetime.now(UTC)
        bodies: dict[tuple[str, str], _Body] = defaultdict(_Body)
        for drafts in all_drafts:
            copies = Copies(drafts, self._parties)
            if copies.some_have_no_recipient:
                self._warnings[_UNTOLD] = None
            for party, parts, sizes in copies.by_party(self._environment, now):
                for full in bodies[party, drafts.interface].add(parts, sizes):
                    yield DipMessage(party, drafts.interface, run, full)
        for (party, interface), body in bodies.items():
            yield DipMessage(party, interface, run, body.closed())


class _Body:
    """The message that is being filled for one recipient."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []
        self._size = 0

    def add(self, parts: Array, sizes: Ints) -> Iterator[bytes]:
        """Takes payloads that each follow a comma, and gives the messages that they fill."""
        before, start = offsets(sizes), 0
        while True:
            fitting = int(np.searchsorted(before, before[start] + _FULL_BYTES - self._size, side="right")) - 1
            stop = max(fitting, start if self._parts else start + 1)
            self._parts += parts[start:stop].ravel().tolist()
            self._size += int(before[stop] - before[start])
            if stop == len(sizes):
                return
            yield self.closed()
            start = stop

    def closed(self) -> bytes:
        first, *rest = self._parts
        self._parts, self._size = [], 0
        return b"".join([b"[", first.removeprefix(b","), *rest, b"]"])


def _dated(manifest: Row) -> Row:
    return {**manifest, "run_at": manifest["run_at"] or datetime.now(UTC)}


def _breaches(manifest: Row, frames: dict[str, pl.DataFrame]) -> Iterator[str]:
    """Where a run's true figures are ones that the DIP's schemas do not allow."""
    volumes, corrected = frames["bm_unit_volumes"], frames["corrected_volumes"]
    factors = frames["group_correction"].select("periods").explode("periods").unnest("periods")
    consumption = corrected.filter(component="C")["periods"].list.eval(pl.element().struct["corrected_wh"])
    if any(factors[it].str.starts_with("-").any() for it in ("import_factor", "export_factor")) or (
        (consumption.list.min() < 0).any()
    ):
        yield "The schema of REP-003 forbids negative factors and corrected consumption. The true values were written."
    if any(weight_text(weight)[-3] != "." for weight in corrected["scaling_weight"].unique()):
        yield "The schema of REP-003 allows weights of two decimals only. The true values were written."
    if manifest["period_minutes"] != DIP_MINUTES:
        yield f"The DIP's schemas allow only {DIP_MINUTES}-minute periods. The true length was written."
    if (volumes["periods"].list.eval(pl.element().struct["wh"]).list.min() < 0).any():
        yield "The schema of REP-006 forbids negative losses. The true values were written."
    if not all(isinstance(class_id(ccc_id), int) for ccc_id in volumes["ccc_id"].unique()):
        yield "The DIP's schemas allow only numbers as class ids. The ids of the class table were written as text."
