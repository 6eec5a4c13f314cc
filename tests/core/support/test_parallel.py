import threading
import time

import pytest

from etda_core.support.parallel import map_blocks, use_cores


def test_blocks_run_side_by_side_and_come_back_in_order():
    all_three = threading.Barrier(3, timeout=30)

    def work(block):
        all_three.wait()
        return block.start, map_blocks(lambda _: threading.get_ident(), 4, 1)

    with use_cores(3):
        starts, nested = zip(*map_blocks(work, 11, 2), strict=True)

    assert starts == (0, 2, 4, 6, 8, 10)
    assert all(len(set(threads)) == 1 for threads in nested)


def test_the_first_blocks_error_is_raised_even_if_a_later_one_fails_sooner():
    later_failed, started = threading.Event(), []

    def work(block):
        started.append(block.start)
        if block.start == 0:
            later_failed.wait(30)
        later_failed.set()
        raise ValueError(f"block {block.start}")

    with use_cores(2), pytest.raises(ValueError, match="block 0"):
        map_blocks(work, 100, 1)

    assert sorted(started) == [0, 1]


def test_threads_stop_taking_blocks_when_the_share_shrinks():
    share, both_began = [2], threading.Barrier(2, lambda: share.append(1), timeout=20)

    def work(block):
        if block.start < 2:
            both_began.wait()
        time.sleep(0.001)
        return threading.get_ident()

    with use_cores(lambda: share[-1]):
        threads = map_blocks(work, 30, 1)
    assert len(set(threads[:2])) == 2
    assert set(threads[2:]) == {threading.get_ident()}
