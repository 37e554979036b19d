"""`mhhs publish`."""

import tempfile
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from mhhs.cli._progress import progress_bar
from mhhs.cli._reading import with_reading_options
from mhhs.cli._service import with_connection
from mhhs.formats.folder import read_folder
from mhhs.formats.read_options import ReadOptions
from mhhs.reporting.wording import printable
from mhhs.streaming.client.publisher import Publisher, with_chosen_runs
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.groups import GROUPS
from mhhs.streaming.kafka.layout import ledger_partitions
from mhhs.streaming.kafka.waiting import catch_up_all
from mhhs.streaming.settings import Settings


@with_connection
@with_reading_options
def publish(
    folder: Annotated[Path, typer.Argument(help="A settlement folder, or one with only some of the tables.")],
    runs: Annotated[bool, typer.Option(help="Publish the folder's calendar, and a run for each --day.")] = True,
    wait: Annotated[
        bool, typer.Option(help="If workers are running, keep pace with them, so that the history keeps its order.")
    ] = True,
    *,
    reading: ReadOptions,
    settings: Settings,
) -> None:
    """Send a folder's tables to the input topics, in the order of its history. If a row is unreadable, none is sent.

    Example: `mhhs publish january --kafka 127.0.0.1:9092`
    """
    cluster, sent = Cluster(settings), Counter[str]()
    ledger_partitions(cluster)
    paced = wait and all(map(cluster.members, GROUPS))
    publisher = Publisher(cluster, paced=paced)
    with tempfile.TemporaryDirectory(prefix="mhhs-") as work_dir, progress_bar() as progress:
        read = read_folder(folder, replace(reading, partial=True), Path(work_dir), partial(progress, "Reading"))
        for step in with_chosen_runs(read.steps(), timed=runs, untimed=runs and bool(reading.days)):
            publisher.publish(step.name, step.frame)
            sent[step.name] += len(step.frame)
            progress("Publishing", min(sent["readings"], read.messages), read.messages)
        if paced:
            catch_up_all(cluster)
    for note in read.summary.notes():
        typer.echo(printable(note))
    for name, count in sent.items():
        typer.echo(f"{count:>13,}  {cluster.topic(name)}")
    if paced:
        typer.echo("The workers have taken it all in. `mhhs status` shows the runs.")
    elif sent["calendar"]:
        typer.echo("It waits for the workers. A run that is already due will count all of it, even later arrivals.")
    else:
        typer.echo("It waits for the workers. `mhhs status` shows how far they have got.")
