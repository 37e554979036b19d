"""Reports such as Elexon might send for a made-up portfolio: our own settlement of it, with three meters changed."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from mhhs.errors import InputError
from mhhs.formats.catalogue import row_schema
from mhhs.formats.dip.folder import DipFolder
from mhhs.formats.run_id import RunId
from mhhs.generator import market
from mhhs.generator.meters import Meters
from mhhs.generator.portfolio import Portfolio
from mhhs.rules.classes import illustrative_classes
from mhhs.rules.codes import DISCONNECTED
from mhhs.settling import PlayOptions, playing

SUPPLIERS = market.SUPPLIERS[:2]
REPORTS = ("REP-002", "REP-003", "REP-006")


def write_reports(portfolio: Portfolio, folder: Path, out: Path) -> dict[str, str]:
    """The two largest suppliers', of the last run of the last day. Returns what was changed, by MPAN."""
    changes = _changes(portfolio)
    with tempfile.TemporaryDirectory(prefix="mhhs-") as work:
        shutil.copytree(folder, theirs := Path(work, "theirs"))
        changes.drop("what").write_csv(theirs / "registrations" / "zz-theirs.csv")
        _classes().write_csv(theirs / "consumption_classes.csv")
        with playing(theirs, PlayOptions()) as history:
            outputs = list(history.outputs([portfolio.last_day.date]))
        last = [RunId.of_message(row) for name, rows in outputs if name == "manifests" for row in rows.to_dicts()][-1]
        messages = DipFolder(Path(work, "dip"), row_schema("participants").to_frame())
        for name, rows in outputs:
            if "run" in rows.columns and name not in ("defaults", "de_energised_consumption"):
                own = rows.filter(**vars(last))
                messages.add(
                    name, own.filter(pl.col("supplier").is_in(SUPPLIERS)) if "supplier" in own.columns else own
                )
        out.mkdir(parents=True, exist_ok=True)
        for made in (file for report in REPORTS for file in Path(work, "dip", last.key).glob(f"{report}-*")):
            shutil.copyfile(made, out / f"{last.settlement_day}-{last.run}-{made.name}")
    return dict(changes.select("mpan", "what").rows())


def _changes(portfolio: Portfolio) -> pl.DataFrame:
    meters = Meters(portfolio, np.arange(min(portfolio.meters, portfolio.batch_meters))[::-1])
    homes = meters.where((meters.first_supplier == 0) & (meters.site == 0) & meters.energised & ~meters.switches)
    if len(homes) < 4:
        raise InputError("there are too few meters to make up reports. Ask for 100 or more.")
    rows = homes.registrations().head(3)
    other_id = market.TARIFFS[int(rows["llf_id"][2]) - 1 + 5 * len(market.TARIFF_BAND_SHARES)]
    return rows.select(
        "mpan",
        effective_from=portfolio.last_day.date,
        status=pl.Series([DISCONNECTED, None, None]),
        supplier=pl.Series([None, SUPPLIERS[1], None]),
        llf_id=pl.Series([None, None, other_id]),
        what=pl.Series(["left out", "under another supplier", "under another loss factor"]),
    )


def _classes() -> pl.DataFrame:
    """Numbered, and with no correction of actual readings."""
    is_actual = pl.col("ccc_id").str.ends_with("ACT-C")
    weight = pl.when(is_actual).then(pl.lit("0.00")).when(component="C").then(pl.lit("1.00")).otherwise(pl.lit("1.20"))
    return illustrative_classes().with_columns(ccc_id=pl.int_range(pl.len()) + 100, scaling_weight=weight)
