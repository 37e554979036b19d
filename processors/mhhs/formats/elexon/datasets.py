"""The datasets of Insights and the Portal, in JSON or as a table."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import ClassVar

import polars as pl

from mhhs.errors import InputError
from mhhs.formats.elexon.download import Download
from mhhs.formats.elexon.records import JsonTable
from mhhs.formats.read_options import ReadOptions
from mhhs.formats.tables import Chunk, Table, open_table
from mhhs.formats.tables.compressed import start_of
from mhhs.formats.tables.table import heading_key
from mhhs.formats.wording import counted, quoted
from mhhs.rules.codes import GSP_GROUPS
from mhhs.rules.standing import latest


class _Dataset(Download):
    sign: ClassVar[str]
    """The column by whose heading the dataset is known."""
    second_sign: ClassVar[str | None] = None
    """One more, if the first is a common word."""
    headings: ClassVar[Mapping[str, str]]
    """Elexon's heading for each of our columns."""
    optional: ClassVar[tuple[str, ...]] = ()
    """Elexon's other columns that matter. They, and those of our columns that may be blank, need not be there."""
    ranks: ClassVar[Mapping[str, str]] = {}
    """Elexon's heading for each of the `RANKS` that the dataset may have."""

    def __init__(self, source: Table, options: ReadOptions) -> None:
        super().__init__(source.path, source.options, source.name)
        self.header, self.warnings, self.row_word = list(self.headings), source.warnings, source.row_word
        self.has_decimal_points = source.has_decimal_points
        self._source, self._read_options = source, options
        keys = [_key(heading) for heading in source.header]
        wanted = {**self.headings, **self.ranks, **{name: name for name in self.optional if name not in self.headings}}
        self._positions = {name: keys.index(_key(it)) if _key(it) in keys else None for name, it in wanted.items()}
        needed = [name for name in wanted if name not in (*self.optional, *self.ranks)]
        if missing := [wanted[name] for name in needed if self._positions[name] is None]:
            raise self.refusal(f"has {self.headings[self.sign]}, but no {' and no '.join(missing)}.")
        self.published_headings = {name: source.header[at] for name, at in self._positions.items() if at is not None}

    def chunks(self) -> Iterator[Chunk]:
        return map(self._renamed, self._source.chunks())

    def _renamed(self, chunk: Chunk) -> Chunk:
        columns = {name: pl.lit(None, pl.String) if at is None else pl.nth(at) for name, at in self._positions.items()}
        return replace(chunk, cells=chunk.cells.select(**columns))

    def _whole(self) -> tuple[pl.DataFrame, list[tuple[int, str]]]:
        """Every row with its `line`, and the lines that are broken."""
        whole = self._renamed(self._source.whole())
        return whole.cells.with_columns(line=whole.lines), whole.broken

    def _warn_of_repeats(self, rows: pl.DataFrame, *thing: str) -> None:
        if len(repeats := rows.filter(~pl.struct(map(_code, thing)).is_first_distinct())):
            self.warn(
                f"{counted(len(repeats), 'row')} gave a period for a second time, the first on {self.row_word} "
                f"{repeats['line'][0]}. The later row wins."
            )


class _SystemPrices(_Dataset):
    """The sell and buy prices have been one price since November 2015."""

    holds, sign = "system_prices", "gbp_per_mwh"
    headings: ClassVar = {
        "settlement_day": "settlementDate",
        "period": "settlementPeriod",
        "gbp_per_mwh": "systemSellPrice",
    }
    ranks: ClassVar = {"issued_at": "createdDateTime"}


