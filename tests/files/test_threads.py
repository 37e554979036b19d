import threading
from functools import partial

import pytest

from mhhs.threads import Ahead, Behind, ahead


@pytest.mark.parametrize("make", [ahead, partial(Ahead, room=1), partial(Ahead, room=9)])
def test_items_made_ahead_come_in_order_and_an_error_comes_after_them(make):
    def items():
        yield from (0, None, "")
        raise KeyError

    found = []
    with pytest.raises(KeyError):
        found.extend(make(items()))
    assert found == [0, None, ""]


def test_only_one_item_is_made_ahead_and_its_thread_ends_with_the_reader():
    source, before = iter(range(10)), set(threading.enumerate())
    items = ahead(source)
    assert next(items) == 0
    items.close()
    assert (next(source), set(threading.enumerate()) - before) == (2, set())


def test_items_are_made_unasked_until_they_fill_the_room():
    source, made, before = iter(range(1, 10)), threading.Semaphore(0), set(threading.enumerate())
    items = Ahead((made.release() or size for size in source), room=6, size_of=lambda size: size)
    assert all(made.acquire(timeout=60) for _ in (1, 2, 3))
    assert next(items) == 1
    assert made.acquire(timeout=60)
    items.close()
    assert (next(source), set(threading.enumerate()) - before) == (5, set())


def test_work_behind_is_done_in_order_and_its_error_is_not_lost():
    behind, done = Behind(most_waiting=2), []
    for number in range(5):
        behind.do(partial(done.append, number))
        assert len(done) >= number - 1
    behind.do(lambda: {}["absent"])
    with pytest.raises(KeyError):
        behind.wait()
    behind.close()
    assert done == [0, 1, 2, 3, 4]
