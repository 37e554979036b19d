"""`mhhs topics`."""

from typing import Annotated

import typer

from mhhs.cli._service import Replicas, partitions_option, with_connection
from mhhs.formats import catalogue
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.kafka.layout import create_topics
from mhhs.streaming.settings import Settings

group = typer.Typer(no_args_is_help=True)


@group.callback()
def topics() -> None:
    """Make or list the Kafka topics."""


@group.command()
@with_connection
def create(
    partitions: Annotated[
        int | None,
        partitions_option(
            "The ledger's partitions: the most workers that can share it. It cannot be changed in place.", "2"
        ),
    ] = None,
    replicas: Replicas = None,
    *,
    settings: Settings,
) -> None:
    """Make the topics that are missing, and check and mend the settings of the others. It is safe to repeat.

    Example: `mhhs topics create --kafka 127.0.0.1:9092 --partitions 8`
    """
    made = create_topics(Cluster(settings), partitions, replicas)
    typer.echo(f"Made {len(made)} topics; {len(catalogue.topics()) - len(made)} were there already.")


@group.command("list")
def list_topics() -> None:
    """Show what each topic is for. It needs no broker.

    Example: `mhhs topics list`
    """
    for name, topic in catalogue.topics().items():
        typer.echo(f"{name.replace('_', '-'):<26}{topic.direction:<10}{topic.description}")