class _LoadShapes(_Dataset):
    holds, sign = "load_shapes", "kwh"
    headings: ClassVar = {
        "market_segment": "marketSegmentIndicator",
        "connection_type": "connectionTypeIndicator",
        "quantity": "measurementQuantityId",
        "gsp_group": "gspGroupId",
        "domestic": "domesticPremiseIndicator",
        "period_end": "settlementPeriodEndDateTime",
        "kwh": "loadShapePeriodValue",
        "shape_flag": "defaultLoadShapeFlag",
    }
    optional = ("gsp_group", "domestic", "shape_flag")
    ranks: ClassVar = {"revision": "runNumber", "issued_at": "sourceFileDatetime"}

    def chunks(self) -> Iterator[Chunk]:
        rows, broken = self._whole()
        rows = rows.filter(~_code("quantity").is_in(["RI", "RE"])).with_columns(_number("revision"))
        rows = rows.sort("revision", maintain_order=True)
        yield Chunk(rows.select(*self.header, *self.ranks), rows["line"], 1.0, broken)


class _Instructions(_Dataset):
    """A stage is one instruction to one distributor."""

    holds, sign = "demand_control", "kind"
    headings: ClassVar = {
        "event_id": "demandControlId",
        "stage": "instructionSequence",
        "kind": "demandControlEventFlag",
        "start": "timeFrom",
        "end": "timeTo",
        "mw": "volume",
    }
    optional = ("end", "affectedDso", "amendmentFlag")
    ranks: ClassVar = {"revision": "revisionNumber", "issued_at": "publishTime"}

    def chunks(self) -> Iterator[Chunk]:
        rows, broken = self._whole()
        for column, allowed in (("kind", ["L", "I"]), ("amendmentFlag", ["ORI", "INS", "UPD", ""])):
            is_known = _code(column).is_in(allowed)
            for line, flag in rows.filter(~is_known).select("line", _code(column)).iter_rows():
                known = ", ".join(filter(None, allowed))
                broken.append((line, f"{self.published_headings[column]} {quoted(flag)} is not one of {known}."))
            rows = rows.filter(is_known)
        rows = rows.with_columns(_number("revision")).sort("issued_at", "revision", maintain_order=True)
        stated, is_instructed = self._read_options.demand_control_kind, _code("kind") == "I"
        cells = rows.with_columns(
            stage=(pl.col("stage").cast(pl.String) + " " + _code("affectedDso")).str.strip_chars(),
            kind=pl.when(is_instructed).then(pl.lit(stated or "disconnection")).otherwise(pl.lit("low_frequency")),
        )
        # The rows come before the refusal, so that whatever else is wrong with them is told at the same time.
        yield Chunk(cells.select(*self.header, *self.ranks), rows["line"], 1.0, broken)
        if stated is None and (in_doubt := rows.filter(is_instructed)["line"]).len():
            raise self.refusal(
                "flag I does not say whether demand was disconnected or voltage reduced. "
                "Give --demand-control-kind disconnection or --demand-control-kind voltage_reduction.",
                in_doubt[0],
            )


class _LossMultipliers(_Dataset):
    holds, sign, second_sign = "transmission_losses", "offtaking", "gsp_group"
    headings: ClassVar = {
        "gsp_group": "Zone",
        "settlement_day": "Settlement Date",
        "period": "Settlement Period",
        "offtaking": "Off Taking",
        "delivering": "Delivering",
        "run": "Settlement Run Type",
    }
    optional = ("run",)

    def chunks(self) -> Iterator[Chunk]:
        rows, broken = self._whole()
        zone = _code("gsp_group").str.extract(r"^(-?\d+)(\.0*)?$").cast(pl.Int64, strict=False)
        if others := len(rows.filter(is_other := ~zone.is_between(1, len(GSP_GROUPS)).fill_null(True))):
            self.warn(f"{counted(others, 'row')} for zones other than 1 to {len(GSP_GROUPS)} were ignored.")
        group = zone.replace_strict(range(1, len(GSP_GROUPS) + 1), GSP_GROUPS, default=_code("gsp_group"))
        rows = rows.filter(~is_other).with_columns(gsp_group=group)
        self._warn_of_repeats(rows, "gsp_group", "settlement_day", "period", "run")
        yield Chunk(rows.select(self.header), rows["line"], 1.0, broken)


