"""`mhhs settle`, as a whole process, beside the DuckDB query on the same files."""

from pathlib import Path

import polars as pl

from bench import rivals
from bench.harness import Bench, check, folder_bytes, time_command
from mhhs.generator.folder import Format, write_folder
from mhhs.generator.portfolio import Portfolio
from tests.generator.totals import ExpectedTotals, expected_totals


def parquet(bench: Bench, meters: int) -> None:
    """`mhhs settle` from Parquet, beside DuckDB."""
    _compare(bench, Portfolio(meters), "parquet")


def csv(bench: Bench, meters: int) -> None:
    """`mhhs settle` from CSV, beside DuckDB."""
    _compare(bench, Portfolio(meters), "csv")


def _compare(bench: Bench, portfolio: Portfolio, file_format: Format) -> None:
    expected = expected_totals(portfolio, portfolio.last_day)
    ours, theirs = [], []
    with bench.scratch() as folder:
        write_folder(portfolio, folder / "in", file_format)
        bench.record("the folder", "MB", folder_bytes(folder / "in") / 1e6)
        for repeat in range(bench.repeats):
            ours.append(settle(folder / "in", folder / f"out-{repeat}", expected))
            theirs.append(rivals.duckdb_seconds(folder / "in", file_format, folder / "out.csv", expected)[1])
    seconds, peaks_mb = zip(*ours, strict=True)
    bench.record("mhhs settle, peak memory", "MB", *peaks_mb)
    ratio = bench.record("mhhs settle", "s", *seconds) / bench.record("DuckDB", "s", *theirs)
    bench.record("mhhs's time over DuckDB's", "×", ratio)


def settle(folder: Path, out: Path, expected: ExpectedTotals) -> tuple[float, float]:
    """Seconds, and peak megabytes."""
    seconds, peak_mb = time_command(["settle", str(folder), "--out", str(out)], out.with_suffix(".log"))
    [run] = out.glob("*/SF-1")
    volumes = pl.read_csv(run / "bm_unit_volumes.csv", schema_overrides={"mwh": pl.Decimal(18, 6)}).filter(
        component="C"
    )
    by_supplier = volumes.group_by("supplier").agg(pl.col("mwh").sum()).rows()
    check("each supplier's Wh", {name: int(mwh * 10**6) for name, mwh in by_supplier if mwh}, expected.supplier_wh)
    check("the values settled", volumes["mpan_count"].sum(), expected.settled_values + expected.defaulted_values)
    check("the defaults", _rows(run / "defaults.csv"), expected.defaulted_values)
    check("the rejected values", _rows(out / "rejections.csv"), expected.rejected_values)
    return seconds, peak_mb


def _rows(path: Path) -> int:
    return pl.scan_csv(path).select(pl.len()).collect().item()
