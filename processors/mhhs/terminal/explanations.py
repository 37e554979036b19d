"""What `mhhs explain` prints. Each function returns the whole table behind it, for a file."""

import polars as pl

from mhhs.analysis.explain_allocated import AllocatedFigure
from mhhs.analysis.explain_cell import Contributions
from mhhs.analysis.explain_mpan import MpanDay
from mhhs.formats.output import kwh
from mhhs.formats.output.writing import TIME_FORMAT
from mhhs.reporting.wording import counted, mwh
from mhhs.rules.correction import ILLUSTRATIVE_WEIGHTS
from mhhs.rules.days import LONDON
from mhhs.rules.registration import ITEMS
from mhhs.terminal.printing import EXACT_KWH_PLACES, Figures, PrintedColumns, exact, print_table, runs_of, say

_BILLIONTHS = 9
_ITEM_HEADINGS = (
    *("Supplier", "Data service", "Group", "Distributor", "Segment", "Connection"),
    *("Direction", "Domestic", "Status", "LLF id", "Tariff"),
)
_SENT = pl.col("sent_at").dt.strftime(TIME_FORMAT)
_FACTOR = pl.when("factor_missing").then(pl.lit("1 (missing)")).otherwise(exact("factor", _BILLIONTHS))
_FIGURES = {
    **{f"{name}kwh": kwh(f"{name}wh") for name in ("", "reference_", "settled_", "stor_")},
    **{f"{name}_kwh": exact(name, EXACT_KWH_PLACES) for name in ("share", "losses", "corrected", "corrected_losses")},
    **{name: exact(name, _BILLIONTHS) for name in ("factor", "correction_factor", "weight", "weight_losses")},
}
_VALUE: PrintedColumns = {"Period": Figures("period"), "kWh": Figures("kwh"), "Flag": "quality"}
_LOST: PrintedColumns = {
    "Reference kWh": Figures("reference_kwh"),
    "Settled kWh": Figures("settled_kwh"),
    "STOR kWh": Figures("stor_kwh"),
    "Volume kWh": Figures("kwh"),
    "Factor": Figures("factor"),
    "Losses kWh": Figures("losses_kwh"),
    "Correction": Figures("correction_factor"),
    "Weights C/L": Figures(pl.format("{}/{}", "weight", "weight_losses")),
    "Corrected kWh": Figures("corrected_kwh"),
    "Corrected losses kWh": Figures("corrected_losses_kwh"),
}
_LOST_COLUMNS = (
    *("reference_kwh", "settled_kwh", "stor_kwh", "correction_factor"),
    *("weight", "weight_losses", "corrected_kwh", "corrected_losses_kwh"),
)


def print_mpan_day(day: MpanDay) -> pl.DataFrame:
    periods = _as_decimals(day.periods)
    total = periods.select(kwh(pl.col("wh").sum())).item()
    shown = f" in period {periods['period'][0]}" * (len(periods) == 1)
    say(f"MPAN {day.mpan}, {day.as_of.title}: {total} kWh settled{shown}.", "", "Registration in force")
    print_table(runs_of(periods, ITEMS), {"Periods": "periods", **dict(zip(_ITEM_HEADINGS, ITEMS, strict=True))})
    say("", "Settled")
    starts = pl.col("period_end") - pl.duration(minutes=day.as_of.standing.day.minutes)
    sent = [pl.format(" from {}", "sender"), pl.format(" sent {}", _SENT), pl.format(" in dispute {}", "dispute_id")]
    print_table(
        periods,
        {
            "Period": Figures("period"),
            "Starts": starts.dt.convert_time_zone(LONDON.key).dt.strftime("%H:%M %Z"),
            "kWh": Figures("kwh"),
            "Flag": "quality",
            "BM Unit": "bm_unit",
            "Class C/L": pl.format("{}/{}", "consumption_class", "losses_class"),
            "Factor": Figures("factor"),
            "Losses kWh": Figures("losses_kwh"),
            "Source": pl.concat_str("source", *sent, ignore_nulls=True),
        },
    )
    set_aside = _as_decimals(day.set_aside)
    if len(set_aside):
        say("", "Sent and not settled")
        fate = pl.concat_str("fate", "why", separator=": ", ignore_nulls=True)
        print_table(set_aside, {**_VALUE, "Sender": "sender", "Sent": _SENT, "Fate": fate})
    if len(day.lost):
        say("", "Disconnection: volume = max(0, reference - settled - STOR)")
        reference = pl.format("{} period {}", "reference_day", "reference_period")
        columns: PrintedColumns = {"Event": "event_id", "Period": Figures("period"), "Compared with": reference}
        print_table(_as_decimals(day.lost), columns | _LOST)
    return mpan_day_table(day)


