import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from stmort.engine.newton import find_mode

COUNTS = np.array([0.0, 3, 500])


@jax.jit
def poisson_mode(start, stretch, offset, max_steps):
    """The mode of Poisson log means under a standard normal prior, by Newton steps times `stretch`."""

    def objective(point):
        return offset + jnp.sum(jnp.exp(point["u"]) - COUNTS * point["u"] + point["u"] ** 2 / 2)

    def direction(point):
        gradient = jax.grad(objective)(point)["u"]
        step = -stretch * gradient / (jnp.exp(point["u"]) + 1)
        return {"u": step}, -gradient @ step

    return find_mode(objective, direction, {"u": jnp.full(3, start)}, max_steps=max_steps)


def search(start, stretch=1.0, offset=0.0, max_steps=100):
    return poisson_mode(start, stretch, offset, max_steps)


@pytest.mark.parametrize(
    "options",
    [{"start": 0.0}, {"start": -600.0}, {"start": 30.0}, {"start": 0.0, "offset": 1e15}],
    ids=["near", "far below", "far above", "gains hidden by rounding"],
)
def test_the_mode_is_found(options):
    mode = search(**options)
    assert mode.converged
    np.testing.assert_allclose(mode.point["u"], COUNTS - special.wrightomega(COUNTS), atol=1e-8)


def test_steps_that_overflow_are_halved():
    first = search(0.0, stretch=8.0, max_steps=1)
    assert 0 < first.point["u"][2] < 10
    assert (first.steps, first.converged) == (1, False)


@pytest.mark.parametrize("stretch", [np.nan, -1.0], ids=["no direction", "uphill"])
def test_a_search_that_cannot_descend_fails_where_it_stood(stretch):
    mode = search(1.0, stretch=stretch)
    assert (mode.steps, mode.converged) == (1, False)
    np.testing.assert_array_equal(mode.point["u"], 1)
