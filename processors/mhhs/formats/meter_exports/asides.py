"""What a file holds besides a table of readings: notes, rows of totals, or another format altogether."""

import re
from dataclasses import replace
from pathlib import Path

import polars as pl

from mhhs.errors import InputError
from mhhs.formats.meter_exports.cells import NUMBER, Cells
from mhhs.formats.meter_exports.layout import DATE, Layout, header_likeness
from mhhs.formats.meter_exports.options import ImportOptions
from mhhs.formats.tables import Table, open_table
from mhhs.formats.tables.compressed import start_of
from mhhs.formats.tables.table import NoHeaderError
from mhhs.formats.wording import quoted

_TOTAL_WORD = r"(sub-? ?)?totals?|sum|average|avg|mean|max(imum)?|min(imum)?|count"
_TOTAL = (
    rf"(?i)^((grand|daily|day|site|meter|monthly|overall|\d+) )?({_TOTAL_WORD})( for .*| \(?[km]?wh\)?)?:?$"
    r"|^all( sites| meters)?$"
)
_HAS_TOTAL = rf"(?i)\b({_TOTAL_WORD})\b"
_MPAN = r"^(\d\W?){13}$"
_MOST_NOTES = 50
_AS_CSV = "Save its readings as CSV, under a header such as MPAN,Period End (UTC),kWh,Quality."


def open_export(path: Path, options: ImportOptions, name: str) -> Table:
    """A format that is not a table with a header is refused by its name."""
    start = start_of(path).lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").decode("latin-1")
    if flow := re.match(r'"?ZH[VDF]\W[^\n]*?\b([DP]\d{4})\d{3}\b', start):
        raise InputError(
            f"{name}: is a {flow[1]} data flow, which is not read. Export it as CSV from the system that received it, "
            "under a header such as MPAN,Quantity,Date (UTC),Period,Quality,kWh."
        )
    if re.match(r'\{\s*["}]|\[\s*[\[{\]]', start):
        raise InputError(f"{name}: is JSON, which is not read. {_AS_CSV} DIP messages go in the folder as they are.")
    if markup := re.match(r"(?i)<(?:\?|!doctype )?(xml|html)|%(pdf)", start):
        raise InputError(f"{name}: is {(markup[1] or markup[2]).upper()}, which is not read. {_AS_CSV}")
    try:
        as_utc = replace(options.table, clock="utc")
        return open_table(path, as_utc, lambda row: header_likeness(row, options.columns), name)
    except NoHeaderError as error:
        raise InputError(
            f"{error} Add a header row that names them, such as MPAN,Period End,kWh for a row a period, or "
            "MPAN,Date,HH1,HH2,...,HH48 for a row a day. If it has one, name its columns with --column ROLE=HEADING."
        ) from None


def drop_asides(cells: Cells, layout: Layout) -> None:
    """Leave out rows of totals, repeats of the header and the notes under the table, with a warning of each kind."""
    labels = [heading for heading in cells.headings if heading not in layout.energy.headings]
    times = [heading.position for heading in layout.time_columns]
    keys = [*times, *(layout.columns[role].position for role in layout.columns.keys() & {"meter"})]
    header = [text.lower() for text in cells.table.header]

    def is_total(row: list[str]) -> bool:
        has_mpan = any(re.match(_MPAN, cell) for cell in row)
        named = keys if has_mpan else [heading.position for heading in labels if heading.role == "site"] + keys
        if any(re.match(_TOTAL, row[at]) for at in named):
            return True
        return not any(re.search(r"\d", row[at]) for at in times) and any(re.search(_HAS_TOTAL, cell) for cell in row)

    def is_note(row: list[str]) -> bool:
        if any(re.match(NUMBER, row[heading.position]) for heading in layout.energy.headings):
            return not any(row[heading.position] for heading in labels if heading.role != "total")  # bare totals
        first = next((cell for cell in row if cell), "")
        has_value = written.to_series(layout.energy.headings[0].position).str.contains(NUMBER)
        is_known = (has_value & (written.to_series() == first)).any()
        return not is_known and not re.match(rf"\d[\d\W]*$|{DATE}", first)

    written = pl.DataFrame([cells.written(heading).fill_null("") for heading in cells.headings])
    suspect = [written.to_series(it.position).str.contains(f"{_HAS_TOTAL}|{_TOTAL}") for it in labels]
    suspect += [written.to_series(at).str.to_lowercase() == header[at] for at in times]
    is_suspect = pl.select(pl.any_horizontal(*suspect, cells.lines >= cells.lines.tail(_MOST_NOTES)[0])).to_series()
    rows = dict(zip(cells.lines.filter(is_suspect), map(list, written.filter(is_suspect).rows()), strict=True))
    rows |= {line: [cell.strip() for cell in row] + [""] * len(header) for line, row in cells.ragged.items()}
    totals = [line for line, row in rows.items() if is_total(row)]
    headers = [line for line, row in rows.items() if [cell.lower() for cell in row[: len(header)]] == header]
    notes = []
    for line in sorted(rows.keys() - {*totals, *headers}, reverse=True)[:_MOST_NOTES]:
        if not is_note(rows[line]):
            break
        notes.append(line)
    under_header = written.row(0)
    if not re.search(r"\d", "".join(under_header)) and (unit := under_header[layout.energy.headings[0].position]):
        cells.notes = [unit]
        notes.append(cells.lines[0])
    kinds = {"row<|s> of totals": totals, "repeat<|s> of the header": headers, "row<|s> of notes": notes}
    for kind, lines in kinds.items():
        if lines:
            first = quoted(" ".join(filter(None, rows.get(min(lines), under_header)[:6])))
            cells.warn_of(pl.DataFrame({"line": lines}), f"{{}} {kind} {{}} <was|were> left out, such as ", f"{first}.")
    cells.notes += [" ".join(rows[line]) for line in notes if line != cells.lines[0]]
    cells.drop({*totals, *headers, *notes})
    if cells.lines.is_empty():
        cells.refuse()
        raise cells.table.refusal("has no rows of readings below its header.")
