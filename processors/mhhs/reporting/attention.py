"""What needs a person's attention, gravest first. The report and the terminal summary say the same."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mhhs.protocol.runs import RunId
from mhhs.reporting.history import History, PastRun
from mhhs.reporting.report import Report
from mhhs.reporting.trends import RECENT_DAYS, rise
from mhhs.reporting.wording import counted, energy, share
from mhhs.rules.threshold import BELOW_THRESHOLD, PENDING, SETTLE

_MOST_NAMED = 5
_LEVELS = ("Failed", "Check", "Note")


class Notice(NamedTuple):
    level: str
    text: str
    section: str
    """Where in the report to read more."""


def notices(report: Report, notes: Sequence[str] = (), *, only_new: bool = False) -> list[Notice]:
    """`notes` are remarks on the input. `only_new` leaves out what earlier deliveries' runs found, but not trends."""
    history = report.history
    runs = history.delivered if only_new else list(history.runs.values())
    of_runs = (
        *_failures(history, runs),
        *_trends(history),
        *_findings(history, runs),
        *_unused_input(report),
        *_events(report),
        *_stand_ins(runs),
    )
    return sorted([*of_runs, *map(_remark, notes)], key=lambda notice: _LEVELS.index(notice.level))


def _remark(note: str) -> Notice:
    return Notice("Check" if note.startswith(("Warning: ", "Skipped ")) else "Note", note.removeprefix("Warning: "), "")


def _failures(history: History, runs: list[PastRun]) -> Iterator[Notice]:
    causes = {RunId.of_message(row): row for row in reversed(history.findings.rows()) if row["fails_run"]}
    ids = {run.id for run in runs}
    failed = [run for run in history.failed if run.id in ids]
    for run in failed[:_MOST_NAMED]:
        cause = causes[run.id]["message"] if run.id in causes else ""
        yield Notice("Failed", f"{run.id.key} published no volumes. {cause}".strip(), "findings")
    if len(failed) > _MOST_NAMED:
        yield Notice("Failed", f"{counted(len(failed) - _MOST_NAMED, 'more run')} failed.", "runs")


def _trends(history: History) -> Iterator[Notice]:
    for part in ("defaulted", "estimated"):
        if found := rise(history, part):
            before, now = (share(getattr(wh, part), wh.total) for wh in (found.before, found.recent))
            text = (
                f"The {part} share of energy at {found.run} rose from {before} in {found.month:%B %Y} "
                f"to {now} in the {RECENT_DAYS} days settled up to {found.last_day}."
            )
            yield Notice("Check", text, "history")


def _findings(history: History, runs: list[PastRun]) -> Iterator[Notice]:
    """Those of superseded runs may have been mended since, so only the runs that stand are counted."""
    standing = {run.id: run for run in runs if history.stands(run.id)}
    kinds: Counter[str] = Counter()
    for row in history.findings.rows():
        if RunId.of_message(row) in standing:
            kinds[_in_words(row["kind"])] += row["count"]
    if kinds:
        yield Notice(
            "Check", f"{counted(kinds.total(), 'finding')} in the latest runs: {ranked_counts(kinds)}.", "findings"
        )
    if unsettled := sum(run.energy.unsettled for run in standing.values()):
        yield Notice("Check", f"{energy(unsettled)} of accepted readings went unsettled.", "findings")


def _unused_input(report: Report) -> Iterator[Notice]:
    delivery, rows = report.history.delivery, report.history.rejections_by_code.rows()
    if codes := Counter({row["code"]: row["count"] for row in rows if row["delivery"] == delivery}):
        when = f" in delivery {delivery}" * (delivery > 1)
        yield Notice("Check", f"{counted(codes.total(), 'rejection')}{when}: {ranked_counts(codes)}.", "rejections")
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


def _stand_ins(runs: list[PastRun]) -> Iterator[Notice]:
    if any(run.illustrative_classes for run in runs):
        text = "The classes and their correction weights are illustrative, not Elexon's. Supply consumption_classes."
        yield Notice("Note", text, "")
    if any(run.derived_load_shapes for run in runs):
        yield Notice("Note", "Defaults use load shapes derived from your own readings, not Elexon's.", "")


def _in_words(kind: str) -> str:
    return kind.replace("mpan", "MPAN").replace("bm_unit", "BM Unit").replace("_", " ")


def ranked_counts(counts: Counter[str]) -> str:
    named = [f"{name} ({count:,})" for name, count in counts.most_common(_MOST_NAMED)]
    rest = len(counts) - len(named)
    return ", ".join(named) + (f" and {counted(rest, 'other kind')}" if rest else "")
