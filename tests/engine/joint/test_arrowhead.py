import jax
import jax.numpy as jnp
import numpy as np
import pytest

from stmort.engine.joint import arrowhead
from stmort.engine.joint.arrowhead import Pattern
from stmort.engine.joint.tracing import outermost

RAGGED = Pattern(9, np.array([[4, 0, 7], [2, 9, 9], [8, 5, 9]]), np.array([1, 3, 6]))


def matrix_with(pattern):
    allowed = np.zeros((10, 10), dtype=bool)
    allowed[pattern.members[:, :, None], pattern.members[:, None, :]] = True
    allowed[pattern.shared], allowed[:, pattern.shared] = True, True
    noise = np.random.default_rng(0).uniform(-1, 1, (9, 9))
    return (noise + noise.T) * allowed[:9, :9] + 9 * np.eye(9)


@pytest.mark.parametrize("pattern", [RAGGED, Pattern.dense(9)], ids=["ragged", "dense"])
def test_algebra_agrees_with_numpy_when_products_go_in_batches(pattern):
    @outermost
    def algebra(matrix):
        def half_logdet(scale):
            hessian, fits = pattern.assemble(lambda v: scale * matrix @ v, arrowhead.BATCH_BYTES // 16)
            factor, definite = hessian.cholesky()
            return jnp.log(factor.diagonal()).sum(), (factor, fits & definite)

        (value, (factor, sound)), slope = jax.value_and_grad(half_logdet, has_aux=True)(1.0)
        inverse, root = (jax.vmap(f, (None, 0))(factor, jnp.eye(9)) for f in (pattern.solve, pattern.colour))
        return value, slope, sound, inverse, root.T @ root, pattern.variances(factor)

    matrix = matrix_with(pattern)
    inverse = np.linalg.inv(matrix)
    expected = np.linalg.slogdet(matrix)[1] / 2, 4.5, True, inverse, inverse, np.diag(inverse)
    for found, wanted in zip(algebra(matrix), expected, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-13)

    matrix[0, 2] = matrix[2, 0] = 1e-4
    assert algebra(matrix)[2] == (pattern.solver == "dense")
