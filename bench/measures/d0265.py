"""One day's loss factors, out of the largest distributor's zipped file for a year."""

import re
import shutil
import zipfile
from datetime import date, timedelta
from pathlib import Path

from bench.harness import Bench, check, time_command
from mhhs.generator.folder import write_folder
from mhhs.generator.portfolio import Portfolio
from mhhs.rules.days import SettlementDay

REAL_FILE = Path(__file__).resolve().parents[3] / "shared/data/d0265/llfsweb20250401ptf.zip"
FIRST_DAY, LONG_DAY = date(2025, 4, 1), date(2025, 10, 26)
MADE_UP_IDS = 988


def d0265(bench: Bench, meters: int) -> None:
    """`mhhs check` of a small folder that holds an 18-million-line D0265, as a whole process."""
    with bench.scratch() as scratch:
        folder = scratch / "in"
        write_folder(Portfolio(meters, first_day=LONG_DAY), folder, "parquet")
        shutil.rmtree(folder / "line_loss_factors")
        download = Path(shutil.copy(REAL_FILE, folder)) if REAL_FILE.exists() else _made_up(folder / "llf.zip")
        with zipfile.ZipFile(download) as archive:
            text = archive.read(archive.namelist()[0])
        factors = text.count(f"SDT|{LONG_DAY:%Y%m%d}".encode()) * SettlementDay(LONG_DAY, 30).periods
        bench.record(f"the {'real' if REAL_FILE.exists() else 'made-up'} file", "lines", text.count(b"\n"))
        samples = [_load(folder, scratch / f"{repeat}.log", factors) for repeat in range(bench.repeats)]
    seconds, peaks_mb = zip(*samples, strict=True)
    bench.record("one day loaded", "s", *seconds)
    bench.record("peak memory", "MB", *peaks_mb)


def _load(folder: Path, log: Path, factors: int) -> tuple[float, float]:
    """Seconds, and peak megabytes."""
    seconds, peak_mb = time_command(["check", str(folder)], log)
    check("the factors", re.findall(r"([\d,]+) +line_loss_factors", log.read_text()), [f"{factors:,}"])
    return seconds, peak_mb


def _made_up(path: Path) -> Path:
    """A file of the real one's size, for where that is absent."""
    year = []
    for day in (FIRST_DAY + timedelta(days=offset) for offset in range(365)):
        periods = range(1, SettlementDay(day, 30).periods + 1)
        year += [f"SDT|{day:%Y%m%d}\n", *(f"SPL|{period}|1.0{60 + period // 8}\n" for period in periods)]
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive, archive.open("llf.ptf", "w") as file:
        file.write(b"ZHD||D0265001|R|SWEB|G|CAPG|20241001135337||||OPER\nDIS|SWEB\n")
        for number in range(1, MADE_UP_IDS + 1):
            file.write("".join([f"LLF|{number}\n", *year]).encode())
        file.write(f"ZPT|{3 + MADE_UP_IDS * (1 + len(year))}|0\n".encode())
    return path
