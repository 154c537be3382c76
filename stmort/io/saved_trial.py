"""Trying out a fit from a file that has no checksum, so that a wrong manifest shows when it is opened."""

from contextlib import suppress
from functools import partial
from typing import Any

import jax
import numpy as np

from stmort.errors import StmortError
from stmort.models.base import Fit

HORIZON = 2  # arrays of one year would broadcast against any shape


def try_out(fit: Any) -> None:
    """Raise what using the fit would raise. Its own refusals, as of future years, are no damage."""
    repr(fit)
    with suppress(StmortError):
        fit.to_frame()
    if isinstance(fit, Fit):
        fit.to_dict()
        fit._repr_html_()
        if fit.converged:
            with suppress(StmortError):
                _check_path(fit)


def _check_path(fit: Fit) -> None:
    """A path in JAX is only traced, and not compiled."""
    process, panel = fit.process(HORIZON), fit.panel
    path = partial(process.path, *process.options)
    if process.on_host:
        drawn = next(iter(path(process.state, 1, 0)))[0]
    else:
        drawn = jax.eval_shape(path, process.state, jax.random.key(0))
    shape = (len(panel.locations), len(panel.ages), len(panel.years) + HORIZON)
    if drawn.shape != shape or (process.centre is not None and np.shape(process.centre) != shape):
        raise ValueError("its estimates do not match its data")
