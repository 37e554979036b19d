"""Confirms runs: their digests against a recount, and an earlier settlement's files against ones made again."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import msgspec
import polars as pl

from mhhs.analysis.audit import Published, audit
from mhhs.analysis.source import Host, RunPattern, Source
from mhhs.blocks import Output
from mhhs.formats.catalogue import ALLOCATION_REPORTS
from mhhs.formats.output import OutputFolder
from mhhs.formats.output.results import Results
from mhhs.protocol.runs import RunId
from mhhs.rules import correction
from mhhs.rules.codes import ANNUAL_CONSUMPTION
from mhhs.settling import PlayOptions, playing, write_outputs, write_results

_OTHER_FILES = "other files"


class Verdict(NamedTuple):
    subject: str
    passed: bool
    text: str


def of_runs(source: Source, runs: list[RunId]) -> Iterator[Verdict]:
    """A failed run published no figure, so it counts against the audit only if there is no other to confirm."""
    any_completed = any(source.manifest(run)["digest"] for run in runs)
    for run in runs:
        if source.manifest(run)["digest"] is None:
            yield Verdict(run.key, any_completed, "failed, so it has no volumes to confirm")
        else:
            yield _recounted(source, run)


def against_folder(
    results: Results, folder: Path, options: PlayOptions, name: RunPattern
) -> tuple[list[Verdict], list[str]]:
    """Settles the folder again with the results' options. Also returns the remarks on the input."""
    recorded = results.options()
    with tempfile.TemporaryDirectory(prefix="mhhs-") as work, playing(folder, options.as_recorded(recorded)) as history:
        earlier = _before_allocation(results)
        outputs = _as_first_published(earlier, history.outputs()) if earlier else None
        _, notes = write_results(history, outputs, Path(work, "again"), parquet=recorded.parquet, dip=recorded.dip)
        again = Results(Path(work, "again"))
        verdicts = list(_compared(results, again, history.processors.source(), name))
        if name == RunPattern() and (differences := list(results.differences(None, again))):
            verdicts.append(_differs(_OTHER_FILES, differences))
    return verdicts, notes


def against_host(results: Results, host: Host, name: RunPattern) -> list[Verdict]:
    """Rejections and assessments are of the host's whole history, so only the runs' files are compared."""
    source, recorded = host.source(), results.options()
    with tempfile.TemporaryDirectory(prefix="mhhs-") as work:
        with OutputFolder(Path(work, "again"), parquet=recorded.parquet) as files:
            participants = source.runs.standing_data.participants() if recorded.dip else None
            write_outputs(host.published(name.fits), files, participants)
        return list(_compared(results, Results(Path(work, "again")), source, name))


def _before_allocation(results: Results) -> set[str]:
    """The runs that a release made before there was any volume allocation."""
    manifests = ((run, results.manifest(run)) for run in results.runs)
    return {run for run, manifest in manifests if manifest.get("digest") and "allocation_digest" not in manifest}


def _as_first_published(earlier: set[str], outputs: Iterable[Output]) -> Iterator[Output]:
    """Without volume allocation and its findings, for the `earlier` runs."""
    left_out = 0
    for name, rows in outputs:
        is_affected = name in ("findings", "manifests", *ALLOCATION_REPORTS) and len(rows)
        if not is_affected or RunId.of_message(rows.row(0, named=True)).key not in earlier:
            yield name, rows
        elif name == "findings":
            yield name, (kept := rows.filter(~pl.col("kind").is_in(correction.FINDINGS)))
            left_out += len(rows) - len(kept)
        elif name == "manifests":
            reports = [
                report | {"messages": report["messages"] - left_out * (report["name"] == "findings")}
                for report in rows["reports"][0]
                if report["name"] not in ALLOCATION_REPORTS
            ]
            yield name, rows.with_columns(pl.Series("reports", [reports], rows.schema["reports"]))
            left_out = 0


def _compared(results: Results, again: Results, source: Source, name: RunPattern) -> Iterator[Verdict]:
    published, reproduced = set(results.runs), set(again.runs)
    in_order = dict.fromkeys([*source.manifests(name.day), *map(RunId.of, sorted(published | reproduced))])
    for run in [run for run in in_order if name.fits(run)] or source.matching(name):
        if run.key not in reproduced:
            yield Verdict(run.key, False, "NOT REPRODUCED  the results have this run, and the input does not make it.")
        elif run.key not in published:
            yield Verdict(run.key, False, f"MISSING  the input makes this run, and {results.folder} lacks it.")
        else:
            differences = list(results.differences(run.key, again))
            if run.run == ANNUAL_CONSUMPTION or source.manifest(run)["digest"] is None:
                verdict = Verdict(run.key, True, f"confirmed  {again.manifest(run.key)['status']}, as published")
            else:
                verdict = _recounted(source, run, results)
            said = [] if verdict.passed else [verdict.text.removeprefix("DIFFERS  ").removesuffix(".")]
            yield _differs(run.key, said + differences) if differences else verdict


def _recounted(source: Source, run: RunId, results: Results | None = None) -> Verdict:
    if source.runs.opening(run) is None:
        return Verdict(run.key, False, "not checked: retention has dropped its day")
    try:
        manifest = msgspec.convert(results.manifest(run.key), Published) if results else None
    except msgspec.ValidationError:
        manifest = None  # the comparison of the files tells of it
    result = audit(source.as_of(run), manifest)
    return Verdict(run.key, result.confirmed, result.verdict)


def _differs(subject: str, differences: list[str]) -> Verdict:
    return Verdict(subject, False, f"DIFFERS  {'; '.join(differences)}.")
