"""What needs a person's attention, gravest first. The report and the terminal summary say the same."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mhhs.protocol.runs import RunId
from mhhs.reporting.report import Report
from mhhs.reporting.wording import counted, energy
from mhhs.rules.findings import DERIVED_SHAPE
from mhhs.rules.threshold import BELOW_THRESHOLD, PENDING, SETTLE

_MOST_NAMED = 5
_LEVELS = ("Failed", "Check", "Note")
TOLD_AS_NOTES = ("illustrative_classes", DERIVED_SHAPE)
"""Findings that every run repeats. They are told once."""


class Notice(NamedTuple):
    level: str
    text: str
    section: str
    """Where in the report to read more."""


def notices(report: Report, notes: Sequence[str] = ()) -> list[Notice]:
    """`notes` are remarks on the input."""
    of_runs = (*_failures(report), *_findings(report), *_unused_input(report), *_events(report), *_stand_ins(report))
    return sorted([*of_runs, *map(_remark, notes)], key=lambda notice: _LEVELS.index(notice.level))


def _remark(note: str) -> Notice:
    return Notice("Check" if note.startswith(("Warning: ", "Skipped ")) else "Note", note.removeprefix("Warning: "), "")


def _failures(report: Report) -> Iterator[Notice]:
    causes = {RunId.of_message(row): row for row in reversed(report.findings.rows()) if row["fails_run"]}
    failed = report.failed
    for run in failed[:_MOST_NAMED]:
        cause = causes[run.id]["message"] if run.id in causes else ""
        yield Notice("Failed", f"{run.id.key} published no volumes. {cause}".strip(), "findings")
    if len(failed) > _MOST_NAMED:
        yield Notice("Failed", f"{counted(len(failed) - _MOST_NAMED, 'more run')} failed.", "runs")


def _findings(report: Report) -> Iterator[Notice]:
    """Those of superseded runs may have been mended since, so only the runs that stand are counted."""
    standing = {run.id for run in report.latest.values()}
    kinds: Counter[str] = Counter()
    for row in report.findings.rows():
        if RunId.of_message(row) in standing and row["kind"] not in TOLD_AS_NOTES:
            kinds[_in_words(row["kind"])] += row["count"]
    if kinds:
        yield Notice(
            "Check", f"{counted(kinds.total(), 'finding')} in the latest runs: {ranked_counts(kinds)}.", "findings"
        )
    if unsettled := report.energy.unsettled:
        yield Notice("Check", f"{energy(unsettled)} of accepted readings went unsettled.", "findings")


def _unused_input(report: Report) -> Iterator[Notice]:
    if codes := Counter({row["code"]: row["count"] for row in report.rejections_by_code.rows()}):
        yield Notice("Check", f"{counted(codes.total(), 'rejection')}: {ranked_counts(codes)}.", "rejections")
    for row in report.dead_letters.rows():
        text = f"{counted(row['count'], 'message')} on {row['topic']} could not be used. The first: {row['cause']}"
        yield Notice("Check", text, "")


def _events(report: Report) -> Iterator[Notice]:
    for outcome, level, verdict in (
        (PENDING, "Check", "pending"),
        (SETTLE, "Note", "above the threshold"),
        (BELOW_THRESHOLD, "Note", "not above the threshold"),
    ):
        events = [event for event in report.events if event["outcome"] == outcome]
        for event in events[:_MOST_NAMED]:
            yield Notice(level, f"Event {event['event_id']} is {verdict}. {event['reason']}", "events")
        if len(events) > _MOST_NAMED:
            yield Notice(level, f"{counted(len(events) - _MOST_NAMED, 'more event')} {verdict}.", "events")


def _stand_ins(report: Report) -> Iterator[Notice]:
    manifests = [run.manifest for run in report.runs]
    if any(manifest["illustrative_classes"] for manifest in manifests):
        yield Notice("Note", "The classes are illustrative, not Elexon's. Supply consumption_classes to use yours.", "")
    if any(manifest["derived_load_shapes"] for manifest in manifests):
        yield Notice("Note", "Defaults use load shapes derived from your own readings, not Elexon's.", "")


def _in_words(kind: str) -> str:
    return kind.replace("mpan", "MPAN").replace("bm_unit", "BM Unit").replace("_", " ")


def ranked_counts(counts: Counter[str]) -> str:
    named = [f"{name} ({count:,})" for name, count in counts.most_common(_MOST_NAMED)]
    rest = len(counts) - len(named)
    return ", ".join(named) + (f" and {counted(rest, 'other kind')}" if rest else "")
