import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from stmort import ModelError, Normal, Parameter
from stmort.engine.parameters import Space

KINDS = Space.of(
    {
        "free": Parameter(-3.0),
        "above": Parameter(2.0, lower=1),
        "below": Parameter(2.0, upper=5),
        "between": Parameter(0.5, -1, 3),
    }
)


def natural(vector):
    return jnp.stack(list(KINDS.unpack(vector).values()))


@jax.jit
def by_autodiff(vector):
    slope = jax.grad(lambda vector: natural(vector).sum())
    return natural(vector), *jax.jvp(slope, (vector,), (jnp.ones(4),))


def test_the_working_scales_are_identity_log_and_logit():
    np.testing.assert_allclose(KINDS.pack(), [-3, 0, np.log(3), special.logit(1.5 / 4)])


@given(st.lists(st.floats(-12, 12), min_size=4, max_size=4))
def test_host_and_device_transforms_agree_and_pack_inverts_them(vector):
    values, slope, curvature_ratio = KINDS.transform(np.array(vector))
    np.testing.assert_allclose(
        [values, slope, slope * curvature_ratio], by_autodiff(np.array(vector)), atol=1e-13
    )
    np.testing.assert_allclose(KINDS.pack(dict(zip(KINDS.names, values, strict=True))), vector, atol=1e-9)


@pytest.mark.parametrize(("parameter", "side"), [(Parameter(0.5, 0, 1), -1), (Parameter(-0.5, -1, 0), 1)])
def test_no_digit_is_lost_near_either_bound(parameter, side):
    value, slope, _ = Space.of({"share": parameter}).transform(np.array([side * 60.0]))
    np.testing.assert_allclose([-side * value, slope], np.exp(-60.0), rtol=1e-14)


@pytest.mark.filterwarnings("error")
def test_a_step_too_far_ends_at_a_bound_or_at_infinity():
    np.testing.assert_array_equal(KINDS.transform(np.full(4, 1e4))[0], [1e4, np.inf, -np.inf, 3])
    np.testing.assert_array_equal(KINDS.transform(np.full(4, -1e4))[0], [-1e4, 1, 5, -1])


def test_arrays_are_laid_out_row_by_row_under_their_labels():
    space = Space.of({"beta": Parameter(0.0), "sd": Parameter(1.0, 0)}, {"beta": (2, 2)})
    vector = space.pack({"beta": [[1, 2], [3, 4]]})
    expected = {"beta[0,0]": 1, "beta[0,1]": 2, "beta[1,0]": 3, "beta[1,1]": 4, "sd": 0}
    assert dict(zip(space.labels, vector, strict=True)) == expected
    assert [entry.n_bounds for entry in space.entries] == [0, 0, 0, 0, 1]
    assert {name: part.tolist() for name, part in space.split(vector).items()} == {
        "beta": [[1, 2], [3, 4]],
        "sd": 0,
    }


def test_a_space_may_be_empty():
    space = Space.of({})
    assert space.split(space.pack()) == {}
    assert [part.shape for part in (*space.transform(space.pack()), *space.prior())] == 5 * [(0,)]


def test_priors_are_on_the_working_scale():
    space = Space.of({"sd": Parameter(1.0, 0, prior=Normal(0.01, 2)), "beta": Parameter(7.0)})
    np.testing.assert_allclose(space.prior(), [[np.log(0.01), 0], [0.25, 0]])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Parameter(0.0, 0), "start, 0, must lie strictly between its bounds, 0 and inf"),
        (lambda: Parameter(math.nan), "start, nan"),
        (lambda: Parameter(0.5, 1, 0), "bounds, 1 and 0"),
        (lambda: Parameter(0.5, 0, 1, Normal(2, 1)), "prior median, 2"),
        (lambda: Parameter(0.5, prior=(0, 1)), r"stmort.Normal\(median, sd\)"),
        (lambda: Normal(0, 0), "positive sd"),
        (lambda: Normal(math.inf, 1), "finite median"),
    ],
)
def test_impossible_parameters_and_priors_are_refused(build, message):
    with pytest.raises(ModelError, match=message):
        build()
