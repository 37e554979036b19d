"""`mhhs charges`: from published volumes to pounds."""

from pathlib import Path
from typing import Annotated

import typer

from mhhs.arguments import day_of
from mhhs.asking import charging
from mhhs.cli import _source
from mhhs.terminal.charges import print_charges


@_source.with_where()
def charges(
    folder: _source.FolderArgument = None,
    *,
    first: Annotated[str, typer.Option("--from", metavar="YYYY-MM-DD", help="The first settlement day.")],
    last: Annotated[str, typer.Option("--to", metavar="YYYY-MM-DD", help="The last settlement day.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the files and the page.")],
    run: Annotated[
        str | None, typer.Option(help="A type, such as SF. Without it, each day's last completed run.")
    ] = None,
    top: Annotated[int, typer.Option(min=1, help="How many rows of each table to show.")] = 10,
    where: _source.Where,
) -> None:
    """Work out imbalance and DUoS charges, with the factors, prices, contracts and rates that are known now.

    It writes imbalance.csv, duos_charges.csv and charges.html. Whatever cannot be priced is in unpriced.csv.

    Example: `mhhs charges --store ours --from 2025-01-01 --to 2025-01-31 --out money`
    """
    charging.require_room(out)
    with charging.pricing(where, folder, day_of(first, "--from"), day_of(last, "--to"), run) as (statement, days):
        charging.write_files(statement, days, out)
        print_charges(statement, top)
    typer.echo(f"The files are in {out}. Open {out / charging.PAGE} for the charts.")
