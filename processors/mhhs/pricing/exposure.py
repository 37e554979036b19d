"""The energy that still rests on defaults and estimates, valued at the system price.

It is uncorrected and has no losses. Import and export both count, since either may yet move.
"""

import numpy as np
import polars as pl

from mhhs.analysis.source import Source
from mhhs.columns.arrays import Array, Ints, Mask
from mhhs.pricing.figures import RunFigures
from mhhs.protocol.questions import NotActual
from mhhs.rules.imbalance import system_prices

SUMS = pl.Schema(
    dict.fromkeys(("defaulted_wh", "estimated_wh", "priced_wh"), pl.Int64)
    | dict.fromkeys(("defaulted_value", "estimated_value"), pl.Int128)
)
"""A value is exact: watt-hours × a price in billionths."""
BY_METER = pl.Schema({"mpan": pl.String(), "supplier": pl.String(), **SUMS})


def of_run(figures: RunFigures) -> pl.DataFrame:
    totals = pl.DataFrame(figures.manifest["control_totals"])
    defaulted = totals["defaulted_wh"].to_numpy()
    estimated = (totals["class_wh"] - totals["actual_wh"]).to_numpy() - defaulted
    return _valued(defaulted[None], estimated[None], *system_prices(figures.standing))


def by_meter(source: Source, figures: RunFigures) -> pl.DataFrame:
    parts = [BY_METER.to_frame()]
    for answer in source.ask(NotActual(run=figures.run)):
        wh, is_default = answer.values["wh"], answer.values.mask(pl.col("defaulted"))[:, None]
        values = _valued(wh * is_default, wh * ~is_default, *system_prices(figures.standing))
        parts.append(answer.values.keys.select("mpan", "supplier").hstack(values))
    return pl.concat(parts)


def _valued(defaulted_wh: Ints, estimated_wh: Ints, price: Ints, has_price: Mask) -> pl.DataFrame:
    def value(wh: Array) -> pl.Series:
        """In two halves of the price, each of which fits 64 bits."""
        high, low = (pl.Series(wh @ part).cast(pl.Int128) for part in np.divmod(price, 10**7))
        return high * pl.Series([10**7], dtype=pl.Int128) + low

    sums = [defaulted_wh.sum(axis=1), estimated_wh.sum(axis=1), ((defaulted_wh + estimated_wh) * has_price).sum(axis=1)]
    return pl.DataFrame(dict(zip(SUMS, [*sums, value(defaulted_wh), value(estimated_wh)], strict=True)), SUMS)
