import jax
import numpy as np
import pytest
import scipy.special

from stmort.engine.noise import RUN, RUNS, SINGLE_FROM, standard_normals


@pytest.mark.parametrize(("seed", "count"), [(0, 5), (2**63 - 1, 5), (7, RUNS * RUN + 3)])
def test_the_numbers_are_jaxs_own(seed, count):
    keys = [jax.random.fold_in(jax.random.key(seed), draw) for draw in (3, 4)]
    expected = [jax.random.normal(key, (count,)) for key in keys]
    np.testing.assert_allclose(standard_normals(seed, range(3, 5), count), expected, atol=1e-9)


def test_a_large_panel_has_the_same_numbers_in_single_precision():
    double, single = (standard_normals(3, range(2), 100_000, cells) for cells in (0, SINGLE_FROM))
    assert single.dtype == np.float32
    np.testing.assert_allclose(
        scipy.special.ndtr(single.astype(float)), scipy.special.ndtr(double), atol=3e-7
    )


def test_a_draw_does_not_depend_on_those_made_with_it():
    together = standard_normals(1, range(40), 1000)
    np.testing.assert_array_equal(standard_normals(1, range(37, 38), 900)[0], together[37, :900])
