"""The questions that a partition answers. None of them changes what it holds."""

from collections.abc import Callable, Iterator

from mhhs.blocks import Block
from mhhs.errors import InputError
from mhhs.ledger.live import live
from mhhs.ledger.partition import Partition

_ANSWERS: dict[str, Callable[[Partition, Block], Iterator[Block]]] = {"live": live}


def answer(partition: Partition, question: Block) -> Iterator[Block]:
    if question.kind not in _ANSWERS:
        raise InputError(f"the ledger cannot answer a question of kind {question.kind!r}. Upgrade the workers.")
    return _ANSWERS[question.kind](partition, question)
