"""Annual consumption. Its own method statement was not available, so this is our reading of it.

The expressions take a row for each MPAN, with these sums over the year:

- `held_wh`, `periods_with_data`, `periods_actual` and `minutes_with_data`, of its held values;
- `shape_wh` and `shaped_minutes`, of the periods for which its load shape is known;
- `shape_wh_with_data` and `shaped_minutes_with_data`, of the periods that have both a value and a shape;
- `periods` and `minutes`, of the whole year.
"""

from datetime import date, timedelta

import polars as pl

from mhhs.rules.arithmetic import nearest

DAYS = 365


def year_to(last_day: date) -> list[date]:
    return [last_day - timedelta(days=back) for back in reversed(range(DAYS))]


def _wide(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.Int128)


def annual_wh() -> pl.Expr:
    """MDS 15.1: held energy × the year's weight ÷ the weight of the periods with data.

    With no data, it is the year's weight.
    A period weighs its load shape, or the mean of the known shape where it has none. With no shape at all, or one that
    is zero wherever there is data, periods weigh their length.
    """
    # Both weights are multiplied by `shaped_minutes`, so that the mean needs no division.
    of_year = _wide("shape_wh") * _wide("minutes")
    unshaped_minutes = _wide("minutes_with_data") - _wide("shaped_minutes_with_data")
    with_data = _wide("shape_wh_with_data") * _wide("shaped_minutes") + _wide("shape_wh") * unshaped_minutes
    return (
        pl.when(pl.col("periods_with_data") == 0)
        .then(nearest(of_year, _wide("shaped_minutes")).fill_null(0))
        .when(with_data > 0)
        .then(nearest(_wide("held_wh") * of_year, with_data))
        .otherwise(nearest(_wide("held_wh") * _wide("minutes"), _wide("minutes_with_data")))
        .clip(upper_bound=2**63 - 1)
        .cast(pl.Int64)
    )


def quality_code() -> pl.Expr:
    """Elexon's codes overlap, so the first that fits is taken."""
    periods, with_data, actual = pl.col("periods"), pl.col("periods_with_data"), pl.col("periods_actual")
    fits = {
        "D": with_data == 0,
        "4": 2 * with_data <= periods,
        "5": with_data < periods,
        "A": actual == periods,
        "3": actual == 0,
        "1": 4 * actual >= 3 * periods,
    }
    return pl.coalesce(*(pl.when(test).then(pl.lit(code)) for code, test in fits.items()), pl.lit("2"))
