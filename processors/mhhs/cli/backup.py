"""`mhhs backup` and `mhhs restore`."""

from pathlib import Path
from typing import Annotated

import typer

from mhhs.cli._service import Replicas, partitions_option, with_installation
from mhhs.installations import Installation


@with_installation
def backup(
    folder: Annotated[
        Path, typer.Argument(help="A new folder, or an earlier backup to bring up to date. It will hold personal data.")
    ],
    verify: Annotated[
        bool, typer.Option(help="Read the files that an earlier backup left, and replace any that are damaged.")
    ] = True,
    *,
    installation: Installation,
) -> None:
    """Copy all that a store or a stack holds into a folder, as it stands at one moment. Work may go on meanwhile.

    A folder that holds an earlier backup of it is given only what it lacks.

    Example: `mhhs backup backups/ours --store ours`

    Example: `mhhs backup backups/2026-01-31 --kafka 127.0.0.1:9092`
    """
    written = installation.back_up(folder, verify=verify, on_cut=lambda: typer.echo("Copying.", err=True))
    typer.echo(
        f"{folder} holds the installation as it stood at {written.backup.taken_at:%Y-%m-%dT%H:%M:%SZ}: "
        f"{written.size_bytes / 1e6:,.1f} MB."
    )
    if written.copied_bytes < written.size_bytes:
        typer.echo(f"{written.copied_bytes / 1e6:,.1f} MB was copied. The rest was there already.")


@with_installation
def restore(
    folder: Annotated[Path, typer.Argument(help="What `mhhs backup` wrote, of a store or of a stack.")],
    partitions: Annotated[
        int | None,
        partitions_option(
            "A stack's ledger partitions: any multiple of the backup's.",
            "that of any empty topics, else the backup's",
            None,
        ),
    ] = None,
    replicas: Replicas = None,
    *,
    installation: Installation,
) -> None:
    """Make a store or a stack from a backup of either, where there is no data and no worker yet.

    Example: `mhhs restore backups/ours --store ours`

    Example: `mhhs restore backups/2026-01-31 --kafka 127.0.0.1:9092 --prefix mhhs2 --partitions 8`
    """
    typer.echo("\n".join(installation.restore(folder, partitions, replicas)))
