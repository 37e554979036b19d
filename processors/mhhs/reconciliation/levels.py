"""The finest level at which a report and our run name the same things."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from mhhs.columns.period_table import PeriodTable, row_of
from mhhs.formats.official.figures import OF_CLASS
from mhhs.formats.wording import some

_CLASS, _ITEMS, _OWNER = ["ccc_id", "component"], OF_CLASS[1:], ["gsp_group", "supplier"]
_WORDS = {"market_segment": "market segment", "connection_type": "connection type", "quantity": "import or export"}


@dataclass(frozen=True)
class Level:
    of_class: tuple[str, ...]
    """Those of `OF_CLASS` that tell classes apart."""
    without_units: pl.DataFrame
    """The suppliers in GSP groups for which the two sides have no BM Unit id in common."""

    @property
    def has_class_ids(self) -> bool:
        return "ccc_id" in self.of_class

    def keys(self, keys: pl.DataFrame) -> pl.DataFrame:
        """With null for whatever is finer."""
        unshared = pl.Series(row_of(keys[_OWNER], self.without_units) >= 0)
        return keys.with_columns(
            *(pl.lit(None, pl.String).alias(item) for item in OF_CLASS if item not in self.of_class),
            pl.when(~unshared).then("bm_unit").alias("bm_unit"),
        )

    def notes(self, report: str) -> Iterator[str]:
        if not self.has_class_ids:
            by = "".join(f", {_WORDS[item]}" for item in self.of_class)
            yield f"Our class ids are not Elexon's, so {report} is compared by BM Unit{by} and consumption or losses."
        if len(self.without_units):
            named = some([f"{supplier} in {group}" for group, supplier in self.without_units.rows()])
            yield f"Our BM Unit ids are not Elexon's for {named}, so those units are added up. Load bm_units."


def their_classes(theirs: PeriodTable) -> pl.DataFrame:
    """What all of a run's reports say of each class. REP-003 has no quantity, and REP-003A only the id."""
    return theirs.keys.drop_nulls("ccc_id").group_by(_CLASS).agg(pl.col(_ITEMS).drop_nulls().first())


def shared_level(
    theirs: PeriodTable, ours: PeriodTable, known: pl.DataFrame, own: pl.DataFrame
) -> tuple[Level, PeriodTable]:
    """Also returns their figures with all that is known of each class, from `known` or, if the ids are ours, `own`."""
    used = known.join(theirs.keys, on=_CLASS, how="semi")
    both = used.join(own, on=_CLASS, suffix="_own")
    clashes = both.filter(pl.any_horizontal(pl.col(item) != pl.col(f"{item}_own") for item in _ITEMS))
    if len(both) == len(used) and clashes.is_empty():
        of_class, used = tuple(OF_CLASS), own
    else:
        ours_used = own.join(ours.keys.filter(pl.col("figure") != "weight"), on=_CLASS, how="semi")
        of_class = tuple(item for item in _ITEMS if not (used[item].has_nulls() or ours_used[item].has_nulls()))
    keys = theirs.keys.drop(_ITEMS).join(used.select(*_CLASS, *_ITEMS), on=_CLASS, how="left", maintain_order="left")
    their_units, our_units = (side.keys.select(*_OWNER, "bm_unit").drop_nulls().unique() for side in (theirs, ours))
    owners = their_units.join(our_units, on=_OWNER, how="semi").select(_OWNER).unique().sort(_OWNER)
    unshared = owners.join(
        their_units.join(our_units, on=[*_OWNER, "bm_unit"]), on=_OWNER, how="anti", maintain_order="left"
    )
    return Level(of_class, unshared), PeriodTable(keys[theirs.keys.columns], theirs.figures)
