"""Mortality laws on true ages, as `f(age, *, named parameters)`.

Each law is written once, in the form that defines it: as a hazard (`hazards`), as a cumulative hazard
(`cumulative`), or through the probability of dying within a year of age (`annual`). The names here are log
rates, for use in a linear predictor.
"""

from collections.abc import Callable
from functools import wraps

import jax
import jax.numpy as jnp
from jax import Array

from stmort_kernels.laws import annual, hazards


def _logged(hazard: Callable[..., Array]) -> Callable[..., Array]:
    @wraps(hazard, assigned=("__name__", "__qualname__", "__doc__"))
    def log_hazard(age: Array, **parameters: Array) -> Array:
        return jnp.log(hazard(age, **parameters))

    return log_hazard


gompertz = _logged(hazards.gompertz)
makeham = _logged(hazards.makeham)
kannisto = _logged(hazards.kannisto)
siler = _logged(hazards.siler)
rogers_planck = _logged(hazards.rogers_planck)
heligman_pollard = _logged(annual.heligman_pollard)


def modified_siler(
    age: Array, *, n0: Array, decay: Array, c: Array, m: Array, b: Array, kappa: Array
) -> Array:
    """Marquez's log rate: `n0 exp(-decay age) + c` in childhood, turning at `kappa` into `m age + b`."""
    adult = jax.nn.sigmoid(age - kappa)
    return (n0 * jnp.exp(-decay * age) + c) * (1 - adult) + adult * (m * age + b)
