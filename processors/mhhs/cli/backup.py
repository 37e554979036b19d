"""`mhhs backup` and `mhhs restore`."""

from pathlib import Path
from typing import Annotated

import typer

from mhhs.cli._service import Replicas, partitions_option, with_connection
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.operations.backup import back_up
from mhhs.streaming.operations.restore import restore as restore_from
from mhhs.streaming.settings import Settings


@with_connection
def backup(
    folder: Annotated[Path, typer.Argument(help="A new or empty folder. It will hold personal data.")],
    *,
    settings: Settings,
) -> None:
    """Copy all that an installation holds into a folder, as it stands at one moment. The workers may be running.

    Example: `mhhs backup backups/2026-01-31 --kafka 127.0.0.1:9092`
    """
    index = back_up(Cluster(settings), folder)
    megabytes = sum(file.stat().st_size for file in folder.iterdir()) / 1e6
    typer.echo(
        f"{folder} holds the installation as it stood at {index.taken_at:%Y-%m-%dT%H:%M:%SZ}: {megabytes:,.1f} MB."
    )


@with_connection
def restore(
    folder: Annotated[Path, typer.Argument(help="What `mhhs backup` wrote.")],
    partitions: Annotated[
        int | None,
        partitions_option(
            "The ledger's partitions: any multiple of the backup's.",
            "that of any empty topics, else the backup's",
            None,
        ),
    ] = None,
    replicas: Replicas = None,
    *,
    settings: Settings,
) -> None:
    """Make an installation from a backup, where there is no data and no worker yet. It never overwrites one.

    Example: `mhhs restore backups/2026-01-31 --kafka 127.0.0.1:9092 --prefix mhhs2 --partitions 8`
    """
    index, partitions = restore_from(Cluster(settings), folder, partitions, replicas)
    typer.echo(
        f"Restored under the prefix {settings.prefix}, with {partitions} ledger partitions. Start the workers, "
        f"and have senders repeat what they sent after {index.taken_at:%Y-%m-%dT%H:%M:%SZ}."
    )
