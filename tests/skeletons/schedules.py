"""A schedule of rates with childhood, a hump and senescence, and a skeleton's effect on it."""

import jax
import numpy as np

from stmort import Ages, Panel
from stmort.engine.settings import extract_parameters, insert_values
from stmort.terms.base import Axes
from stmort.terms.starting_values import StartingValues

STARTS = np.r_[0, 1, 5:86:5]
AGES = Ages(STARTS, np.r_[STARTS[1:], np.inf])
X = AGES.midpoints
LOG_RATES = np.log(0.012 * np.exp(-1.4 * X) + 1e-4 + 7e-4 * np.exp(-((X - 23) ** 2) / 60) + 4e-5 * 1.095**X)


def starting_values(log_rates=LOG_RATES, ages=AGES):
    deaths = np.tile(1e8 * np.exp(log_rates)[:, None], (1, 1, 3))
    labels = {"locations": ["North"], "ages": ages, "years": range(2000, 2003)}
    return StartingValues.of(Panel.from_arrays(deaths, np.full(deaths.shape, 1e8), **labels))


def effect_of(skeleton, initial):
    """The resolved skeleton's parameters, and its effect as a function of their values."""
    resolved, years = skeleton.resolve(initial), initial.panel.years
    (lifted, parameters), inputs = (
        extract_parameters(resolved),
        (Axes.of(initial.panel, years), resolved.inputs(initial, years)),
    )
    effect = jax.jit(lambda values, inputs: insert_values(lifted, values).effect(*inputs))
    return parameters, lambda values=(): jax.device_get(effect(np.array(values, dtype=float), inputs))
