"""Running totals: telling them from energy in each period, and turning them into that."""

import polars as pl

from mhhs.errors import InputError
from mhhs.formats.meter_exports.cells import Cells
from mhhs.formats.meter_exports.headings import Heading
from mhhs.formats.meter_exports.options import ImportOptions
from mhhs.formats.meter_exports.stamps import METER
from mhhs.formats.output import kwh
from mhhs.formats.wording import agreeing
from mhhs.rules.days import MINUTE

_WH = pl.col("wh")
_CONVERT = "Give --registers to import the advances"


def check_not_registers(cells: Cells, label: Heading, values: pl.DataFrame, options: ImportOptions) -> None:
    """A load falls about as often as it rises. A register falls only when it is reset, and soon dwarfs its steps."""
    if values["register"].any():
        cells.need(f"holds a register's running totals, which are not the energy used in a period. {_CONVERT}.")
    if values["register"].any() or options.registers is False:
        return
    step, rises, falls, height = _WH.diff(), pl.col("rises"), pl.col("falls"), pl.col("height")
    rise = step.filter(step > 0)
    meters = values.filter(_WH > 0).sort("period_end").group_by(METER, maintain_order=True)
    shapes = meters.agg(
        pl.col("line").min(), rises=rise.len(), falls=(step < 0).sum(), height=_WH.first() / rise.median(),
        is_uneven=rise.n_unique() > 3,
    )  # fmt: skip
    is_hinted = pl.lit("meter read" in " ".join(label.words) or bool({"index", "total"} & {*label.words}))
    shapes = shapes.filter(falls <= rises // 12 + (is_hinted & (rises >= 4)))
    is_register = (
        ((rises >= 16) & ((height >= 20) | is_hinted))
        | ((rises >= 3) & (height >= 1000))
        | ((rises >= 2) & (height >= 100) & is_hinted)
        | ((rises >= 30) & pl.col("is_uneven"))
        | (rises > 100)
    )
    advice = f"{_CONVERT}, or --no-registers if each is the energy of its own period."
    if (found := shapes.filter(is_register)).height:
        whose = f"{found['mpan'][0] or 'its meter'}" + f" and {found.height - 1:,} more" * (found.height > 1)
        cells.need(f"the values of {whose} keep rising, like a register's running total. {advice}")
    doubtful = shapes.filter((rises >= 16) | ((rises >= 3) & (height >= 300)))
    cells.warn_of(doubtful, "the values of {} meter<|s> {} keep rising. Are they running totals? " + advice)


def advances(values: pl.DataFrame, warnings: list[str]) -> pl.DataFrame:
    """The energy between each two readings that are a period apart. None is made up across a gap or a fall."""
    values = values.unique([*METER, "period_end", "wh"], keep="first", maintain_order=True).sort(*METER, "period_end")

    def warn(rows: pl.DataFrame, text: str) -> None:
        if rows.height:
            first = rows["period_end"].head(1).cast(pl.Datetime("us")).dt.to_string("%Y-%m-%dT%H:%M")[0]
            warnings.append(
                f"{rows.height:,} {agreeing(rows.height, text)} The first is {rows['mpan'][0]} at {first}Z."
            )

    is_disputed = pl.len().over(*METER, "period_end") > 1
    warn(
        values.filter(is_disputed),
        "register <reading differs|readings differ> from another of the same time, and <was|were> left out.",
    )
    values = values.filter(~is_disputed)
    if values.select((_WH.diff().over(METER) < 0).sum() > 2 + pl.len() // 4).item():
        raise InputError("--registers: the values fall too often to be running totals. Leave it out.")
    before = pl.when(_WH.diff() != 0).then(_WH.shift()).forward_fill()
    after = pl.when(_WH.diff(-1) != 0).then(_WH.shift(-1)).backward_fill()
    usual = _WH.diff().filter(_WH.diff() > 0).quantile(0.5, "lower")
    is_dip = (((before > _WH) & (after >= before)) | ((_WH == 0) & (after > 100 * usual))).over(METER).fill_null(False)
    warn(values.filter(is_dip), "register reading<|s> dip<s|> and then recover<s|>, and <was|were> left out.")
    quality = pl.col("quality")
    values = values.filter(~is_dip).with_columns(
        wh=_WH.diff().over(METER),
        is_next=pl.col("period_end").diff().over(METER) == pl.col("minutes") * MINUTE,
        quality=pl.when(quality == "A").then(quality.shift().over(METER)).otherwise(quality),
    )
    warn(
        values.filter(_WH < 0),
        "<period has|periods have> no reading, as the register fell: a reset, a rollover or a new meter.",
    )
    gaps = values.filter(~pl.col("is_next") & (_WH >= 0))
    lost = gaps.select(kwh("wh").sum()).item()
    warn(
        gaps,
        f"gap<|s> between register readings hold<s|> {lost:,} kWh, which was left out, as its periods are not known.",
    )
    return values.filter(pl.col("is_next") & (_WH >= 0))
