"""Sparse priors against dense normal densities."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, sparse, stats

import stmort
from stmort.densities import BYM2, GMRF, ICAR, SPDE

RNG = np.random.default_rng(0)
STEPS = np.diff(np.eye(9), axis=0)
C, G1, X = np.diag(RNG.uniform(1, 2, 9)), STEPS.T @ STEPS, RNG.normal(size=(9, 2))

# A ring of five with a chord, a pair, and an island, in no order.
PARTS = [[0, 2, 3, 5, 7], [1, 6], [4]]
ADJACENT = np.zeros((8, 8))
ADJACENT[[0, 2, 3, 5, 7, 0, 1], [2, 3, 5, 7, 0, 3, 6]] = 1
ADJACENT += ADJACENT.T


def test_the_spde_density_and_two_derivatives_equal_the_dense_ones():
    field = SPDE(sparse.csr_matrix(C), G1)

    def dense(kappa):
        root = kappa**2 * C + G1
        precision = 0.7**2 * root @ np.linalg.inv(C) @ root
        return jnp.vdot(X, precision @ X) / 2 - jnp.linalg.slogdet(precision / (2 * np.pi))[1]

    ours, theirs = (
        jax.jit(lambda kappa, f=f: jax.jvp(jax.value_and_grad(f), (kappa,), (1.0,)))(0.6)
        for f in (lambda kappa: field.nll(X, kappa, 0.7), dense)
    )
    np.testing.assert_allclose(ours, theirs, rtol=1e-10)


def test_a_precision_is_given_by_weights_or_entries_and_must_be_definite():
    field, precision = GMRF(C, G1), 2 * C + 3 * G1
    expected = -stats.multivariate_normal(cov=np.linalg.inv(precision)).logpdf(X[:, 0])
    by_weights = jax.jit(field.nll)
    assert by_weights(X[:, 0], [2.0, 3.0]) == pytest.approx(expected)
    assert jax.jit(field.nll_of_entries)(X[:, 0], precision[field.rows, field.columns]) == pytest.approx(
        expected
    )
    assert np.isnan(by_weights(X[:, 0], [2.0, -3.0]))


def scaled_covariance():
    covariance = np.eye(8)
    for part in PARTS[:2]:
        links = ADJACENT[np.ix_(part, part)]
        inverse = linalg.pinvh(np.diag(links.sum(axis=0)) - links, atol=1e-10)
        covariance[np.ix_(part, part)] = inverse / stats.gmean(np.diag(inverse))
    return covariance


@pytest.mark.parametrize(("kind", "settings", "share"), [(ICAR, [0.5], 1.0), (BYM2, [0.5, 0.3], 0.3)])
def test_each_part_of_a_map_is_scaled_and_sums_to_zero(kind, settings, share):
    prior = kind(ADJACENT)
    zero = np.zeros(prior.size)
    at_zero, precision, basis = jax.jit(
        lambda: (prior.nll(zero), jax.hessian(prior.nll)(zero), prior.effect(np.eye(prior.size), *settings))
    )()
    expected = 0.25 * (share * scaled_covariance() + (1 - share) * np.eye(8))
    np.testing.assert_allclose(basis @ np.linalg.solve(precision, basis.T), expected, atol=1e-12)
    assert at_zero == pytest.approx(-np.linalg.slogdet(precision / (2 * np.pi))[1] / 2)


def test_a_bym2_fit_to_gaussian_data_has_the_exact_likelihood():
    prior, y = BYM2(ADJACENT), X[:8, 0]

    def joint_nll(p):
        return prior.nll(p["z"]) - jax.scipy.stats.norm.logpdf(y, prior.effect(p["z"], 0.5, p["share"])).sum()

    model = stmort.laplace(joint_nll, {"share": 0.3, "z": np.zeros(prior.size)}, "z", solver="sparse")
    covariance = 0.25 * (0.3 * scaled_covariance() + 0.7 * np.eye(8)) + np.eye(8)
    assert model.objective([0.3]) == pytest.approx(
        -stats.multivariate_normal(cov=covariance).logpdf(y), abs=1e-10
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: GMRF(), "one matrix or more"),
        (lambda: GMRF(C, np.eye(3)), "of one shape"),
        (lambda: GMRF(STEPS), "must be square"),
        (lambda: GMRF(np.tril(G1)), "both triangles"),
        (lambda: GMRF(C * np.nan), "finite"),
        (lambda: jax.eval_shape(GMRF, C), "outside `joint_nll`"),
        (lambda: GMRF(C, G1).nll(X, 1.0), "2 matrices, and 1 weights"),
        (lambda: GMRF(C).nll(X.T), "9 rows"),
        (lambda: SPDE(C + G1, G1), "must be diagonal"),
        (lambda: ICAR(G1), "adjacency matrix"),
        (lambda: ICAR("us-states"), "stmort.Neighbours"),
        (lambda: ICAR(ADJACENT).nll(np.zeros(8)), "has 6 random effects"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(stmort.ModelError, match=message):
        make()
