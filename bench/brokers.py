"""Three brokers on one machine, with every topic on all of them."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from random import Random

from mhhs.stack import LocalKafka

REPLICATED = {
    "default.replication.factor": 3,
    "offsets.topic.replication.factor": 3,
    "transaction.state.log.replication.factor": 3,
    "transaction.state.log.min.isr": 2,
    "transaction.max.timeout.ms": 60_000,
}


class _Broker(LocalKafka):
    def _recover(self) -> None:
        """It has others to recover from."""


class ThreeBrokers:
    """`kill` takes one of them, and `start` brings back whichever is down."""

    def __init__(self, folder: Path, draw: Random) -> None:
        self._brokers = [_Broker(folder / str(node), brief=True) for node in (1, 2, 3)]
        self._draw = draw
        voters = ",".join(f"{node}@{each.address_of('CONTROLLER')}" for node, each in enumerate(self._brokers, 1))
        for node, broker in enumerate(self._brokers, 1):
            broker._settings = REPLICATED | {"node.id": node, "controller.quorum.voters": voters}
            broker._cluster_id = self._brokers[0]._cluster_id
        self.address = ",".join(broker.address for broker in self._brokers)

    def start(self) -> None:
        with ThreadPoolExecutor() as threads:
            list(threads.map(LocalKafka.start, [broker for broker in self._brokers if not broker.running]))

    def kill(self) -> None:
        self._draw.choice(self._brokers).kill()

    def __enter__(self) -> "ThreeBrokers":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        for broker in self._brokers:
            broker.kill()
