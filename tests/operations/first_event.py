"""Runs a worker's Faust application with no host behind it, and prints each topic that an agent has news of."""

import threading
from functools import partial

from mhhs.streaming.hosts import agents
from mhhs.streaming.kafka.cluster import Cluster
from mhhs.streaming.settings import Settings


async def dispatch(work: agents.Work) -> None:
    for topic, _ in work.keywords["through"] if isinstance(work, partial) else ():
        print(f"news of {topic}", flush=True)


if __name__ == "__main__":
    settings = Settings.from_environment()
    agents.run_until(threading.Event(), partial(agents.application, Cluster(settings), dispatch, settings.state_dir))
