import jax
import jax.numpy as jnp
import numpy as np
import pytest

from stmort.engine.latent.effects import Prior
from stmort.engine.latent.solvers.base import add_effects
from stmort.engine.latent.solvers.conjugate import RECORDED_STEPS, conjugate_gradients, solve
from stmort.engine.latent.solvers.iterative import Iterative
from stmort.engine.latent.solvers.spectral import separable_system

SHAPE = 20, 20, 20


@jax.jit
def solved(weight, rhs):
    """With K = I, and unit weights in the preconditioner."""
    prior = Prior(*map(jnp.eye, SHAPE), None, None)
    return solve(separable_system(prior, tuple(map(jnp.ones, SHAPE))), weight, rhs, 1e-10, exact=False)


@pytest.mark.parametrize(("largest_weight", "reachable"), [(1e2, True), (2e4, True), (1e14, False)])
def test_a_solve_is_right_or_not_a_number(largest_weight, reachable):
    weight = np.geomspace(1, largest_weight, np.prod(SHAPE)).reshape(SHAPE)
    rhs = np.random.default_rng(0).normal(size=SHAPE)
    for found in solved(weight, rhs):
        np.testing.assert_allclose(found, rhs / (1 + weight) if reachable else np.nan, atol=1e-7)


@pytest.mark.parametrize(("weight", "logdet"), [(3.0, np.log(4.0)), (-0.5, np.log(0.5)), (-3.0, np.nan)])
def test_a_negative_determinant_has_no_logarithm(weight, logdet):
    update, _ = add_effects(jnp.zeros_like, jnp.full((1, 1, 1), weight), jnp.ones((1, 1, 1, 1)), jnp.eye(1))
    np.testing.assert_allclose(update.logdet, logdet)


def test_the_iterative_determinant_survives_a_solve_longer_than_its_record():
    prior = Prior(*map(jnp.eye, SHAPE), None, None)
    weight = np.geomspace(1e-2, 3e4, np.prod(SHAPE)).reshape(SHAPE)

    @jax.jit
    def curvature(weight):
        system = separable_system(prior, (jnp.full(20, 3e4), jnp.ones(20), jnp.ones(20)))
        steps = conjugate_gradients(system, weight, jnp.ones(SHAPE), 1e-2).steps
        return Iterative(2).curvature(prior, system, weight), steps

    found, steps = curvature(weight)
    assert steps > RECORDED_STEPS
    assert float(found.logdet) == pytest.approx(np.log1p(weight).sum(), rel=0.02)
