"""What analysis needs of a running stack, given only the broker's address."""

from collections.abc import Iterator

from mhhs.analysis.source import Source
from mhhs.blocks import Block
from mhhs.runs import Runs, State
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.settings import Settings
from mhhs.streaming.topics.questions import Asker
from mhhs.streaming.topics.run_state import published_state


class Remote:
    """Reads a stack and changes nothing in it."""

    def __init__(self, settings: Settings) -> None:
        self.cluster = Cluster(settings)
        self.partitions = self.cluster.partitions("ledger")
        self._asker = Asker(self.cluster)

    def ask(self, question: Block, partitions: list[int] | None = None) -> Iterator[Block]:
        return self._asker.ask(question, partitions)

    def state(self) -> State:
        """A copy of the runs processor's state as it is now."""
        return published_state(self.cluster)

    def runs(self) -> Runs:
        return Runs(self.state(), self.partitions)

    def source(self) -> Source:
        return Source(self.runs(), self.ask)
