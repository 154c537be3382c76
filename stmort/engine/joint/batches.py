"""Many like tasks, such as fits to simulated data, whose evaluations go to the device together.

A task is plain code that calls `evaluate`. On a CPU the tasks run one after another: a batch would take as
long as its members, and must be compiled too. On a GPU a launch costs more than its arithmetic. There each
task has a thread, which waits in `evaluate` until all have asked, and one launch answers them all.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextvars import ContextVar
from itertools import islice
from typing import TypeVar

from jax.typing import ArrayLike

from stmort.engine.devices import uses_numpy
from stmort.engine.joint.marginal import MOST_TURNS, Arguments, Evaluated, Marginal
from stmort.engine.threads import in_threads
from stmort_kernels.cholesky import Factor

Item = TypeVar("Item")
Result = TypeVar("Result")

MOST_TOGETHER = 16  # tasks. The batch's program grows with them, and all wait for the slowest
MOST_NUMBERS = 2**27  # in the work of a batch: a gigabyte


class _Batch:
    """The evaluations that some running tasks wait for."""

    def __init__(self, marginal: Marginal, size: int, running: int) -> None:
        self.marginal, self._size, self._running = marginal, size, running
        self._waiting: list[tuple[Arguments, Future[Evaluated]]] = []
        self._lock = threading.Lock()

    def evaluate(self, arguments: Arguments) -> Evaluated:
        answer = Future[Evaluated]()
        with self._lock:
            self._waiting.append((arguments, answer))
            self._launch_if_all_wait()
        return answer.result()

    def leave(self) -> None:
        with self._lock:
            self._running -= 1
            self._launch_if_all_wait()

    def _launch_if_all_wait(self) -> None:
        if not self._waiting or len(self._waiting) < self._running:
            return
        (asked, answers), self._waiting = zip(*self._waiting, strict=True), []
        padded = [*asked, *[asked[0]] * (self._size - len(asked))]  # so that one program serves
        try:
            for answer, found in zip(answers, self.marginal.evaluate_together(padded), strict=False):
                answer.set_result(found)
        except Exception as error:
            for answer in answers:
                answer.set_exception(error)


_batch = ContextVar[_Batch | None]("batch", default=None)


def evaluate(
    marginal: Marginal,
    fixed: ArrayLike,
    guess: ArrayLike,
    factor: Factor | None = None,
    most_turns: int = MOST_TURNS,
) -> Evaluated:
    """`marginal.evaluate`, in the batch of the task that calls it, if there is one for that program."""
    batch = _batch.get()
    if batch is None or batch.marginal.solver is not marginal.solver:
        return marginal.evaluate(fixed, guess, factor, most_turns)
    return batch.evaluate(marginal.arguments(fixed, guess, factor, most_turns))


def run_all(
    task: Callable[[Item], Result], items: Iterable[Item], count: int, marginal: Marginal
) -> Iterator[Result]:
    """The result of `task` for each of `count` items, in order. Items are made on the caller's thread."""
    size = min(MOST_TOGETHER, int(MOST_NUMBERS / (1 + marginal.solver.work)))
    if uses_numpy() or not 1 < size <= count:
        yield from map(task, items)
        return

    def in_batch(work: tuple[_Batch, Item]) -> Result:
        batch, item = work
        token = _batch.set(batch)
        try:
            return task(item)
        finally:
            _batch.reset(token)
            batch.leave()

    supply = iter(items)
    while some := list(islice(supply, size)):
        batch = _Batch(marginal, size, len(some))
        yield from in_threads(in_batch, [(batch, item) for item in some], len(some))
