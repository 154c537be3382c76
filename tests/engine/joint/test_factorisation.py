"""The sparse Cholesky factor against NumPy's dense algebra, and its fill against SuperLU's."""

import jax
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from stmort.engine.joint.factorisation import elimination
from stmort.engine.joint.factorisation.schedule import Schedule
from stmort_kernels import cholesky as kernels
from tests.engine.joint.graphs import GRAPHS, pairs


def definite(first, second, size, rng):
    links = sparse.coo_array((rng.normal(size=len(first)), (first, second)), shape=(size, size))
    return sparse.csr_array(links + links.T + sparse.diags_array(abs(links + links.T).sum(axis=0) + 0.1))


@pytest.mark.parametrize("kind", GRAPHS)
def test_the_algebra_equals_the_dense_one(kind, monkeypatch):
    # With these, a small matrix takes the paths of a large one.
    monkeypatch.setattr(elimination, "PER_STAGE", 2e4)
    monkeypatch.setattr(kernels, "SMALL_CORNER", 8)
    monkeypatch.setattr(kernels, "LARGE_CORNER", 20)
    rng, size = np.random.default_rng(1), 150
    matrix = definite(*pairs(kind, size, rng), size, rng)
    algebra, vector, dense = Schedule.build(matrix).algebra(), rng.normal(size=size), matrix.toarray()
    rows, columns = np.hstack([np.diag_indices(size), algebra.edges])

    @jax.jit
    def everything(algebra, values):
        factor = algebra.factorise(values)
        white = algebra.whiten(factor, vector)
        return factor.pivots, white, algebra.colour(factor, white), algebra.inverse(factor)

    pivots, white, solved, inverse = map(np.asarray, everything(algebra, dense[rows, columns]))
    assert len(algebra.stages) > 1
    assert 2 * np.log(pivots).sum() == pytest.approx(np.linalg.slogdet(dense)[1], abs=1e-10)
    assert white @ white == pytest.approx(vector @ solved, rel=1e-12)
    np.testing.assert_allclose(solved, np.linalg.solve(dense, vector), atol=1e-11)
    np.testing.assert_allclose(inverse, np.linalg.inv(dense)[rows, columns], atol=1e-12)
    assert np.isnan(everything(algebra, -dense[rows, columns])[0]).any()


@pytest.mark.parametrize("kind", GRAPHS)
def test_the_fill_is_near_that_of_minimum_degree_in_few_stages(kind):
    rng, size = np.random.default_rng(2), 3000
    matrix = definite(*pairs(kind, size, rng), size, rng)
    schedule = Schedule.build(matrix)
    rival = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    assert schedule.fill < 3 * rival.L.nnz + 20 * size
    assert len(schedule.stages) < 16
