"""How NumPy's work is spread over the cores.

BLAS's own threads meet many times in each call, and most often in a factorisation. That is a gain for large
matrices and a loss for small ones, and a heavy loss on a busy machine, where they wait for each other to be
scheduled. So small matrices get one thread, and independent pieces of such work run side by side instead. The
choice rests on sizes alone, never on the load, so that a repeated run rounds as the first did.
"""

import contextvars
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import jax

Piece = TypeVar("Piece")
Result = TypeVar("Result")

THREADED_FACTORISATION = 1500  # rows of a square matrix, from which BLAS's threads pay for themselves
MOST_THREADS = 4  # each holds a piece of its own in memory

_lock = threading.RLock()
_wishes: list[bool] = []  # of each block that is open, on any thread: whether it wants BLAS's threads
_users_counts: list[int] = []  # the libraries' threads before the first of those blocks
_is_worker = contextvars.ContextVar("is_worker", default=False)


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _grant_latest_wish() -> None:
    for library, count in zip(_libraries(), _users_counts, strict=True):
        library.set_num_threads(count if not _wishes or _wishes[-1] else 1)
        if hasattr(library, "clear_controlling_thread"):  # or threadpoolctl would ignore every other thread
            library.clear_controlling_thread()


@contextmanager
def blas_threads_for(rows: int) -> Iterator[None]:
    """Give BLAS one thread for square matrices of few `rows`, and otherwise as many as the user allows it."""
    wish = rows >= THREADED_FACTORISATION and not _is_worker.get()
    with _lock:
        if not _wishes:
            _users_counts[:] = [library.num_threads for library in _libraries()]
        _wishes.append(wish)
        _grant_latest_wish()
    try:
        yield
    finally:
        with _lock:
            del _wishes[len(_wishes) - 1 - _wishes[::-1].index(wish)]
            _grant_latest_wish()


def thread_count() -> int:
    """As many as BLAS may have, which follows `OMP_NUM_THREADS` and the cores that this process may use."""
    with _lock:
        counts = _users_counts if _wishes else [library.num_threads for library in _libraries()]
        return min([MOST_THREADS, *counts])


def in_threads(
    work: Callable[[Piece], Result], pieces: Iterable[Piece], count: int | None = None
) -> Generator[Result, None, None]:
    """Each piece's result, in order, from `count` threads that run only a little ahead of the reader.

    By default there are `thread_count()`. While several run, BLAS has one thread.
    """
    count = count or thread_count()
    if count == 1:
        yield from map(work, pieces)
        return
    pool, running = ThreadPoolExecutor(count), deque[Future[Result]]()
    device = jax.default_device.value  # which a new thread would not inherit

    def as_worker(piece: Piece) -> Result:
        _is_worker.set(True)
        with jax.default_device(device):
            return work(piece)

    try:
        with blas_threads_for(rows=0):
            for piece in pieces:
                running.append(pool.submit(contextvars.copy_context().run, as_worker, piece))
                if len(running) > count:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
    finally:  # after an error or an interrupt, no further piece is started
        pool.shutdown(wait=False, cancel_futures=True)
