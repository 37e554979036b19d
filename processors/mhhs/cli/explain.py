"""`mhhs explain`: where a figure came from."""

from pathlib import Path
from typing import Annotated

import typer

from mhhs.analysis.explain_allocated import explain_allocated
from mhhs.analysis.explain_cell import Cell, explain_cell
from mhhs.analysis.explain_mpan import explain_mpan
from mhhs.asking.saving import require_outside_a_store
from mhhs.asking.where import checked_mpan
from mhhs.cli import _source
from mhhs.errors import InputError
from mhhs.formats.output import write_table
from mhhs.terminal import explanations


@_source.with_where("day")
def explain(
    folder: _source.FolderArgument = None,
    mpan: Annotated[str | None, typer.Option(help="Explain this MPAN's day.")] = None,
    bm_unit: Annotated[str | None, typer.Option(help="Explain one figure of this BM Unit.")] = None,
    ccc_id: Annotated[
        str | None, typer.Option("--class", "--ccc-id", help="The figure's class. Without it, the allocated volume.")
    ] = None,
    period: Annotated[int | None, typer.Option(help="The figure's period. With --mpan, show only this one.")] = None,
    event: Annotated[str | None, typer.Option(help="The figure is a disconnection volume of this event.")] = None,
    day: _source.Day = None,
    run: _source.Run = None,
    now: _source.Now = False,
    top: Annotated[int, typer.Option(min=1, help="How many MPANs to show. The rest are summed.")] = 20,
    out: Annotated[Path | None, typer.Option(help="Also write every row to this CSV or Parquet file.")] = None,
    *,
    where: _source.Where,
) -> None:
    """Show where an MPAN's values came from, or which MPANs are behind a published figure.

    Example: `mhhs explain january --day 2025-01-15 --mpan 1200000000002`

    Example: `mhhs explain january --run 2025-01-15/SF --bm-unit 2__CALFA000 --class 108 --period 36`
    """
    require_outside_a_store(out)
    if mpan and not (bm_unit or ccc_id or event):
        mpan = checked_mpan(mpan)
        with where.as_of(folder, day, run, now) as as_of:
            table = explanations.print_mpan_day(explain_mpan(as_of, mpan, period))
    elif bm_unit and ccc_id and period is not None and not mpan:
        with where.as_of(folder, day, run, now) as as_of:
            table = explanations.print_contributions(explain_cell(as_of, Cell(bm_unit, ccc_id, period, event)), top)
    elif bm_unit and period is not None and not (mpan or event):
        with where.as_of(folder, day, run, now) as as_of:
            table = explanations.print_allocated(explain_allocated(as_of, bm_unit, period), top)
    else:
        raise InputError("give either --mpan, or --bm-unit and --period, with --class unless the figure is allocated.")
    if out:
        write_table([table], out)
