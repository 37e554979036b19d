"""When each value of a meter export is for, as the file writes it.

Times here are whole microseconds on the file's own clock. A value has a `stamp`; or, where periods are numbered, a
`day` and a `period`.
"""

from datetime import datetime

import polars as pl

from mhhs.formats.meter_exports.cells import Cells
from mhhs.formats.meter_exports.headings import Heading
from mhhs.formats.meter_exports.layout import Layout
from mhhs.formats.meter_exports.options import ImportOptions
from mhhs.formats.tables.table import quoted
from mhhs.rules.codes import PERIOD_MINUTES
from mhhs.rules.days import DAY, HOUR, MINUTE

METER = ("mpan", "quantity")
USUAL_MINUTES = 30

_TIME_OF_DAY = r"(?i)^\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([ap]m)?$"
_GAPS_THAT_PROVE = 3


def stamp_column(layout: Layout) -> Heading | None:
    """The column that stamps each row, if rows are stamped. Starts are plainer than ends when the clocks change."""
    columns = layout.columns
    if layout.series or ({"date", "period"} <= columns.keys() and not {"start", "end"} & columns.keys()):
        return None
    return next((columns[role] for role in ("start", "end", "time", "date") if role in columns), None)


def row_times(cells: Cells, layout: Layout) -> pl.DataFrame:
    """For each row: its `stamp` and whether that `is_zoned`, or its `day` and any `period`."""
    if column := stamp_column(layout):
        times = _stamps(cells, layout, column)
        if {"start", "end"} <= layout.columns.keys():
            times = times.with_columns(span=_stamps(cells, layout, layout.columns["end"])["stamp"] - pl.col("stamp"))
        return times
    if not (column := next(iter(layout.time_columns), None)):
        raise cells.table.refusal("no column holds dates or times. Name it with --column date=HEADING.")
    times = pl.DataFrame({"day": _days(cells, column).cast(pl.Int64) * DAY})
    if layout.series:
        return times
    period = layout.columns["period"]
    numbers = cells.read(period, cells.values.whole_numbers(cells[period]), required=True)
    return times.with_columns(period=numbers.cast(pl.Int64))


def _days(cells: Cells, column: Heading) -> pl.Series:
    return cells.read(column, cells.values.days(cells[column]), required=True)


def _stamps(cells: Cells, layout: Layout, column: Heading) -> pl.DataFrame:
    texts = cells.texts(column, required=True)
    date = layout.columns.get("date")
    if date and date != column and texts.str.contains(_TIME_OF_DAY).any():
        texts = _days(cells, date).cast(pl.String) + " " + texts
    stamps = cells.stamps_of(texts)
    with_time = {text: stamp for text, stamp in stamps.items() if isinstance(stamp, datetime)}
    if stamps and not with_time:
        raise cells.table.refusal(
            f"{quoted(column.text)} has no times of day, and daily totals cannot be settled. If another column has the "
            "time or the period's number, name it with --column time=HEADING or --column period=HEADING."
        )
    zoned = pl.Series([text for text, stamp in with_time.items() if stamp.tzinfo], dtype=pl.String)
    times = cells.read(column, cells.values.times(texts, bare_date="midnight"))
    return pl.DataFrame({"stamp": times.dt.epoch("us"), "is_zoned": texts.is_in(zoned.implode())})


def edge(cells: Cells, layout: Layout, options: ImportOptions) -> str:
    """Whether times are the starts or the ends of their periods."""
    column = stamp_column(layout)
    if layout.series and layout.series.is_clock:
        stated, subject = layout.series.edge, "the headings"
    elif column:
        stated = next((role for role in ("start", "end") if layout.columns.get(role) == column), None)
        subject = f"the times under {quoted(column.text)}"
    else:
        return "start"
    if stated and options.stamps and options.stamps != stated and not _has_both_edges(layout):
        raise cells.table.refusal(
            f"{subject} are {stated}s by the header, and --stamps says {options.stamps}s. Leave --stamps out, or, if a "
            f"column's heading is wrong, give --column {options.stamps}=HEADING."
        )
    if found := stated or options.stamps:
        return found
    raise cells.table.refusal(
        f"does not say whether {subject} are the starts or the ends of periods. Give --stamps start or --stamps end."
    )


