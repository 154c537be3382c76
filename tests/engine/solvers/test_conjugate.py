import jax
import jax.numpy as jnp
import numpy as np
import pytest

from stmort.engine.latent.effects import Prior
from stmort.engine.solvers.base import add_effects
from stmort.engine.solvers.conjugate import solve
from stmort.engine.solvers.spectral import separable_system

SHAPE = 8, 10, 12


@jax.jit
def solved(weight, rhs):
    """With K = I, and unit weights in the preconditioner."""
    prior = Prior(*map(jnp.eye, SHAPE), None, None)
    return solve(separable_system(prior, tuple(map(jnp.ones, SHAPE))), weight, rhs, 1e-10, exact=False)


@pytest.mark.parametrize(("largest_weight", "reachable"), [(1e2, True), (1e14, False)])
def test_a_solve_is_right_or_not_a_number(largest_weight, reachable):
    weight = np.geomspace(1, largest_weight, np.prod(SHAPE)).reshape(SHAPE)
    rhs = np.random.default_rng(0).normal(size=SHAPE)
    for found in solved(weight, rhs):
        np.testing.assert_allclose(found, rhs / (1 + weight) if reachable else np.nan, atol=1e-8)


@pytest.mark.parametrize(("weight", "logdet"), [(3.0, np.log(4.0)), (-0.5, np.log(0.5)), (-3.0, np.nan)])
def test_a_negative_determinant_has_no_logarithm(weight, logdet):
    update, _ = add_effects(jnp.zeros_like, jnp.full((1, 1, 1), weight), jnp.ones((1, 1, 1, 1)), jnp.eye(1))
    np.testing.assert_allclose(update.logdet, logdet)
