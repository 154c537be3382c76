"""A Hessian's pattern from one product for each column, where tracing has failed to give a sparse one."""

import logging
import time
from collections.abc import Callable

import numpy as np

from stmort._core.progress import progress
from stmort.engine.joint.sparsity.flow import MOST_ENTRIES, Pattern, links

log = logging.getLogger("stmort")

DENSE = 0.4  # share of non-zero entries from which a Hessian is treated as full
BATCH = 32  # columns probed together


def probe(nonzero: Callable[[np.ndarray], np.ndarray], size: int, reason: str) -> Pattern | None:
    """The pattern, or None if a sample shows it to be dense. `nonzero(columns)` marks each one's entries."""
    order = np.random.default_rng(0).permutation(size)
    batches = np.resize(order, (-(-size // BATCH), BATCH))
    if nonzero(batches[0]).mean() > min(DENSE, MOST_ENTRIES / size**2):
        return None
    began = time.perf_counter()
    nonzero(batches[0])
    log.warning(
        "The pattern of the random effects' Hessian could not be traced: %s. It is found from %s products "
        "with the Hessian instead, which will take about %s s, once. The fit itself is as fast.",
        reason,
        f"{size:,}",
        f"{max((time.perf_counter() - began) * len(batches), 1):,.0f}",
    )
    pairs = []
    with progress("Probing the Hessian", len(batches)) as advance:
        for columns in batches:
            within, rows = np.nonzero(nonzero(columns))
            pairs.append(np.stack([rows, columns[within]]))
            advance(1)
    rows, columns = np.hstack(pairs)
    return links(np.r_[rows, columns], np.r_[columns, rows], (size, size))
