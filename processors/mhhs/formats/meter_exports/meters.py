"""The MPAN of each row of a meter export."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from mhhs.errors import InputError
from mhhs.formats.fields import MPAN_CORE, mpan_field
from mhhs.formats.meter_exports.cells import Cells
from mhhs.formats.meter_exports.headings import Heading
from mhhs.formats.meter_exports.layout import Layout
from mhhs.formats.meter_exports.options import ImportOptions
from mhhs.formats.tables import open_table
from mhhs.formats.validation import judged, shown
from mhhs.formats.wording import quoted

_MAP_ADVICE = "Give --sites FILE, a table of site and mpan"
_MPAN = mpan_field("Give the MPAN's core alone. If it is a site id, give --sites.").used_as(required=False)


def mpans(cells: Cells, layout: Layout, options: ImportOptions) -> pl.Series:
    column = layout.columns.get("meter")
    if options.mpan:
        return _one_mpan(cells, column or layout.columns.get("site"), options.mpan)
    if options.sites:
        site_heading, sites = _read_sites(options.sites, options)
        named_alike = (heading for heading in cells.headings if heading.words == site_heading.words)
        stated = column if "meter" in options.columns else None
        if column := stated or next(named_alike, None) or column or layout.columns.get("site"):
            return _mapped(cells, column, sites, options.sites)
    if column := column or _unlabelled(cells, layout):
        return _checked(cells, column)
    cells.need(
        f"no column holds MPANs. {_MAP_ADVICE}, and --column meter=HEADING; or --mpan if the file is of one meter."
    )
    return (
        cells.written(layout.columns["site"]) if "site" in layout.columns else cells.lines.cast(pl.String).str.head(0)
    )


def _ungrouped(texts: pl.Series) -> pl.Series:
    """Without the separators of each id that has all 13 digits."""
    if texts.dtype != pl.String or _all_mpans(texts):
        return texts
    digits = texts.str.replace(r"^(.{13,})\.0{1,2}$", "${1}").str.replace_all(r"[\s,.'/_–-]", "")
    is_whole = digits.str.contains(MPAN_CORE) & ~texts.str.contains(r"^-|^\d{1,12}\.\d+$")
    return digits.zip_with(is_whole, texts)


def _unlabelled(cells: Cells, layout: Layout) -> Heading | None:
    """The one column that holds nothing but 13-digit numbers."""
    taken = {*layout.energy.headings, *layout.time_columns}
    spare = (heading for heading in cells.headings if heading not in taken)
    found = [heading for heading in spare if _all_mpans(_ungrouped(cells.sample([heading])))]
    if len(found) != 1:
        return None
    cells.table.warn(f"{quoted(found[0].text)} was taken as the MPAN, as it holds 13 digits. See --column.")
    return found[0]


def _all_mpans(texts: pl.Series) -> bool:
    return texts.count() > 0 and texts.str.contains(MPAN_CORE).all()


def _checked(cells: Cells, column: Heading) -> pl.Series:
    texts = cells.read(column, cells.values.digits(_ungrouped(cells[column])))
    for problems in judged({"mpan": _MPAN}, texts.to_frame("mpan"))[1]:
        cells.blame(problems.with_columns(line=cells.lines.gather(problems["row"])), column.text)
    return texts


def _one_mpan(cells: Cells, column: Heading | None, mpan: str) -> pl.Series:
    mpan = _ungrouped(pl.Series([mpan]))[0]
    if not _all_mpans(pl.Series([mpan])):
        raise InputError(f"--mpan: {quoted(mpan)} is not 13 digits. Give the MPAN's core alone.")
    if column:
        cells.used.add(column)
        meters = _ungrouped(cells.written(column)).drop_nulls().unique()
        if len(meters) > 1:
            cells.need(f"has {len(meters):,} meters under {quoted(column.text)}, not one. {_MAP_ADVICE}.")
        elif _all_mpans(meters) and meters[0] != mpan:
            cells.table.warn(f"its readings are of {meters[0]}, and were written for {mpan}, as --mpan says.")
    return pl.repeat(mpan, len(cells.lines), eager=True)


def _mapped(cells: Cells, column: Heading, sites: dict[str, str], path: Path) -> pl.Series:
    """An id that is not in the map, but is an MPAN, stands for itself."""
    site = pl.col("site")
    itself = pl.when(site.str.contains(MPAN_CORE)).then(site)
    ids = cells.read(column, cells.values.texts(_ungrouped(cells[column])))
    rows = pl.DataFrame({"line": cells.lines, "site": ids}).with_columns(
        mpan=site.str.to_lowercase().replace_strict(sites, default=itself, return_dtype=pl.String)
    )
    cause = shown(site) + f" is not in {path.name}. Add it there, or name the column of ids with --column meter."
    cells.blame(rows.with_columns(cause=pl.when(pl.col("mpan").is_null()).then(cause)), column.text)
    return rows["mpan"]


def _read_sites(path: Path, options: ImportOptions) -> tuple[Heading, dict[str, str]]:
    """The heading of the map's site ids, and the MPAN of each id in lower case."""

    def is_header(texts: Sequence[str]) -> bool:
        return len(texts) > 1 and any(Heading(0, text).role == "meter" for text in texts)

    cells = Cells(open_table(path, replace(options.table, delimiter=None, sheet=None), is_header))
    meter = [heading for heading in cells.headings if heading.role == "meter"][-1]
    others = [heading for heading in cells.headings if heading != meter]
    if not others:
        raise cells.table.refusal("needs a column of site ids beside the MPANs.")
    site = next((heading for heading in others if heading.role == "site"), others[0])
    ids = cells.read(site, cells.values.texts(_ungrouped(cells[site]))).str.to_lowercase()
    found = _checked(cells, meter)
    if problems := cells.described_problems():
        raise InputError(problems[0])
    sites: dict[str, str] = {}
    for line, name, mpan in zip(cells.lines, ids, found, strict=True):
        if sites.setdefault(name, mpan) != mpan:
            raise cells.table.refusal(f"{quoted(name)} has two MPANs, {sites[name]} and {mpan}. Keep one.", line)
    return site, sites
