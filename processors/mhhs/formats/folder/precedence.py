"""Which of two rows about one thing stands, and a warning wherever only the names of their files decide it.

Rows come in the order of their files, each with its `file` number. A *clash* counts the values of a `file` that give
way to different ones in a later file, the `winner`.
"""

from collections.abc import Iterator, Sequence

import polars as pl

from mhhs.columns.arrays import may_have_twin
from mhhs.formats.catalogue import STANDING, topic
from mhhs.formats.elexon.download import RANKS
from mhhs.formats.wording import counted
from mhhs.rules.registration import ITEMS
from mhhs.rules.standing import is_each_once, latest

CLASHES = pl.Schema({"file": pl.UInt32(), "winner": pl.UInt32(), "values": pl.UInt32()})

_MOST_TOLD = 10
_DATES = ("from_day", "to_day")
_NO_VALUES = ("file", "role", "shape_flag", "notified_at", "received_at", *RANKS, *_DATES)
_REMEDIES = {
    "readings": "give the correction a later sent_at (mhhs import has --sent-at)",
    "registrations": "give the correction a later received_at",
}


def is_superseded(name: str, rows: pl.DataFrame) -> pl.Series:
    """Whether another row about the same thing has a higher revision or a later time. A row with none has no rank."""
    beaten = pl.repeat(False, rows.height, eager=True)
    for rank in topic(name).newer_by or RANKS:
        if rank in rows.columns and rows[rank].drop_nulls().n_unique() > 1:
            left = rows.with_columns(pl.when(~beaten).then(pl.col(rank)))
            beaten |= left.select(pl.col(rank) < pl.col(rank).max().over(topic(name).same_thing))[rank].fill_null(False)
    return beaten


def standing_clashes(name: str, rows: pl.DataFrame) -> Iterator[pl.DataFrame]:
    if name not in STANDING or rows["file"].n_unique() < 2:
        return
    rows = rows.filter(~is_superseded(name, rows))
    decimals = [column for column, declared in topic(name).columns.items() if declared.field.type == "decimal"]
    if name == "consumption_classes":
        rows = rows.with_columns(quality=pl.col("qualities").str.split(" ")).drop("qualities").explode("quality")
    yield _clashes(rows, topic(name).same_thing, decimals)
    if name == "bm_units":  # two units may also each claim to be a supplier's base unit
        yield _clashes(rows.filter(kind="base"), ("supplier", "gsp_group"))


def registration_clashes(rows: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """Each item has its own timeline, and a blank one says nothing."""
    change = ("mpan", "effective_from", "received_at")
    if rows["file"].n_unique() > 1 and (rows := rows.filter(may_have_twin(rows.select(change)))).height:
        for item in ITEMS:
            yield _clashes(rows.select(*change, "file", item).drop_nulls(item), change)


def told(name: str, clashes: Sequence[pl.DataFrame], files: Sequence[str]) -> Iterator[str]:
    pairs = pl.concat([CLASHES.to_frame(), *clashes]).group_by("file", "winner").sum().sort("file", "winner")
    remedy = _REMEDIES.get(name, "remove the rows that are out of date")
    for file, winner, values in pairs.head(_MOST_TOLD).iter_rows():
        yield (
            f"{files[file]} and {files[winner]} differ in {counted(values, 'value')} of {name}, and no time or "
            f"revision says which is newer. {files[winner]} wins, because its name sorts later. To say otherwise, "
            f"{remedy}, or rename a file."
        )
    if (rest := pairs[_MOST_TOLD:]).height:
        yield (
            f"{counted(rest.height, 'more pair')} of files, up to {files[rest['file'][-1]]} and "
            f"{files[rest['winner'][-1]]}, differ likewise in {counted(int(rest['values'].sum()), 'value')} of {name}."
        )


def tallied(lost: pl.DataFrame) -> pl.DataFrame:
    """Clashes, from a row for each value that gave way."""
    return lost.group_by("file", "winner").len("values").cast(CLASHES)


def _clashes(rows: pl.DataFrame, thing: Sequence[str], decimals: Sequence[str] = ()) -> pl.DataFrame:
    """Rows that have a range of days clash only where the ranges overlap."""
    values = [column for column in rows.columns if column not in (*thing, *_NO_VALUES)]
    if not values or is_each_once(rows, thing):
        return CLASHES.to_frame()
    rows = rows.filter(rows.select(thing).hash_rows().is_duplicated())
    rows = rows.with_columns(pl.col(decimals).cast(pl.Decimal(38, 9))).with_columns(said=pl.struct(values).hash())
    dates = _DATES if "to_day" in rows.columns and "from_day" not in thing else ()
    rows = rows.filter(pl.col("said").n_unique().over(thing) > 1).select(*thing, *dates, "file", "said")
    rows = latest(rows, *thing, *dates, "file").with_row_index()
    pairs = rows.join(latest(rows, *thing, *dates), on=thing, nulls_equal=True, maintain_order="left_right")
    lost = pairs.filter(pl.col("file") < pl.col("file_right"), pl.col("said") != pl.col("said_right"))
    if dates:
        apart = (pl.col("to_day") < pl.col("from_day_right")) | (pl.col("to_day_right") < pl.col("from_day"))
        lost = lost.filter(~apart.fill_null(False))
    return tallied(latest(lost, "index").select("file", winner="file_right"))
