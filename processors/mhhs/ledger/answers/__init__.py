"""The questions that a partition answers. None of them changes what it holds."""

from collections.abc import Callable, Iterator

from mhhs.blocks import Block
from mhhs.errors import InputError
from mhhs.ledger.answers import by_mpan, live, one_mpan, sums
from mhhs.ledger.partition import Partition

_ANSWERS: dict[str, Callable[[Partition, Block], Iterator[Block]]] = {
    "live": live.live,
    "mpan": one_mpan.mpan_day,
    "contributions": by_mpan.contributions,
    "consumption": by_mpan.consumption,
    "annual_consumption": by_mpan.annual_consumption,
    "recount": sums.recount,
    "movement": sums.movement,
    "actual_import": sums.actual_import,
}


def answer(partition: Partition, question: Block) -> Iterator[Block]:
    if question.kind not in _ANSWERS:
        raise InputError(f"the ledger cannot answer a question of kind {question.kind!r}. Upgrade the workers.")
    return _ANSWERS[question.kind](partition, question)
