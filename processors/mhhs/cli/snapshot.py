"""`mhhs snapshot`."""

import typer

from mhhs.cli._service import with_connection
from mhhs.protocol.questions import TakeSnapshot
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.settings import Settings
from mhhs.streaming.topics.questions import Asker


@with_connection
def snapshot(*, settings: Settings) -> None:
    """Have each ledger partition put a copy of its store in Kafka now, as it does by itself each day.

    A worker with no store starts from the latest copy. The ledger topic is trimmed up to the copy before that.

    Example: `mhhs snapshot --kafka 127.0.0.1:9092`
    """
    for answer in Asker(Cluster(settings)).ask(TakeSnapshot()):
        typer.echo(f"Ledger partition {answer.partition} has a snapshot at offset {answer.position}.")