def mpan_day_table(day: MpanDay) -> pl.DataFrame:
    settled = pl.when(pl.col("wh").is_not_null()).then(pl.lit("settled"))
    tables = [_as_decimals(day.periods).with_columns(fate=settled), _as_decimals(day.set_aside)]
    if len(day.lost):
        tables.append(_as_decimals(day.lost).with_columns(fate=pl.lit("disconnection volume")))
    wanted = (
        *("period", "period_end", "fate", "kwh", "quality", "source", "why", "sender", "sent_at", "dispute_id"),
        *("bm_unit", "consumption_class", "losses_class", "factor", "losses_kwh", *ITEMS),
        *("event_id", "reference_day", "reference_period", *_LOST_COLUMNS),
    )
    return _only(pl.concat(tables, how="diagonal_relaxed").sort("period", maintain_order=True), wanted)


def print_contributions(figures: list[Contributions], top: int) -> pl.DataFrame:
    for figure in figures:
        _print_figure(figure, top)
    return contributions_table(figures)


def contributions_table(figures: list[Contributions]) -> pl.DataFrame:
    rows = pl.concat(_as_decimals(f.rows).with_columns(component=pl.lit(f.component)) for f in figures)
    wanted = ("mpan", "component", "share_kwh", "kwh", "quality", "defaulted", "llf_id", "factor", "losses_kwh")
    return _only(rows, (*wanted, *_LOST_COLUMNS))


def _print_figure(figure: Contributions, top: int) -> None:
    cell, rows = figure.cell, figure.rows
    what = ("losses" if figure.component == "L" else "consumption") + f" in event {cell.event_id}" * bool(cell.event_id)
    say(
        f"{cell.bm_unit}, class {cell.ccc_id} ({what}), period {cell.period}, {figure.as_of.title}: "
        f"{mwh(figure.wh)} MWh from {counted(len(rows), 'MPAN')}.",
        "",
    )
    of_value: PrintedColumns = {"Value kWh": Figures("kwh"), "LLF id": "llf_id", "Factor": Figures("factor")}
    working = _LOST if cell.event_id else of_value if figure.component == "L" else {}
    source = pl.when("defaulted").then(pl.lit("default")).when(~pl.col("defaulted")).then(pl.lit("reading"))
    print_table(
        _as_decimals(_top_and_sum(rows, top)),
        {"MPAN": "mpan", "kWh": Figures("share_kwh"), "Flag": "quality", "Source": source, **working},
    )
    if figure.component == "L":
        say("", "Losses are summed exactly, then rounded once to the watt-hour.")


def print_allocated(figure: AllocatedFigure, top: int) -> pl.DataFrame:
    say(
        f"{figure.bm_unit}, allocated volume, period {figure.period}, {figure.as_of.title}: {mwh(figure.wh)} MWh "
        f"from {counted(len(figure.meters), 'MPAN')}.",
        "",
        "By class: corrected = total x (1 + (factor - 1) x weight), and export counts against",
    )
    of_class: PrintedColumns = {
        "Class": "ccc_id",
        "C/L": "component",
        "Quantity": "quantity",
        "MPANs": Figures("mpans"),
    }
    working = {"Total kWh": "kwh", "Factor": "correction_factor", "Weight": "weight", "Corrected kWh": "share_kwh"}
    total = figure.classes.select(pl.col("share").sum(), ccc_id=pl.lit("Sum"))
    print_table(
        _as_decimals(pl.concat([figure.classes, total], how="diagonal")),
        of_class | {heading: Figures(name) for heading, name in working.items()},
    )
    say(
        "",
        "By meter, with losses. A class total is rounded before it is corrected, so the two sums can differ a little",
    )
    of_meter: PrintedColumns = {"MPAN": "mpan", "Class": "consumption_class", "Flag": "quality", "kWh": Figures("kwh")}
    of_meter |= {"Losses kWh": Figures("losses_kwh"), "Corrected kWh": Figures("share_kwh")}
    print_table(_as_decimals(_top_and_sum(figure.meters, top)), of_meter)
    if figure.has_illustrative_weights:
        say("", ILLUSTRATIVE_WEIGHTS.message)
    return allocated_table(figure)


def allocated_table(figure: AllocatedFigure) -> pl.DataFrame:
    wanted = ("mpan", "share_kwh", "quantity", "consumption_class", "losses_class", "kwh", "quality", "defaulted")
    return _only(_as_decimals(figure.meters), (*wanted, "llf_id", "factor", "losses_kwh", *_LOST_COLUMNS))


def _top_and_sum(rows: pl.DataFrame, top: int) -> pl.DataFrame:
    sums = {f"{len(rows) - top:,} others": rows[top:]} if len(rows) > top else {}
    below = [part.select(pl.col("share").sum(), mpan=pl.lit(name)) for name, part in (sums | {"Sum": rows}).items()]
    return pl.concat([rows.head(top), *below], how="diagonal")


def _as_decimals(rows: pl.DataFrame) -> pl.DataFrame:
    figures = {name: figure for name, figure in _FIGURES.items() if figure.meta.root_names()[0] in rows}
    return rows.with_columns(**figures | ({"factor": _FACTOR} if "factor_missing" in rows else {}))


def _only(rows: pl.DataFrame, wanted: tuple[str, ...]) -> pl.DataFrame:
    return rows.select(name for name in wanted if name in rows)
