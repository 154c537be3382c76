from functools import cache, partial

import jax
import numpy as np
import pytest

from stmort.engine.latent.marginal import marginal
from stmort.engine.latent.solvers.block import Block
from stmort.engine.latent.solvers.dense import Dense
from stmort.engine.latent.solvers.iterative import Iterative
from stmort.engine.latent.solvers.spectral import Spectral, Surrogate
from tests.engine.cuda import host_calls_under_cuda
from tests.engine.latent import oracle

EXACT = [
    ("gaussian", Dense()),
    ("gaussian", Spectral(len(oracle.MISSING))),
    ("poisson", Dense()),
    ("poisson", Block(axis=1)),
    ("poisson", Block(axis=2)),
]


@cache
def problem(likelihood):
    return oracle.model(likelihood)._problem(oracle.panel())


def arguments(likelihood, solver, values):
    made = problem(likelihood)
    data = made.data
    if isinstance(solver, Iterative):
        data = data._replace(probe_signs=solver.probe_signs(oracle.SHAPE))
    model = made.effects()(np.array([values[name] for name in made.space.names]))
    return model, data, data.initial_log_rates


def evaluate(likelihood, solver, values, informed=False):
    with np.errstate(all="ignore"):
        return marginal(problem(likelihood).density, solver, informed, *arguments(likelihood, solver, values))


def expected(likelihood, values):
    loglik, posterior = oracle.laplace(values, likelihood)
    names = problem(likelihood).space.names
    gradient = oracle.derivatives(lambda moved: oracle.laplace(moved, likelihood)[0], values, names)
    return loglik, gradient, posterior[None][0], np.diag(posterior[None][1])


@pytest.mark.parametrize(("likelihood", "solver"), EXACT, ids=str)
def test_an_exact_solver_gives_the_value_gradient_mode_and_variances(likelihood, solver):
    for values in (oracle.USUAL, oracle.UNCORRELATED):
        found = evaluate(likelihood, solver, values)
        loglik, gradient, mode, variances = expected(likelihood, values)
        assert found.inner_converged
        assert -float(found.value) == pytest.approx(loglik, rel=1e-8)
        np.testing.assert_allclose(-found.gradient, gradient, rtol=1e-5, atol=1e-5)
        np.testing.assert_allclose(found.log_rates.ravel(), mode, atol=1e-7)
        np.testing.assert_allclose(found.variances.ravel(), variances, rtol=1e-6)


def test_the_iterative_solver_is_within_the_error_that_it_reports():
    found = evaluate("poisson", Iterative(n_probes=256), oracle.USUAL)
    loglik, gradient, mode, _ = expected("poisson", oracle.USUAL)
    assert 0 < found.monte_carlo_error < 0.1
    assert abs(-float(found.value) - loglik) < 3 * found.monte_carlo_error
    np.testing.assert_allclose(-found.gradient, gradient, rtol=0.03, atol=0.3)
    np.testing.assert_allclose(found.log_rates.ravel(), mode, atol=1e-7)


@pytest.mark.parametrize(
    ("likelihood", "solver"), [*EXACT[1:4], ("poisson", Surrogate()), ("poisson", Iterative(8))], ids=str
)
def test_value_and_gradient_lower_for_cuda_with_no_host_callback(likelihood, solver):
    function = partial(marginal, problem(likelihood).density, solver, True)
    assert host_calls_under_cuda(function, *arguments(likelihood, solver, oracle.USUAL)) == set()


@pytest.mark.parametrize(("likelihood", "solver"), [EXACT[1], EXACT[3], ("poisson", Iterative(8))], ids=str)
def test_compiled_as_for_a_gpu_a_solver_gives_what_numpy_does(likelihood, solver):
    function = jax.jit(partial(marginal, problem(likelihood).density, solver, True))
    found = function(*arguments(likelihood, solver, oracle.USUAL))
    expected = evaluate(likelihood, solver, oracle.USUAL, informed=True)
    for ours, theirs in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-6)
