"""Measures each part of the console: some of the tables that `mhhs.monitoring.figures` names."""

import time
from collections import Counter
from dataclasses import astuple, field
from functools import cached_property
from typing import Any

import polars as pl
import redis

from mhhs.blocks import Block, Tables
from mhhs.formats import messages
from mhhs.monitoring.figures import MOST_DEAD_LETTERS, table_schema
from mhhs.protocol.questions import Live
from mhhs.runs import RunId, Runs
from mhhs.streaming.kafka.cluster import Cluster, Offsets
from mhhs.streaming.kafka.groups import GROUPS
from mhhs.streaming.kafka.reader import read_between
from mhhs.streaming.operations.status import group_status
from mhhs.streaming.topics import run_state
from mhhs.streaming.topics.questions import Asker
from mhhs.streaming.topics.state_copy import RedisCopy

_KEYS = {"periods": ("settlement_day", "minutes", "period"), "coverage": ("settlement_day", "supplier", "data_service")}


class Measurement(Block):
    KIND = "console"
    tables: Tables
    tallies: dict[str, int] = field(default_factory=dict)
    taken_s: float = field(default_factory=time.time)
    due_s: float = 0.0
    """When the part is to be measured again."""


class Measurer:
    def __init__(self, cluster: Cluster, client: redis.Redis) -> None:
        self._cluster = cluster
        self._state = RedisCopy(client, run_state.hash_name(cluster.settings.prefix))
        self._manifests: dict[int, pl.DataFrame] = {}
        self._letters = _table("dead-letters", [])
        self._letters_read: Offsets = {}

    def open_days(self) -> Measurement:
        """The sum of every ledger partition's running totals."""
        answers = list(self._asker.ask(Live()))
        tallies: Counter[str] = Counter()
        for answer in answers:
            tallies.update(answer.tallies)
        tables = {}
        for name, keys in _KEYS.items():
            rows = pl.concat(_as(name, getattr(answer, name)) for answer in answers)
            tables[name] = rows.group_by(keys).sum().sort(keys)
        return Measurement(tables, dict(tallies))

    def runs(self) -> Measurement:
        runs = Runs(self._state, self._cluster.partitions("ledger"))
        progress = run_state.ReadOffsets.of(self._state).described()
        upcoming = [(each.settlement_day, each.run, each.run_at, each.id) for each in runs.upcoming()]
        tables = {
            "upcoming-runs": _table("upcoming-runs", upcoming).sort("run_at", maintain_order=True),
            "open-runs": _table("open-runs", [(*astuple(RunId.of(run)), said) for run, said in progress.items()]),
            "runs": self._finished(runs),
            "events": runs.assessments().sort("start", "event_id", descending=True, nulls_last=True),
        }
        return Measurement(tables)

    def lag(self) -> Measurement:
        rows = [
            (status.group, self._cluster.topic(name), status.workers, lag)
            for status in (group_status(self._cluster, group) for group in GROUPS)
            for name, lag in status.lag.items()
        ]
        return Measurement({"lag": _table("lag", rows)})

    def dead_letters(self) -> Measurement:
        """The latest, newest first. A transaction marker may follow each one, so they can span twice the offsets."""
        places = self._cluster.places("dead_letters")
        ends = self._cluster.stable_ends(places)
        starts = {
            place: max(start, self._letters_read.get(place, 0), ends[place] - 2 * MOST_DEAD_LETTERS)
            for place, start in self._cluster.starts(places).items()
        }
        letters = self._letters
        for batch in read_between(self._cluster, starts, ends, limit=20):
            values = [message.value() for message in batch]
            decoded = messages.decode("dead_letters", values, registry=self._cluster.registry)
            letters = pl.concat([_as("dead-letters", decoded.frame).reverse(), letters])
        self._letters, self._letters_read = letters.head(MOST_DEAD_LETTERS), ends
        return Measurement({"dead-letters": self._letters})

    def _finished(self, runs: Runs) -> pl.DataFrame:
        """Newest first. A manifest never changes, so each is read once."""
        for order in runs.opened:
            if order not in self._manifests and len(manifest := runs.manifests_of([order])):
                self._manifests[order] = manifest
        return pl.concat([runs.manifests_of([]), *(rows for _, rows in sorted(self._manifests.items(), reverse=True))])

    @cached_property
    def _asker(self) -> Asker:
        return Asker(self._cluster)


def _table(name: str, rows: list[Any]) -> pl.DataFrame:
    return pl.DataFrame(rows, table_schema(name), orient="row")


def _as(name: str, rows: pl.DataFrame) -> pl.DataFrame:
    return rows.select(pl.col(column).cast(kind) for column, kind in table_schema(name).items())
