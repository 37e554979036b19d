"""Whether an input row is usable, for files and messages alike. The processors trust what passes.

A reading's flag, quantity, sign and duration are not judged here: those are rejections (MDS 2.1).
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache

import polars as pl

from mhhs.columns.arrays import few_texts
from mhhs.formats.catalogue import INPUT_COLUMNS
from mhhs.formats.fields import IS_NEEDED, KINDS, LAST_YEAR, Field
from mhhs.formats.wording import quoted
from mhhs.rules import bands, codes
from mhhs.rules.parameters import HIGHEST_MAX_KWH

MOST_PERIODS_IN_MESSAGE = 500_000

PROBLEMS = pl.Schema({"row": pl.UInt32(), "column": pl.String(), "cause": pl.String()})

Texts = Mapping[str, frozenset[str]]
"""By column: the few texts that are known to cover all its values, so that they need not be sought again."""

SPAN = {
    "first_end": KINDS["time"],
    "minutes": KINDS["minutes"],
    "quality": KINDS["upper_text"].used_as(required=False, keeps_empty=True),
}
_WINDOW = {name: it.field for name, it in INPUT_COLUMNS["disconnections"].items() if not it.in_message}

FIELDS = {
    table: {name: it.field for name, it in columns.items() if it.in_message and it.kind != "boolean"}
    for table, columns in INPUT_COLUMNS.items()
}
FIELDS["disconnections"] |= _WINDOW

_NO_PROBLEMS = PROBLEMS.to_frame()
_NESTED = {"spans": SPAN, "rows": _WINDOW}
_IN_ORDER = (("start", "end"), ("from_day", "to_day"), ("part", "parts"))


def normalised(name: str, rows: pl.DataFrame, texts: Texts | None = None) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The usable rows, tidied and in order, and the `PROBLEMS` of the others, by their index in `rows`.

    Columns that the schema does not have pass through, so a caller can tag each row with its origin.
    `disconnections` may be nested, or flat with a window in each row.
    """
    rows, found = judged(FIELDS[name], rows, texts)
    for column in _NESTED.keys() & set(rows.columns):
        rows, nested = _judged_within(column, rows)
        found += nested
    if name == "parameters":
        found += _parameter_problems(rows)
    if name == "duos_bands":
        found.append(pl.DataFrame(list(_band_problems(rows)), PROBLEMS, orient="row"))
    problems = gathered_problems(found)
    if problems.is_empty():
        return rows, problems
    problems = problems.unique(["row", "column"], keep="first", maintain_order=True).sort("row", maintain_order=True)
    return without(problems, rows), problems


