import threading
from functools import partial

import pytest

from mhhs.threads import Behind, ahead


def test_items_made_ahead_come_in_order_and_an_error_comes_after_them():
    def items():
        yield from (0, None, "")
        raise KeyError

    found = []
    with pytest.raises(KeyError):
        found.extend(ahead(items()))
    assert found == [0, None, ""]


def test_only_one_item_is_made_ahead_and_its_thread_ends_with_the_reader():
    source, before = iter(range(10)), set(threading.enumerate())
    items = ahead(source)
    assert next(items) == 0
    items.close()
    assert (next(source), set(threading.enumerate()) - before) == (2, set())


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
