"""Elexon's reports against the runs of a folder, a store or a stack."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from itertools import count
from pathlib import Path

import polars as pl

from mhhs.analysis.source import RunPattern, Source
from mhhs.asking.saving import require_outside_a_store, save_whole
from mhhs.asking.where import Where
from mhhs.errors import InputError, ServiceError
from mhhs.formats.catalogue import row_schema
from mhhs.formats.official import read_official
from mhhs.formats.wording import counted, some
from mhhs.reconciliation import tables
from mhhs.reconciliation.cells import cells_of
from mhhs.reconciliation.comparison import NEED_FACTORS
from mhhs.reconciliation.matching import Match, TheirReports, matched
from mhhs.reconciliation.outcome import Reconciliation
from mhhs.reconciliation.search import suspects_of
from mhhs.reconciliation.suspects import SUSPECTS
from mhhs.rules.classes import illustrative_classes
from mhhs.rules.codes import GSP_GROUPS
from mhhs.rules.correction import ILLUSTRATIVE_WEIGHTS, has_illustrative_weights


def reconciled(
    where: Where,
    folder: Path | None,
    reports: Sequence[Path],
    run: str | None,
    allowed_wh: int,
    tables_in: Path | None = None,
) -> Reconciliation:
    """Raises InputError if nothing can be compared. With `tables_in`, a REP-003's factors and weights go there."""
    require_outside_a_store(tables_in and tables_in / "table")
    official, chosen = read_official(reports), RunPattern.of(run or "")
    theirs = [it for it in TheirReports.all_of(official) if chosen.day in (None, it.runs[0].settlement_day)]
    problems, notes, cells, suspects = [*official.incomplete], [*official.notes], [], []
    if not theirs:
        raise InputError("\n".join(problems) or f"no report is of {chosen.day}.")
    if tables_in and not any(it.scopes["report"].str.starts_with("REP-003").any() for it in theirs):
        raise InputError("there is no REP-003 or REP-003A to write tables from.")
    with where.published(folder, sorted({it.runs[0].settlement_day for it in theirs})) as host:
        source = host.source()
        for each in theirs:
            try:
                match = matched(each, host, source, chosen, notes)
            except InputError as error:
                problems.append(f"Elexon's {each.title} was not compared: {error}")
                continue
            named = {
                "settlement_day": pl.lit(match.ours.run.settlement_day),
                "run": pl.lit(match.ours.run.name),
                "their_run": pl.lit(each.title),
            }
            cells.append(cells_of(match.comparisons, match.ours, allowed_wh).with_columns(**named))
            try:
                found = suspects_of(match.comparisons, source, match.ours, official.stated, allowed_wh)
            except ServiceError as error:
                found = SUSPECTS.to_frame()
                notes.append(f"Warning: No meter was looked for, since {error}")
            suspects.append(found.with_columns(**named))
            notes += _remarks(match, cells[-1])
            notes += _write_tables(match, source, tables_in) if tables_in else []
    where.tell(dict.fromkeys(notes))
    if not any(map(len, cells)):
        raise InputError("\n".join(problems) or "nothing in the reports could be compared.")
    return Reconciliation(pl.concat(cells), pl.concat(suspects), problems)


def _remarks(match: Match, cells: pl.DataFrame) -> Iterator[str]:
    for comparison in match.comparisons:
        yield from comparison.notes()
        if comparison.report in ("REP-006", "REP-003", "REP-003A", "REP-004"):
            ours = match.ours.totals.keys.filter(pl.col("supplier").is_in(comparison.scope["supplier"].implode()))
            if len(
                left := ours.filter(~comparison.covers(ours)).select("supplier", "gsp_group").unique().sort(pl.all())
            ):
                named = some([" in ".join(owner) for owner in left.rows()])
                yield f"We also settle {named}, which no {comparison.report} here covers."
    corrected = cells.filter(pl.col("figure").is_in(NEED_FACTORS[2:]))
    classes = match.ours.totals.keys.join(corrected, on=["gsp_group", "supplier"], how="semi")
    if has_illustrative_weights(classes, match.ours.standing):
        yield f"Warning: {ILLUSTRATIVE_WEIGHTS.message}"
    figures = cells.filter("outside", stage="correction")["figure"]
    if "corrected" in figures and not figures.is_in(["weight", *NEED_FACTORS[:2]]).any():
        yield "The correction factors agree, so the weights are the likely cause. --write-tables takes Elexon's."
    if len(cells.filter("outside", figure="deemed_take")) and not cells["report"].str.contains("003|006").any():
        yield "A REP-004 alone cannot tell correction from the stages before it. Give the REP-003 or REP-006 too."


def _write_tables(match: Match, source: Source, folder: Path) -> list[str]:
    """Their names sort after those of a folder's own tables, so they win."""
    if not (given := [it for it in match.comparisons if it.report.startswith("REP-003")]):
        return []
    day, run, notes = match.ours.run.settlement_day, match.theirs.runs[0].run, list[str]()
    classes = tables.class_rows(match.table, match.ours, given[0].level.has_class_ids, notes)
    factors = tables.factor_rows(match.table, match.ours).with_columns(run=pl.lit(run))
    wanted = {
        f"correction_factors/{day}-{run}-{group[1:]}.csv": rows
        for (group,), rows in factors.group_by("gsp_group", maintain_order=True)
        if group in GSP_GROUPS
    }
    if len(classes):
        if not source.runs.standing_data.has_classes():  # a table that is loaded must be whole
            wanted["consumption_classes/built-in.csv"] = illustrative_classes().with_columns(
                to_day=pl.when(pl.col("ccc_id").is_in(classes["ccc_id"].implode())).then(day - timedelta(1))
            )
        names = (f"consumption_classes/from-{day}-{number:03}.csv" for number in count(1))
        wanted[next(name for name in names if not (folder / name).exists())] = classes
    for name, rows in wanted.items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        save_whole([rows.select(it for it in row_schema(path.parent.name) if it in rows.columns)], path)
    notes.append(
        f"Wrote to {folder} the factors of {day} {run} for {counted(factors['gsp_group'].n_unique(), 'GSP group')}, "
        f"and {counted(len(classes), 'new weight')}."
    )
    return notes
