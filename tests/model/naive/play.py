"""A whole history, from its events to its results."""

from collections import Counter
from datetime import datetime

from tests.model.history import Change, Event, Message, Standing, Trigger
from tests.model.naive import allocation, events, volumes
from tests.model.naive.receipt import receive
from tests.model.naive.settled import Lacking
from tests.model.naive.world import World
from tests.model.results import Results


def play(history: list[Event], now: datetime) -> Results:
    world, results = World(), Results()
    numbers: Counter[Trigger] = Counter()
    for event in history:
        match event:
            case Standing():
                world.amend(event)
            case Change():
                world.change(event)
            case Message():
                for value, code in receive(world, event, now):
                    results.add("", "rejections", (event.mpan, value.end, event.sent_at, code))
            case Trigger():
                numbers[event] += 1
                _run(world, event, f"{event.day}/{event.run}-{numbers[event]}", results)
    for each in events.assessments(world):
        results.add("", "dce_assessments", (each.event_id, each.outcome, each.size_mwh, each.value, each.cost))
    return results


def _run(world: World, trigger: Trigger, run: str, results: Results) -> None:
    if trigger.run == "RF":
        world.closed.add(trigger.day)
    try:
        reports = volumes.reports(world, trigger.day, trigger.run)
        lost_wh = sum(abs(int(wh)) for *_, wh, _ in events.reports(world, trigger.day, {})["dde_volumes"])
        allocated, factors = allocation.reports(world, trigger.day, trigger.run, reports["bm_unit_volumes"], lost_wh)
        reports |= allocated | events.reports(world, trigger.day, factors)
    except Lacking:
        results.add(run, "manifest", ("failed",))
        return
    results.add(run, "manifest", ("completed",))
    for name, rows in reports.items():
        for row in rows:
            results.add(run, name, row)
