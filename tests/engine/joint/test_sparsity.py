"""Traced patterns against the Hessians that JAX computes, and colourings against the matrices they read."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax import lax
from jax.scipy.stats import multivariate_normal, norm
from scipy import sparse

from stmort.engine.joint.contraction import traced_pattern
from stmort.engine.joint.matrices import multiply
from stmort.engine.joint.sparsity.colouring import star_colouring

N = 12
INDEX = np.array([3, 3, 0, 7, 11, 5, 1, 7])
BAND = np.eye(N) - np.eye(N, k=2) / 2
COVARIANCE = 0.5 + np.eye(3)


def scanned(u, reverse=False):
    def turn(carry, now):
        before, total = carry
        return (now, total + (now - jnp.sin(before)) ** 2), None

    return lax.scan(turn, (u[0], jnp.zeros(())), u, reverse=reverse)[0][1]


def two_back(u):
    return lax.scan(lambda c, x: ((c[1], x), jnp.exp(x * c[0])), (u[0], u[1]), u[2:])[1].sum()


def nested(u):
    return lax.scan(lambda total, row: (total + scanned(row), None), jnp.zeros(()), u.reshape(3, 4))[0]


EXACT = {
    "chain": lambda u: norm.logpdf(u[1:], jnp.tanh(u[:-1])).sum(),
    "lattice": lambda u: sum(jnp.sum(jnp.diff(u.reshape(3, 4), axis=axis) ** 2) for axis in (0, 1)),
    "look-ups": lambda u: jnp.exp(u[INDEX] + u[INDEX[::-1]]).sum(),
    "segments": lambda u: jnp.sum(jax.ops.segment_sum(u[:8], INDEX, N) ** 2),
    "set": lambda u: jnp.sum(jnp.diff(u.at[np.array([2, 5])].set(u[9:11])) ** 2),
    "roll and pad": lambda u: jnp.sum(jnp.roll(u, 3) * jnp.pad(u[::-1][:6], 3)),
    "dense matrix with zeros": lambda u: u @ BAND @ u,
    "sparse matrix": lambda u: jnp.exp(multiply(sparse.csr_array(BAND), u)).sum(),
    "multivariate normal": lambda u: jax.vmap(multivariate_normal.logpdf, (0, None, None))(
        u.reshape(4, 3), jnp.zeros(3), COVARIANCE
    ).sum(),
    "solve": lambda u: jnp.sum(jnp.linalg.solve(COVARIANCE, u.reshape(3, 4)) ** 2),
    "softmax": lambda u: jax.nn.logsumexp(u.reshape(4, 3), axis=1).sum(),
    "where": lambda u: jnp.sum(jnp.where(np.arange(N) % 2 == 0, u, jnp.roll(u, 2)) * u),
    "cumsum": lambda u: jnp.exp(jnp.cumsum(u.reshape(3, 4), axis=1)).sum(),
    "custom derivative": lambda u: jax.nn.softplus(jnp.diff(u)).sum(),
    "scan": scanned,
    "scan backwards": lambda u: scanned(u, reverse=True),
    "scan of second order": two_back,
    "scan in a scan": nested,
    "fori_loop": lambda u: lax.fori_loop(
        1, N, lambda i, total: total + (u[i] - u[i - 1]) ** 2, jnp.zeros(())
    ),
    "recursion": lambda u: jnp.sum(
        lax.scan(lambda c, x: (jnp.tanh(c + x),) * 2, u[:3], u[3:].reshape(3, 3))[1]
    ),
}
SAFE = {
    "cond": lambda u: lax.cond(u[0] > 0, lambda: u[1] * u[2], lambda: u[3] * u[4]),
    "sort": lambda u: jnp.sum(jnp.diff(jnp.sort(u.reshape(3, 4))) ** 2),
    "index from the effects": lambda u: u[jnp.argmax(u[:4])] * u[9],
    "small determinants": lambda u: jnp.linalg.slogdet(u.reshape(3, 2, 2))[1].sum(),
    "no rule": lambda u: jnp.sum(jnp.convolve(u[:6], jnp.ones(2)) ** 2),
    "product": lambda u: u.reshape(4, 3).prod(axis=1).sum() + jnp.cumprod(u[:4]).sum(),
}


@pytest.mark.parametrize("name", EXACT | SAFE)
def test_a_traced_pattern_holds_the_hessian(name):
    function, point = (EXACT | SAFE)[name], np.random.default_rng(0).normal(size=N)
    true, traced = (
        np.asarray(jax.jit(jax.hessian(function))(point)) != 0,
        traced_pattern(function, point).toarray(),
    )
    assert (traced >= true).all()
    assert traced.mean() < 0.6
    if name in EXACT:
        np.testing.assert_array_equal(np.tril(traced, -1), np.tril(true, -1))


@given(st.integers(0, 10_000), st.integers(1, 60), st.integers(0, 3))
def test_every_entry_is_read_from_the_coloured_products(seed, size, n_shared):
    rng = np.random.default_rng(seed)
    linked = (rng.random((size, size)) < rng.uniform(0, 0.15)) | (np.arange(size) < n_shared)
    matrix = linked * rng.normal(size=linked.shape)
    matrix += matrix.T
    colours, rows, columns = star_colouring(sparse.csr_array(matrix != 0))
    products, read = matrix @ (colours[:, None] == np.arange(size)), np.zeros_like(matrix)
    read[rows, columns] = read[columns, rows] = products[rows, colours[columns]]
    np.testing.assert_array_equal(read, matrix)


def test_a_chain_takes_three_colours_and_a_shared_effect_one_more():
    chain = sparse.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(500, 500), format="lil")
    assert star_colouring(sparse.csr_array(chain, dtype=bool)).n_colours == 3
    chain[0], chain[:, 0] = 1, 1
    assert star_colouring(sparse.csr_array(chain, dtype=bool)).n_colours == 4
