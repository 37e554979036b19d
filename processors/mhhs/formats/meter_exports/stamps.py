"""When each value of a meter export is for, as the file writes it.

Times here are whole microseconds on the file's own clock. A value has a `stamp`; or, where periods are numbered, a
`day` and a `period`.
"""

from datetime import datetime

import polars as pl

from mhhs.formats.meter_exports.cells import Cells
from mhhs.formats.meter_exports.headings import Heading
from mhhs.formats.meter_exports.layout import BARE_TIME, TIME_OF_DAY, Layout
from mhhs.formats.meter_exports.options import ImportOptions
from mhhs.formats.tables.stamps import DRIFT
from mhhs.formats.wording import quoted
from mhhs.rules.codes import PERIOD_MINUTES
from mhhs.rules.days import DAY, HOUR, MINUTE

METER = ("mpan", "quantity")
USUAL_MINUTES = 30

_RANGE = r"^(\d\d?:\d\d) ?(?:-|–|to) ?(\d\d?:\d\d)$"
_SPAN_MINUTES = (pl.col("span") - 1) % DAY // MINUTE + 1
_SPAN_MINUTES = _SPAN_MINUTES + (_SPAN_MINUTES % 5 == 4)
"""From start to end, allowing for ends such as 00:29 and 00:29:59, and for the next day's 00:00."""
_SECOND = MINUTE // 60
_GAPS_THAT_WARN = 6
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
        if layout.has_both_edges:
            times = times.with_columns(span=_stamps(cells, layout, layout.columns["end"])["stamp"] - pl.col("stamp"))
        elif (texts := cells.written(column)).str.contains(_RANGE).any():
            ends = _stamps(cells, layout, column, texts.str.extract(_RANGE, 2))
            times = times.with_columns(span=ends["stamp"] - pl.col("stamp"))
        return times
    if not (column := next(iter(layout.time_columns), None)):
        raise cells.table.refusal("no column holds dates or times. Name it with --column date=HEADING.")
    times = pl.DataFrame({"day": _days(cells, column).cast(pl.Int64) * DAY})
    if layout.series:
        return times
    period = layout.columns["period"]
    numbers = cells.read(period, cells.values.whole_numbers(cells[period]))
    return times.with_columns(period=numbers.cast(pl.Int64))


def _days(cells: Cells, column: Heading) -> pl.Series:
    return cells.read(column, cells.values.days(cells[column]))


