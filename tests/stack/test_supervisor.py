import pytest

from mhhs.errors import ServiceError
from mhhs.stack import Child
from mhhs.stack.supervisor import Supervisor


class Watched(Child):
    """A child that ends as soon as it starts, under a supervisor with a hand-turned clock."""

    def __init__(self, script, folder):
        super().__init__("Worker 1", ["sh", "-c", script], folder / "log")
        self.now, self.restarts, self.said = 0, [], []
        self.supervisor = Supervisor(self.said.append, lambda: self.now)
        self.supervisor.watch(self)
        self.start()
        self.restarts.clear()

    def start(self):
        self.restarts.append(self.now)
        super().start()
        self.finish(30)

    def pass_seconds(self, seconds):
        for _ in range(seconds):
            self.supervisor.tend()
            self.now += 1


def test_the_pause_doubles_up_to_half_a_minute_while_a_child_keeps_dying(tmp_path):
    watched = Watched("exit 1", tmp_path)
    watched.pass_seconds(100)
    assert watched.restarts == [0, 2, 6, 14, 30, 61, 92]  # each death is seen a second after the start
    assert watched.said[1].startswith("Worker 1 ended with status 1, and restarts in 1 s. Its log is")


def test_a_child_that_had_run_for_a_while_is_restarted_at_once(tmp_path):
    watched = Watched("exit 1", tmp_path)
    watched.pass_seconds(7)
    watched.now = 500
    watched.pass_seconds(1)
    assert watched.restarts == [0, 2, 6, 500]


def test_a_child_that_keeps_asking_for_an_operator_stops_the_stack_with_its_words(tmp_path):
    watched = Watched("echo 'error: the disk is full.'; exit 2", tmp_path)
    with pytest.raises(ServiceError, match=r"Worker 1 cannot carry on \(error: the disk is full"):
        watched.pass_seconds(10)
    assert len(watched.restarts) == 2
