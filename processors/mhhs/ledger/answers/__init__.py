"""How a partition answers each question."""

from collections.abc import Callable, Iterator
from typing import Any

from mhhs.ledger.answers import by_mpan, doubts, live, one_mpan, sums
from mhhs.ledger.partition import Partition
from mhhs.protocol import questions
from mhhs.protocol.questions import Answer, Question

ANSWERS: dict[type[Question[Any]], Callable[[Partition, Any], Iterator[Any]]] = {
    questions.Live: live.live,
    questions.OneMpan: one_mpan.mpan_day,
    questions.OneFigure: by_mpan.contributions,
    questions.Consumption: by_mpan.consumption,
    questions.AnnualConsumption: by_mpan.annual_consumption,
    questions.NotActual: doubts.not_actual,
    questions.OtherWays: doubts.other_ways,
    questions.Recount: sums.recount,
    questions.Rehearsal: sums.rehearsal,
    questions.Movement: sums.movement,
    questions.ActualImport: sums.actual_import,
}


def answer(partition: Partition, question: Question[Answer]) -> Iterator[Answer]:
    return ANSWERS[type(question)](partition, question)
