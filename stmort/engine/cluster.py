"""Running independent tasks on a Dask cluster."""

import logging
from collections.abc import Callable, Generator, Sequence
from contextlib import nullcontext
from typing import Any, TypeVar

from stmort.errors import ModelError

log = logging.getLogger("stmort")

Task = TypeVar("Task")
Result = TypeVar("Result")


def on_cluster(
    work: Callable[[Task], Result], tasks: Sequence[Task], cluster: Any
) -> Generator[tuple[int, Result | Exception], None, None]:
    """Yield each task's position with its result or its error, as they finish.

    `cluster` is an address, a cluster, or a client, which stays open. Each task carries its own data rather
    than scattering them, so Dask can rerun it when a worker is lost.
    """
    try:
        import distributed
    except ImportError:
        raise ModelError("Running on a cluster needs Dask: install stmort's `dask` extra.") from None

    with nullcontext(cluster) if isinstance(cluster, distributed.Client) else _connect(cluster) as client:
        if not client.nthreads():
            log.info("The cluster has no workers yet: waiting for some.")
        pending = {}
        try:
            for position, task in enumerate(tasks):
                try:
                    pending[client.submit(work, task, pure=False)] = position
                except TypeError as error:
                    yield (
                        position,
                        ModelError(f"The model cannot be sent to a worker: {error.__cause__ or error}"),
                    )
            for future in distributed.as_completed(list(pending), loop=client.loop):
                try:
                    outcome = future.result()
                except Exception as error:  # its own, or it killed one worker after another, or was cancelled
                    outcome = error
                yield pending.pop(future), outcome
        finally:
            if pending:
                client.cancel(list(pending))


def _connect(address: Any) -> Any:
    from distributed import Client

    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ModelError(f"No Dask scheduler answers at {address!r}: {error}") from error
