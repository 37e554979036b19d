from collections.abc import Iterable

from mhhs.formats.history import Step
from mhhs.protocol.questions import TakeSnapshot
from mhhs.streaming.client.player import Player
from mhhs.streaming.topics.questions import Asker
from tests.streaming.rig import Rig


def play(rig: Rig, steps: Iterable[Step]) -> None:
    with Player(rig.settings, append=True) as player:
        for step in steps:
            list(player.play(step))
    rig.catch_up()


def snapshot(rig: Rig) -> None:
    assert len(list(Asker(rig.cluster).ask(TakeSnapshot()))) == rig.partitions