def _has_both_edges(layout: Layout) -> bool:
    return {"start", "end"} <= layout.columns.keys()


def period_minutes(cells: Cells, layout: Layout, rows: pl.DataFrame, options: ImportOptions) -> int:
    """What the header, the options or the spacing of the rows says, in that order."""
    if layout.series:
        if options.minutes not in (None, layout.series.minutes):
            raise cells.table.refusal(f"has columns of {layout.series.minutes} minutes. Leave --minutes out.")
        return layout.series.minutes
    if options.minutes or "stamp" not in rows.columns:
        return options.minutes or USUAL_MINUTES
    spacings = _spans(rows) if "span" in rows.columns else _spacings(rows)
    if len(spacings) > 1 or not spacings <= set(PERIOD_MINUTES):
        apart = " or ".join(f"{spacing:g}" for spacing in sorted(spacings)[:3])
        raise cells.table.refusal(f"its readings are mostly {apart} minutes apart. Give their length with --minutes.")
    minutes = int(min(spacings, default=USUAL_MINUTES))
    if minutes != USUAL_MINUTES:
        cells.table.warn(f"its periods were taken to be {minutes} minutes long. If that is wrong, give --minutes.")
    return minutes


def _spacings(rows: pl.DataFrame) -> set[float]:
    """The commonest gap between the rows of each meter that has enough of them to tell."""
    gaps = rows.select(*METER, "stamp").drop_nulls("stamp").unique().sort("stamp")
    gaps = gaps.select(*METER, gap=pl.col("stamp").diff().over(METER) / MINUTE).drop_nulls("gap")
    counts = gaps.group_by(*METER, "gap").len().sort("len", "gap", descending=[True, False])
    commonest = counts.unique(METER, keep="first", maintain_order=True)
    return set(commonest.filter(pl.col("len") >= _GAPS_THAT_PROVE)["gap"])


def _spans(rows: pl.DataFrame) -> set[float]:
    """The commonest time from start to end, allowing for ends such as 00:29:59, and for the next day's 00:00."""
    spans = ((rows["span"].drop_nulls() - 1) % DAY + 1) / MINUTE
    return set(spans.ceil().mode().sort().head(1))


def check_lengths(cells: Cells, rows: pl.DataFrame, minutes: int) -> None:
    """Where a row has both a start and an end, they must be a period apart, give or take a clock change."""
    if "span" in rows.columns:
        shortfalls = [(minutes * MINUTE - pl.col("span") + change) % DAY for change in (0, HOUR, -HOUR)]
        on_sunday = (pl.col("stamp") // DAY + 4) % 7 == 0
        fits = (shortfalls[0] < MINUTE) | (on_sunday & (pl.min_horizontal(shortfalls) < MINUTE))
        cause = pl.when(~fits).then(pl.lit(f"its start and end are not {minutes} minutes apart."))
        cells.blame(rows.with_columns(cause=cause))


def with_closing_midnights(cells: Cells, rows: pl.DataFrame, minutes: int) -> pl.DataFrame:
    """An end of 00:00 straight after the same date's last other end closes that date, and does not open it."""
    stamp = pl.col("stamp")
    closes = (stamp % DAY == 0) & (stamp.shift().over(METER) - stamp == DAY - minutes * MINUTE)
    if not rows.select(closes.any()).item():
        return rows
    cells.table.warn("a time of 00:00 that comes after the rest of its date was read as 24:00.")
    return rows.with_columns(stamp=pl.when(closes).then(stamp + DAY).otherwise(stamp))
