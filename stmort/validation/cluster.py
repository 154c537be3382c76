"""Running folds on a Dask cluster."""

import logging
from collections.abc import Generator
from contextlib import nullcontext
from typing import Any

from stmort.errors import ModelError
from stmort.validation.folds import Fold, Outcome, run_fold

log = logging.getLogger("stmort")


def run_on_cluster(folds: list[Fold], cluster: Any) -> Generator[tuple[Fold, Outcome], None, None]:
    """Yield folds as they finish. `cluster` is an address, a cluster, or a client, which stays open.

    Each task carries its own data rather than scattering them, so Dask can rerun it when a worker is lost.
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
            for fold in folds:
                try:
                    pending[client.submit(run_fold, fold, pure=False)] = fold
                except TypeError as error:
                    yield (
                        fold,
                        Outcome(error=f"The model cannot be sent to a worker: {error.__cause__ or error}"),
                    )
            for future in distributed.as_completed(list(pending), loop=client.loop):
                try:
                    outcome = future.result()
                except Exception as error:  # the fold killed one worker after another, or was cancelled
                    outcome = Outcome.of_failure(error)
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