def _stamps(cells: Cells, layout: Layout, column: Heading, texts: pl.Series | None = None) -> pl.DataFrame:
    if texts is None:
        texts = cells.read(column, cells.values.texts(cells[column])).str.replace(_RANGE, "${1}")
    date = layout.dates.get(column) or layout.columns.get("date")
    if date and date != column:
        if texts.str.contains(BARE_TIME).all():
            texts = texts.str.zfill(4).str.replace(r"(\d\d)$", ":${1}")
        if texts.str.contains(TIME_OF_DAY).any():
            texts = _days(cells, date).cast(pl.String) + " " + texts.str.replace(r"^(\d\d?)\.", "${1}:")
    stamps = cells.stamps_of(texts)
    with_time = {text: stamp for text, stamp in stamps.items() if isinstance(stamp, datetime)}
    if stamps and not with_time:
        raise cells.table.refusal(
            f"{quoted(column.text)} has no times of day, and daily totals cannot be settled. If another column has the "
            "time or the period's number, name it with --column time=HEADING or --column period=HEADING."
        )
    zoned = pl.Series([text for text, stamp in with_time.items() if stamp.tzinfo], dtype=pl.String)
    times = cells.read(column, cells.values.times(texts, bare_date="midnight"), required=False)
    written = times.dt.epoch("us")
    nearest = (written + _SECOND // 2) // _SECOND * _SECOND
    steady = nearest.zip_with((nearest - written).abs() < DRIFT.microseconds, written)
    return pl.DataFrame({"stamp": steady, "is_zoned": texts.is_in(zoned.implode())})


def edge(cells: Cells, layout: Layout, options: ImportOptions) -> str:
    """Whether times are the starts or the ends of their periods."""
    column = stamp_column(layout)
    if column and cells.mostly(_RANGE, column):
        return "start"
    if options.registers and not layout.has_both_edges and (column or (layout.series and layout.series.is_clock)):
        return "end"  # a register is read at an instant, which closes one period as it opens the next
    if layout.series and layout.series.is_clock:
        stated, subject = layout.series.edge, "the headings"
    elif column:
        stated = next((role for role in ("start", "end") if layout.columns.get(role) == column), None)
        subject = f"the times under {quoted(column.text)}"
    else:
        return "start"
    if stated and options.stamps and options.stamps != stated and not layout.has_both_edges:
        cells.need(
            f"{subject} are {stated}s by the header, and --stamps says {options.stamps}s. Leave --stamps out, or, if a "
            f"column's heading is wrong, give --column {options.stamps}=HEADING."
        )
    if found := stated or options.stamps:
        return found
    cells.need(
        f"does not say whether {subject} are the starts or the ends of periods. Give --stamps start or --stamps end."
    )
    return "start"


def with_minutes(cells: Cells, layout: Layout, values: pl.DataFrame, options: ImportOptions) -> pl.DataFrame:
    """Each period's length is what its own row says, or else the file's usual one."""
    unstated = values.filter(pl.col("minutes").is_null())
    usual = _usual_minutes(cells, layout, unstated, options) if unstated.height else USUAL_MINUTES
    if "span" not in values.columns:
        return values.with_columns(pl.col("minutes").fill_null(usual))
    own = pl.when(_SPAN_MINUTES.is_in(PERIOD_MINUTES)).then(_SPAN_MINUTES)
    values = values.with_columns(minutes=pl.coalesce("minutes", own, usual))
    # A start and an end must be a period apart, give or take a clock change.
    shortfalls = [(pl.col("minutes") * MINUTE - pl.col("span") + change) % DAY for change in (0, HOUR, -HOUR)]
    on_sunday = (pl.col("stamp") // DAY + 4) % 7 == 0
    fits = (shortfalls[0] <= MINUTE) | (on_sunday & (pl.min_horizontal(shortfalls) <= MINUTE))
    cause = pl.when(~fits).then(pl.format("its start and end are not {} minutes apart.", "minutes"))
    cells.blame(values.with_columns(cause=cause))
    return values


def _usual_minutes(cells: Cells, layout: Layout, rows: pl.DataFrame, options: ImportOptions) -> int:
    """What the header, the options or the spacing of the rows says, in that order."""
    if layout.series:
        if options.minutes not in (None, layout.series.minutes):
            cells.need(f"has columns of {layout.series.minutes} minutes. Leave --minutes out.")
        return layout.series.minutes
    if options.minutes or "stamp" not in rows.columns:
        return options.minutes or USUAL_MINUTES
    if "span" in rows.columns:
        spacings = set(rows.select(_SPAN_MINUTES.drop_nulls().mode().min()).to_series().drop_nulls())
    else:
        spacings = _spacings(cells, rows)
    if len(spacings) > 1 or not spacings <= set(PERIOD_MINUTES):
        apart = " or ".join(f"{spacing:g}" for spacing in sorted(spacings)[:3])
        cells.need(f"its readings are mostly {apart} minutes apart. Give their length with --minutes.")
        return USUAL_MINUTES
    minutes = int(min(spacings, default=USUAL_MINUTES))
    if minutes != USUAL_MINUTES:
        cells.table.warn(f"its periods were taken to be {minutes} minutes long. If that is wrong, give --minutes.")
    return minutes


def _spacings(cells: Cells, rows: pl.DataFrame) -> set[float]:
    """The commonest gap between the rows of each meter that has enough of them to tell."""
    gaps = rows.drop_nulls("stamp").unique([*METER, "stamp"]).sort("stamp")
    gaps = gaps.select(*METER, "line", gap=pl.col("stamp").diff().over(METER) / MINUTE).drop_nulls("gap")
    counts = gaps.group_by(*METER, "gap").len().sort("len", "gap", descending=[True, False])
    commonest = counts.unique(METER, keep="first", maintain_order=True)
    run = pl.len().over(*METER, pl.col("gap").rle_id().over(METER))
    is_sparse = (pl.col("gap") == 60) & (pl.col("gap").min().over(METER) < 60) & (run >= _GAPS_THAT_WARN)
    cells.warn_of(
        gaps.filter(is_sparse), "{} row<|s> {} <is|are> an hour apart. If they hold whole hours, add a duration column."
    )
    return set(commonest.filter(pl.col("len") >= _GAPS_THAT_PROVE)["gap"])


def with_whole_ends(cells: Cells, rows: pl.DataFrame) -> pl.DataFrame:
    """An end of 23:59 is midnight. So 00:29 is 00:30, in a file that writes every end in that way."""
    short = -pl.col("stamp") % (5 * MINUTE)
    is_inclusive = short.is_in([_SECOND, MINUTE])
    is_short = is_inclusive & (is_inclusive.all() | ((pl.col("stamp") + short) % DAY == 0))
    cells.warn_of(rows.filter(is_short), "{} end<|s> such as 23:59 {} <was|were> read as the minute after.")
    return rows.with_columns(pl.col("stamp") + short * is_short)


def with_closing_midnights(cells: Cells, rows: pl.DataFrame) -> pl.DataFrame:
    """An end of 00:00 straight after the same date's last other end closes that date, and does not open it."""
    stamp, minutes = pl.col("stamp"), pl.col("minutes")
    closes = (stamp % DAY == 0) & (stamp.shift().over(METER) - stamp == DAY - minutes * MINUTE)
    if not rows.select(closes.any()).item():
        return rows
    cells.table.warn("a time of 00:00 that comes after the rest of its date was read as 24:00.")
    return rows.with_columns(stamp=pl.when(closes).then(stamp + DAY).otherwise(stamp))
