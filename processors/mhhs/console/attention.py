"""What needs a person's attention, gravest first. The report and the terminal summary say the same."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from mhhs.console.report import Report
from mhhs.console.runs import RunKey
from mhhs.console.wording import counted, energy
from mhhs.rules.threshold import PENDING

_MOST_NAMED = 5


class Notice(NamedTuple):
    level: str
    text: str
    section: str
    """Where in the report to read more."""


def notices(report: Report) -> list[Notice]:
    return [*_failures(report), *_findings(report), *_unused_input(report), *_events(report), *_stand_ins(report)]


def _failures(report: Report) -> Iterator[Notice]:
    causes = {RunKey.of(row): row for row in reversed(report.findings.rows()) if row["fails_run"]}
    failed = report.failed
    for run in failed[:_MOST_NAMED]:
        cause = causes[run.key]["message"] if run.key in causes else ""
        yield Notice("Failed", f"{run.key.folder} published no volumes. {cause}".strip(), "findings")
    if len(failed) > _MOST_NAMED:
        yield Notice("Failed", f"{counted(len(failed) - _MOST_NAMED, 'more run')} failed.", "runs")


def _findings(report: Report) -> Iterator[Notice]:
    """Those of superseded runs may have been mended since, so only the runs that stand are counted."""
    standing = {run.key for run in report.latest.values()}
    kinds: Counter[str] = Counter()
    for row in report.findings.rows():
        if RunKey.of(row) in standing:
            kinds[row["kind"]] += row["count"]
    if kinds:
        yield Notice("Check", f"{counted(kinds.total(), 'finding')} in the latest runs: {_ranked(kinds)}.", "findings")
    if unsettled := report.energy.unsettled:
        yield Notice("Check", f"{energy(unsettled)} of accepted readings went unsettled.", "findings")


def _unused_input(report: Report) -> Iterator[Notice]:
    if codes := Counter({row["code"]: row["count"] for row in report.rejections_by_code.rows()}):
        yield Notice("Check", f"{counted(codes.total(), 'rejection')}: {_ranked(codes)}.", "rejections")
    for row in report.dead_letters.rows():
        text = f"{counted(row['count'], 'message')} on {row['topic']} could not be used. The first: {row['cause']}"
        yield Notice("Check", text, "")


def _events(report: Report) -> Iterator[Notice]:
    pending = [event for event in report.events if event["outcome"] == PENDING]
    for event in pending[:_MOST_NAMED]:
        yield Notice("Check", f"Event {event['event_id']} is pending. {event['reason']}", "events")
    if len(pending) > _MOST_NAMED:
        yield Notice("Check", f"{counted(len(pending) - _MOST_NAMED, 'more event')} pending.", "events")


def _stand_ins(report: Report) -> Iterator[Notice]:
    manifests = [run.manifest for run in report.runs]
    if any(manifest["illustrative_classes"] for manifest in manifests):
        yield Notice("Note", "The classes are illustrative, not Elexon's. Supply consumption_classes to use yours.", "")
    if any(manifest["derived_load_shapes"] for manifest in manifests):
        yield Notice("Note", "Defaults use load shapes derived from your own readings, not Elexon's.", "")


def _ranked(counts: Counter[str]) -> str:
    named = [f"{name} ({count:,})" for name, count in counts.most_common(_MOST_NAMED)]
    rest = len(counts) - len(named)
    return ", ".join(named) + (f" and {counted(rest, 'other kind')}" if rest else "")