def gathered_problems(frames: Iterable[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat([_NO_PROBLEMS, *some]) if (some := [frame for frame in frames if len(frame)]) else _NO_PROBLEMS


def without(problems: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    return rows.filter(~pl.int_range(pl.len(), dtype=pl.UInt32).is_in(problems["row"].implode()))


def judged(
    fields: Mapping[str, Field], rows: pl.DataFrame, texts: Texts | None = None
) -> tuple[pl.DataFrame, list[pl.DataFrame]]:
    """Every row, tidied, and frames of the problems found."""
    found: list[pl.DataFrame] = []
    for column, field in fields.items():
        if column in rows.columns and not _is_clean(rows[column], field, (texts or {}).get(column)):
            written = rows.select(column)
            rows = rows.with_columns(_tidied(rows[column], field))
            cause = _cause(rows[column], field, pl.col("written"))
            found.append(problems_of(written.select(written=column).hstack([rows[column]]), column, cause))
    for first, last in _IN_ORDER:
        if first in fields and {first, last} <= set(rows.columns):
            cause = pl.format(f"{{}} is before {first}, which is {{}}.", shown(pl.col(last)), shown(pl.col(first)))
            found += _where(rows, pl.col(last) < pl.col(first), last, cause)
    return rows, found


def shown(value: pl.Expr) -> pl.Expr:
    """A value as an error quotes it: cut short, and with nothing that a terminal would act on."""
    text = value.pipe_with_dtype(_as_text).str.replace(r" (\d\d:\d\d:\d\d)\.000000\+00:00$", "T${1}Z")
    short = pl.when(text.str.len_chars() > 60).then(text.str.head(57) + "...").otherwise(text)
    return pl.format('"{}"', short.str.replace_all(r"\p{Cc}", "?"))


def _as_text(value: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """Polars panics on a date or time that is beyond its calendar, so that is given as the number it was sent as."""
    if dtype not in (pl.Date, pl.Datetime):
        return value.cast(pl.String)
    number = value.to_physical().cast(pl.Int64)
    furthest = 10**7 if dtype == pl.Date else 10**18
    return pl.coalesce(
        pl.when(number.is_between(-furthest, furthest)).then(value).cast(pl.String), number.cast(pl.String)
    )


def _tidied(values: pl.Series, field: Field) -> pl.Expr:
    tidy = field.tidy(pl.col(values.name))
    if values.dtype == pl.String and not field.keeps_empty:
        tidy = tidy.replace("", None)
    return tidy.alias(values.name)


def _cause(tidied: pl.Series, field: Field, written: pl.Expr) -> pl.Expr:
    value = pl.col(tidied.name)
    cause = pl.when(value.is_null()).then(pl.lit(IS_NEEDED if field.required else None, pl.String))
    if field.keeps_empty:
        cause = cause.when(value == "").then(None)  # type: ignore[assignment]
    for words, applies in field.faults.items():
        cause = cause.when(applies(value)).then(shown(written) + " " + words)  # type: ignore[assignment]
    return cause.otherwise(None)


def _is_clean(values: pl.Series, field: Field, few: frozenset[str] | None) -> bool:
    """Whether a column needs neither tidying nor words of blame, as is nearly always so."""
    if values.null_count() and field.required:
        return False
    if values.null_count() == len(values):
        return True
    if field.clean_pattern:
        return values.str.contains(field.clean_pattern).all()
    if field.clean_range and _is_within(values, pl.Series(field.clean_range)):
        return True
    if values.dtype == pl.String and (few := few or few_texts(values)) is not None:
        return _are_clean(few, field)
    return _has_no_flaw(values if values.dtype.is_temporal() or values.dtype.is_integer() else values.unique(), field)


def _is_within(values: pl.Series, limits: pl.Series) -> bool:
    if values.dtype != limits.dtype and not (values.dtype.is_integer() and limits.dtype.is_integer()):
        return False
    (lowest, highest), numbers = (it if it.dtype.is_integer() else it.to_physical() for it in (limits, values))
    return bool(lowest <= numbers.min() and highest >= numbers.max())


@lru_cache(maxsize=256)
def _are_clean(texts: frozenset[str], field: Field) -> bool:
    return _has_no_flaw(pl.Series("text", [*texts], pl.String), field)


def _has_no_flaw(values: pl.Series, field: Field) -> bool:
    value, sample = pl.col(values.name), values.drop_nulls().to_frame()
    if field.keeps_empty:
        sample = sample.filter(value != "")
    flaws = [_tidied(values, field).ne_missing(value), *(applies(value) for applies in field.faults.values())]
    return not sample.select(pl.any_horizontal(flaws).any()).item()


def problems_of(rows: pl.DataFrame, column: str, cause: pl.Expr | pl.Series) -> pl.DataFrame:
    row = pl.int_range(pl.len(), dtype=pl.UInt32)
    return rows.select(row=row, column=pl.lit(column), cause=cause).drop_nulls("cause")


def _where(rows: pl.DataFrame, faulty: pl.Expr, column: str, cause: pl.Expr) -> Iterator[pl.DataFrame]:
    if rows.select(faulty.any()).item():
        yield problems_of(rows, column, pl.when(faulty).then(cause))


def _judged_within(column: str, rows: pl.DataFrame) -> tuple[pl.DataFrame, list[pl.DataFrame]]:
    """As `judged`, for the records of a list column. A record's problems are those of the row that owns it."""
    fields = _NESTED[column]
    lists = rows.select(column).with_row_index("owner").filter(pl.col(column).list.len() > 0)
    members = lists.explode(column).unnest(column)
    tidied, found = judged(fields, members)
    if column == "spans":
        found += _span_problems(members)
    if tidied is not members:
        tidy = [field.tidy(pl.field(name)).alias(name) for name, field in fields.items()]
        rows = rows.with_columns(pl.col(column).list.eval(pl.element().struct.with_fields(tidy)))
    return rows, [problems.with_columns(row=members["owner"].gather(problems["row"])) for problems in found]


def _span_problems(spans: pl.DataFrame) -> Iterator[pl.DataFrame]:
    spans = spans.with_columns(periods=pl.col("wh").list.len().cast(pl.Int64))
    if spans["periods"].sum() > MOST_PERIODS_IN_MESSAGE:
        spans = spans.with_columns(in_message=pl.col("periods").sum().over(pl.col("owner").set_sorted()))
        cause = pl.lit(f"the message has more than {MOST_PERIODS_IN_MESSAGE:,} periods. Split it.")
        yield from _where(spans, pl.col("in_message") > MOST_PERIODS_IN_MESSAGE, "spans", cause)
    last_end = pl.col("first_end").dt.epoch("us") + (pl.col("periods") - 1) * pl.col("minutes") * 60_000_000
    too_late = last_end >= pl.datetime(LAST_YEAR + 1, 1, 1).dt.epoch("us")
    yield from _where(spans, too_late, "first_end", pl.lit(f"the periods run past the year {LAST_YEAR}."))


def _parameter_problems(rows: pl.DataFrame) -> Iterator[pl.DataFrame]:
    name, value = pl.col("name"), pl.col("value").cast(pl.Decimal(38, 9), strict=False)
    lengths = ", ".join(map(str, codes.PERIOD_MINUTES))
    odd_length = pl.all_horizontal(value != minutes for minutes in codes.PERIOD_MINUTES)
    for faulty, cause in (
        ((name == "period_minutes") & odd_length, f" is not one of {lengths}."),
        ((name == "max_kwh") & (value > HIGHEST_MAX_KWH), f" is above {HIGHEST_MAX_KWH:,}."),
    ):
        yield from _where(rows, faulty, "value", shown(pl.col("value")) + cause)


def _band_problems(rows: pl.DataFrame) -> Iterator[tuple[int, str, str]]:
    for number, row in enumerate(rows.iter_rows(named=True)):
        try:
            bands.by_minute(row)
        except bands.BandError as error:
            yield number, error.band or "days", f"{quoted(row[error.band])} {error}" if error.band else str(error)
