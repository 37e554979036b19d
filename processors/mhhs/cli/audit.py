"""`mhhs audit`: work each run out again, and confirm what it published."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mhhs.cli import _source
from mhhs.cli.app import QUESTIONS, app
from mhhs.errors import InputError

if TYPE_CHECKING:
    from mhhs.analysis.audit import Published


@app.command(rich_help_panel=QUESTIONS)
@_source.with_where()
def audit(
    folder: _source.Folder = None,
    run: Annotated[str | None, typer.Option(help="Such as 2025-01-15 or 2025-01-15/SF-2. Without it, all.")] = None,
    results: Annotated[
        Path | None, typer.Option(help="Confirm the manifests in this output folder of an earlier mhhs settle.")
    ] = None,
    *,
    where: _source.Where,
) -> None:
    """Recompute runs from each MPAN's values, without the running aggregates, and confirm their digests.

    The exit status is 1 if a digest differs.

    Example: `mhhs audit january --results results`
    """
    from mhhs.analysis import audit as analysis

    name, wrong = _source.run_name(None, run), 0
    with where.opened(folder, name.day) as source:
        for each in source.matching(name):
            if folder is None and where.reading.days and each.settlement_day not in where.reading.days:
                continue
            if source.manifests[each]["digest"] is None:
                typer.echo(f"{each.key}  failed, so it has no volumes to confirm")
                continue
            if source.runs.opening(each) is None:
                typer.echo(f"{each.key}  not checked: retention has dropped its day")
                continue
            manifest = _manifest(results / each.key / "manifest.json") if results else None
            result = analysis.audit(source.as_of(each), manifest)
            wrong += not result.confirmed
            typer.echo(f"{each.key}  {result.verdict}")
    if wrong:
        raise typer.Exit(1)


def _manifest(path: Path) -> "Published":
    import msgspec

    from mhhs.analysis.audit import Published

    try:
        return msgspec.json.decode(path.read_bytes(), type=Published)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Give the options with which the folder was settled.") from None
    except msgspec.DecodeError as error:
        raise InputError(f"{path} is not a run's manifest: {error}.") from None
