"""Measure mhhs beside its peers. Every measure checks its totals, and a wrong one fails the command."""

import argparse
import sys
import tempfile
import time
import traceback
from contextlib import ExitStack
from pathlib import Path

from bench.harness import Bench, BenchError, machine
from bench.measures import (
    avro_readers,
    d0265,
    dip,
    folders,
    intake,
    months,
    releases,
    runs,
    size,
    store,
    suspects,
    worst_day,
)
from mhhs.errors import MhhsError

SIZES = {
    intake.intake: (500_000,),
    runs.run: (1_000_000,),
    folders.parquet: (250_000, 1_000_000),
    folders.csv: (250_000, 1_000_000),
    d0265.d0265: (1_000,),
    size.scaling: (200_000,),
    runs.disconnections: (1_150_000,),
    intake.workers: (500_000,),
    dip.dip: (500_000,),
    dip.dip_folder: (1_000_000,),
    dip.dip_small_files: (100_000,),
    avro_readers.avro_readers: (100_000,),
    dip.dip_out: (50_000,),
    releases.small_runs: (500,),
    releases.annual: (50_000,),
    runs.backdating: (100_000,),
    runs.recovery: (1_000_000,),
    suspects.suspects: (100_000,),
    suspects.suspects_in_one_cell: (100_000,),
    store.store: (100_000,),
    months.months: (200_000,),
    worst_day.defaults: (10_000_000,),
    worst_day.dip_defaults: (10_000_000,),
    size.national: (33_800_000,),
    dip.dip_national: (33_800_000,),
}
MEASURES = {measure.__name__: measure for measure in SIZES}
LONG = ("store", "months", "defaults", "dip_defaults", "national", "dip_national")


def main() -> int:
    options = _options()
    print(f"{machine()}; {options.workers} workers; medians of {options.repeats}; saving to {options.out}")
    with ExitStack() as closing:
        work = Path(closing.enter_context(tempfile.TemporaryDirectory(prefix="mhhs-bench-", dir=options.work)))
        bench = Bench(work, options.out, options.repeats, options.workers, options.pause, closing)
        names = options.measures or [name for name in MEASURES if name not in LONG]
        made = [_make(bench, name, meters) for name in names for meters in options.meters or SIZES[MEASURES[name]]]
    return 0 if all(made) else 1


def _make(bench: Bench, name: str, meters: int) -> bool:
    """One measure's failure does not cost the others their turn."""
    started = time.monotonic()
    bench.begin(name, meters)
    try:
        MEASURES[name](bench, meters)
    except Exception as error:
        bench.fail(str(error) if isinstance(error, BenchError | MhhsError) else traceback.format_exc())
        return False
    print(f"  totals checked; {time.monotonic() - started:.0f} s with its set-up", flush=True)
    return True


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m bench",
        description=__doc__,
        epilog="\n".join(f"  {name:<22}{measure.__doc__}" for name, measure in MEASURES.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("measures", nargs="*", metavar="MEASURE", help="as listed below (all but the long ones)")
    parser.add_argument("--meters", type=_positive, action="append", help="MPANs, in place of each measure's own size")
    parser.add_argument("--repeats", type=_positive, default=3, help="samples behind each median (%(default)s)")
    parser.add_argument("--workers", type=_positive, default=2, help="worker processes (%(default)s)")
    parser.add_argument("--pause", action="store_true", help="wait for Enter once the national day's input is written")
    parser.add_argument("--work", type=Path, help="where to keep the broker's log and other scratch files")
    parser.add_argument("--out", type=Path, default=Path("build/bench.json"), help="figures are added to this file")
    options = parser.parse_args()
    if unknown := [name for name in options.measures if name not in MEASURES]:
        parser.error(f"there is no measure {unknown[0]}. The measures are {', '.join(MEASURES)}.")
    if options.work and not options.work.is_dir():
        parser.error(f"{options.work} is not a folder.")
    return options


def _positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be 1 or more")
    return int(text)


if __name__ == "__main__":
    sys.exit(main())
