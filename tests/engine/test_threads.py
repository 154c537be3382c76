import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_limits

from stmort.engine import threads
from stmort.engine.threads import blas_threads_for, in_threads, thread_count


def counts():
    return {library.num_threads for library in threads._libraries()}


@pytest.mark.parametrize("allowed", [1, 2])
def test_small_work_gets_one_thread_and_large_work_what_the_user_allows(allowed):
    counts()
    with threadpool_limits(allowed, user_api="blas"):
        with blas_threads_for(1000):
            assert (counts(), thread_count()) == ({1}, allowed)
            with blas_threads_for(2000):
                assert counts() == {allowed}
            assert counts() == {1}
        with pytest.raises(ZeroDivisionError), blas_threads_for(10):
            raise ZeroDivisionError
        assert counts() == {allowed}


def test_any_thread_may_set_the_count_but_no_worker_takes_the_cores_from_the_others():
    def counts_for(rows):
        with blas_threads_for(rows):
            return counts()

    original = counts_for(2000)
    with threadpool_limits(2, user_api="blas"):
        counts_for(10)
        with ThreadPoolExecutor(1) as users_own:
            assert users_own.submit(counts_for, 10).result() == {1}
        assert list(in_threads(counts_for, [2000] * 3, 2)) == [{1}] * 3
        assert counts() == {2}
    assert counts() == original


def test_results_come_in_order_whichever_piece_ends_first():
    second_is_done = threading.Event()

    def work(piece):
        if piece == 0:
            assert second_is_done.wait(60)
        second_is_done.set()
        return piece

    assert list(in_threads(work, range(7), 2)) == list(range(7))


def test_few_pieces_are_started_after_one_fails():
    started = []
    with pytest.raises(ZeroDivisionError):
        list(in_threads(lambda piece: (started.append(piece), 1 / piece), range(100), 2))
    assert len(started) <= 3
