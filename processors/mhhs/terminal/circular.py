"""An assessment as plain text: its working, and the notice to parties (THR 2.4)."""

from mhhs.reporting.wording import clock_time, long_day, printable
from mhhs.rules.threshold import BELOW_THRESHOLD, NO_DISCONNECTION, SETTLE, Assessment

_DECISIONS = {
    SETTLE: (
        "The Demand Disconnection Event Obligations must be followed, with the steps and timescales of BSC Sections "
        "R 8.1 and S 9.2A."
    ),
    BELOW_THRESHOLD: (
        "The event does not pass the Demand Disconnection Threshold. The Demand Disconnection Event Obligations are "
        "not to be followed."
    ),
    NO_DISCONNECTION: (
        "The event does not comprise a Demand Disconnection Event. The Demand Disconnection Event Obligations are not "
        "to be followed."
    ),
}


def working(assessment: Assessment) -> str:
    lines = [f"{assessment.event_id}: {assessment.outcome}", assessment.reason]
    if assessment.periods:
        lines += ["", f"{'Day':<12}{'Period':>6}{'Size MWh':>14}{'Price £/MWh':>14}"]
        lines += [
            f"{one.settlement_day!s:<12}{one.period:>6}{one.size_mwh:>14}{_price(one.gbp_per_mwh):>14}"
            for one in assessment.periods
        ]
    deadline = f"the end of {long_day(assessment.deadline)}" if assessment.deadline else None
    return _text([*lines, *_facts(assessment, {"Tell parties by": deadline})])


def notice(assessment: Assessment) -> str | None:
    """THR 2.4: None while the event is pending, when there is nothing to tell."""
    if assessment.outcome not in _DECISIONS:
        return None
    return _text(
        [
            "To: BSC Parties, Party Agents, BSC Agents and the BSC Panel",
            f"Subject: Assessment of Demand Control Event {assessment.event_id}",
            "",
            _DECISIONS[assessment.outcome],
            "",
            f"The event was assessed under the Demand Disconnection Event Threshold Rules. {assessment.reason}",
            *_facts(assessment, {}),
        ]
    )


def _price(text: str | None) -> str:
    """With its pence, and any further decimals that it was given."""
    if text is None:
        return "missing"
    pounds, _, decimals = text.partition(".")
    return f"{pounds}.{decimals:0<2}"


def _facts(assessment: Assessment, more: dict[str, str | None]) -> list[str]:
    facts = {
        "Start": assessment.start and clock_time(assessment.start),
        "End": assessment.end and clock_time(assessment.end),
        "Size": assessment.size_mwh and f"{assessment.size_mwh} MWh",
        "DCE Value": assessment.value_gbp_per_mwh and f"£{assessment.value_gbp_per_mwh}/MWh",
        "DCE Cost": assessment.cost_gbp_per_mwh and f"£{assessment.cost_gbp_per_mwh}/MWh",
    }
    lines = [f"{name:<17}{fact}" for name, fact in (facts | more).items() if fact]
    return ["", *lines] if lines else []


def _text(lines: list[str]) -> str:
    return "\n".join(map(printable, lines))
