"""What `mhhs reconcile` prints."""

import polars as pl

from mhhs.reconciliation.outcome import OF_RUN, Reconciliation
from mhhs.reporting.wording import counted, mwh
from mhhs.terminal.printing import Figures, PrintedColumns, print_table, say

_STAGES: PrintedColumns = {
    "Stage": "stage",
    "Report": "report",
    "Figure": pl.col("figure").str.replace_all("_", " ").str.replace("mpans", "MPANs"),
    "Cells that differ": Figures(pl.format("{} of {}", "differing", "cells")),
    "Elexon less ours, MWh": Figures("mwh"),
    "Either way, MWh": Figures("either_way_mwh"),
    "£": Figures("gbp"),
}
_OF_UNIT = pl.coalesce(
    "bm_unit", pl.concat_str("gsp_group", "distributor", "supplier", separator=" ", ignore_nulls=True)
)
_ITEMS = pl.concat_str("market_segment", "connection_type", "quantity", separator="/", ignore_nulls=True)
_SUSPECTS: PrintedColumns = {
    "Report": "report",
    "Cell": pl.format("{} {}", _OF_UNIT, pl.coalesce("ccc_id", "tariff " + pl.col("duos_tariff"), _ITEMS)),
    "Stage": "stage",
    "MWh": Figures("difference_mwh"),
    "MPAN": "mpan",
    "Verdict": "verdict",
    "Cause": "cause",
}


def print_reconciliation(outcome: Reconciliation, allowed_wh: int, top: int) -> None:
    suspects, by_more = outcome.suspects, f" by more than {mwh(allowed_wh)} MWh" * (allowed_wh > 0)
    for place, (key, stages) in enumerate(outcome.stages.group_by(OF_RUN, maintain_order=True)):
        reports, differing = ", ".join(stages["report"].unique().sort()), stages.filter(pl.col("differing") > 0)
        say(*[""] * (place > 0), f"Elexon's {key[2]} against our {key[1]}: {reports}.")
        cells = counted(int(stages["cells"].sum()), "cell")
        if len(outside := stages.filter(pl.col("outside") > 0)):
            named = ", ".join(outside["stage"].unique(maintain_order=True))
            say(f"{outside['outside'].sum():,} of {cells} differ{by_more}, in: {named}.")
        else:
            say(f"All {cells} agree" + f" to within {mwh(allowed_wh)} MWh" * bool(len(differing)) + ".")
        if len(differing):
            say("")
            print_table(differing, _STAGES)
        if len(own := suspects.filter(**dict(zip(OF_RUN, key, strict=True)))):
            say("")
            print_table(own.sort(pl.col("mpan").is_null(), maintain_order=True).head(top), _SUSPECTS)
            if len(own) > top:
                say(f"and {len(own) - top:,} more. --out writes them all.")