class _CorrectionFactors(_Dataset):
    """A row for each kind of factor. The legacy one is for meters that have not moved to MHHS."""

    holds, sign = "correction_factors", "import_factor"
    headings: ClassVar = {
        "gsp_group": "gsp_group_id",
        "settlement_day": "settlement_date",
        "period": "settlement_period",
        "import_factor": "gcf",
        "export_factor": "gcf",
        "run": "settlement_run_type",
    }
    optional = ("run", "gcf_type")

    def chunks(self) -> Iterator[Chunk]:
        if self._positions["gcf_type"] is None:
            raise self.refusal("has gcf, but no gcf_type to tell import from export.")
        rows, broken = self._whole()
        kind, thing = _code("gcf_type").str.to_lowercase(), ("gsp_group", "settlement_day", "period", "run")
        kinds = ("mhhs_import_gcf", "mhhs_export_gcf", "legacy_gcf")
        for line, written in rows.filter(~kind.is_in(kinds)).select("line", kind).iter_rows():
            broken.append((line, f"gcf_type {quoted(written)} is not one of {', '.join(kinds)}."))
        imports, exports, legacy = (rows.filter(kind == name) for name in kinds)
        if len(legacy):
            self.warn(f"{counted(len(legacy), 'row')} of legacy_gcf were ignored. They are not for MHHS meters.")
        self._warn_of_repeats(pl.concat([imports, exports]).sort("line"), *thing, "gcf_type")
        both = latest(imports.drop("export_factor"), *thing).join(
            latest(exports.select(*thing, "export_factor", "line"), *thing),
            on=thing,
            how="full",
            coalesce=True,
            nulls_equal=True,
            maintain_order="left_right",
        )
        is_alone = pl.col("line").is_null() | pl.col("line_right").is_null()
        for line in both.filter(is_alone).select(pl.coalesce("line", "line_right")).to_series():
            broken.append((line, f"the period needs both {kinds[0]} and {kinds[1]}, and has only one."))
        both = both.filter(~is_alone)
        yield Chunk(both.select(self.header), both["line"], 1.0, broken)


@lru_cache(maxsize=1024)
def _key(heading: str) -> str:
    """The Portal adds the unit, as in `System Sell Price(£/MWh)`."""
    return re.sub("(gbp)?(per)?mwh$", "", heading_key(heading))


def _code(column: str) -> pl.Expr:
    return pl.col(column).cast(pl.String).fill_null("").str.strip_chars().str.to_uppercase()


def _number(column: str) -> pl.Expr:
    return _code(column).str.extract(r"^(\d+)").cast(pl.Int64, strict=False)


_DATASETS = (_SystemPrices, _LoadShapes, _Instructions, _LossMultipliers, _CorrectionFactors)
_BY_SIGN = {_key(dataset.headings[dataset.sign]): dataset for dataset in _DATASETS}


def open_dataset(path: Path, name: str, options: ReadOptions) -> Iterator[Download]:
    start = start_of(path).decode("ascii", "ignore").lstrip()
    is_json = start.startswith(("{", "[")) or ".json" in name.lower()
    if is_json and any(f'"{sign}"' in start.lower() for sign in _BY_SIGN):
        source: Table = JsonTable(path, name)
    else:
        try:
            source = open_table(path, options.table, lambda header: bool(_signs(header)), name)
        except InputError:
            return
    for sign in _signs(source.header)[:1]:
        yield _BY_SIGN[sign](source, options)


def _signs(header: Sequence[str]) -> list[str]:
    keys = [_key(cell) for cell in header if not "0" <= cell[:1] <= "9"]
    found = (_BY_SIGN[key] for key in keys if key in _BY_SIGN)
    return [_key(it.headings[it.sign]) for it in found if _key(it.headings[it.second_sign or it.sign]) in keys]
