import numpy as np
import pytest

from stmort.engine.latent.effects import Field
from stmort.engine.latent.prior import Prior
from stmort.engine.latent.solvers.base import add_effects
from stmort.engine.latent.solvers.conjugate import RECORDED_STEPS, solve
from stmort.engine.latent.solvers.iterative import Iterative
from stmort.engine.latent.solvers.spectral import separable_system
from stmort_kernels.precisions import Symmetric

SHAPE = 20, 20, 20
PRIOR = Prior(
    Field(Symmetric(np.ones(20), np.zeros((0, 2), int), np.zeros(0)), np.eye(20), np.eye(20)), {}, None
)
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def solved(weight, rhs):
    """With K = I, and unit weights in the preconditioner."""
    return solve(separable_system(PRIOR, tuple(map(np.ones, SHAPE))), weight, rhs[None], 1e-10)[:2]


@pytest.mark.parametrize(("largest_weight", "reachable"), [(1e2, True), (2e4, True), (1e14, False)])
def test_a_solve_is_right_or_not_a_number(largest_weight, reachable):
    weight = np.geomspace(1, largest_weight, np.prod(SHAPE)).reshape(SHAPE)
    rhs = np.random.default_rng(0).normal(size=SHAPE)
    for found in solved(weight, rhs):
        np.testing.assert_allclose(found[0], rhs / (1 + weight) if reachable else np.nan, atol=1e-7)


@pytest.mark.parametrize(("weight", "logdet"), [(3.0, np.log(4.0)), (-0.5, np.log(0.5)), (-3.0, np.nan)])
def test_a_negative_determinant_has_no_logarithm(weight, logdet):
    update, _ = add_effects(np.zeros_like, np.full((1, 1, 1), weight), np.ones((1, 1, 1, 1)), np.eye(1))
    np.testing.assert_allclose(update.logdet, logdet)


def test_the_iterative_determinant_survives_a_solve_longer_than_its_record():
    weight = np.geomspace(1e-2, 3e4, np.prod(SHAPE)).reshape(SHAPE)

    def curvature(weight):
        system = separable_system(PRIOR, (np.full(20, 3e4), np.ones(20), np.ones(20)))
        steps = solve(system, weight, np.ones((1, *SHAPE)), 1e-2)[2].steps
        return Iterative(2).curvature(PRIOR, system, weight, Iterative(2).probe_signs(SHAPE)), steps

    found, steps = curvature(weight)
    assert steps > RECORDED_STEPS
    assert float(found.logdet) == pytest.approx(np.log1p(weight).sum(), rel=0.02)
