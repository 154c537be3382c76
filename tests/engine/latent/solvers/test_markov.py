from functools import cache

import numpy as np
import pytest

import stmort
from stmort.engine.latent.marginal import marginal
from stmort.engine.latent.solvers.dense import Dense
from stmort.engine.latent.solvers.markov import Markov
from stmort.engine.latent.solvers.semiseparable import Factorisation, memories
from stmort.skeletons import FreeLevels
from stmort.structures import AR1, DampedTrend, Independent, Matern, Mixture
from stmort.terms import AgeSlopes, AgeYear, Cohort, Field, Shocks

pytestmark = pytest.mark.usefixtures("two_threads")

AGES, YEARS = 4, 24


@cache
def problem():
    random = np.random.default_rng(0)
    exposure = random.uniform(1e3, 1e5, (1, AGES, YEARS))
    deaths = random.poisson(exposure * np.exp(-4 + 0.1 * random.normal(size=exposure.shape))).astype(float)
    deaths[0, 1, 3], deaths[0, :, 7] = np.nan, np.nan
    labels = {"locations": ["a"], "ages": ["60", "61", "62", "63"], "years": range(1990, 1990 + YEARS)}
    terms = [
        AgeSlopes(),
        AgeYear(AR1(), DampedTrend()),
        Cohort(),
        Shocks((2001,)),
        Field(Independent(), AR1(), Mixture(AR1(), Matern())),
    ]
    model = stmort.LatentModel(FreeLevels(), terms, "negative-binomial")
    return model._problem(stmort.Panel.from_arrays(deaths, exposure, **labels))


def evaluate(solver, values):
    made = problem()
    with np.errstate(all="ignore"):
        return marginal(
            made.density, solver, True, made.effects()(values), made.data, made.data.initial_log_rates
        )


def start():
    return problem().space.transform(problem().space.pack())[0]


def test_it_gives_what_the_dense_solver_does(monkeypatch):
    monkeypatch.setattr("stmort.engine.latent.solvers.semiseparable.AGES_AT_ONCE", AGES - 1)
    # Its gradient in a year covariance is right only in the directions that the parameters take.
    results = (evaluate(solver, start())._replace(in_effects=()) for solver in (Markov(), Dense()))
    for found, expected in zip(*results, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("solver", [Markov(), Markov(is_surrogate=True)], ids=str)
def test_the_gradient_is_that_of_the_value(solver):
    differences = [
        (evaluate(solver, start() + step).value - evaluate(solver, start() - step).value) / (2 * step.sum())
        for step in np.diag(1e-4 * start())
    ]
    np.testing.assert_allclose(evaluate(solver, start()).gradient, differences, rtol=1e-4, atol=1e-4)


def test_the_state_is_as_small_as_the_processes_allow_however_many_the_years():
    time = np.arange(200.0)
    walk, ar1 = np.minimum.outer(time, time), 0.9 ** np.abs(np.subtract.outer(time, time))
    sizes = [memory.sums.shape[1] for memory in memories(np.array([walk, 1e-9 * ar1, np.eye(200)]))]
    assert max(sizes) == 2


@pytest.mark.parametrize("n_years", [1, 2, 7])
def test_covariances_that_are_not_markov_are_factorised_exactly_too(n_years):
    random = np.random.default_rng(1)
    ages, years = (
        root @ root.swapaxes(1, 2) for root in (random.normal(size=(2, n, n)) for n in (3, n_years))
    )
    scale, rhs = random.uniform(0.1, 3, (n_years, 3)), random.normal(size=(n_years, 3, 2))
    matrix = np.eye(scale.size) + sum(map(np.kron, years, ages)) * np.outer(scale, scale)
    found = Factorisation.of(ages, years, scale)
    assert found.logdet == pytest.approx(np.linalg.slogdet(matrix).logabsdet)
    np.testing.assert_allclose(matrix @ found.solve(rhs).reshape(-1, 2), rhs.reshape(-1, 2))
    np.testing.assert_allclose(found.gradient([])[0].ravel(), np.diag(np.linalg.inv(matrix)))


def test_the_default_model_has_the_dense_solvers_fit_and_the_same_draws(monkeypatch):
    panel = stmort.read_panel("denmark").select(sex="male", ages=(60, 63), years=(1985, 2012))
    dense = stmort.Pooled(shocks=(1995,), solver="dense").fit(panel)
    expected = dense.forecast(2020, draws=20).draws.log_rates()
    monkeypatch.setattr("stmort.engine.latent.solvers.choose.MOST_DENSE_CELLS", 0)
    fit = stmort.Pooled(shocks=(1995,)).fit(panel)
    assert (fit.solver, fit.converged) == ("markov", True)
    assert fit.loglik == pytest.approx(dense.loglik, abs=0.01)
    for name, error in dense.std_errors.items():
        assert fit.parameters[name] == pytest.approx(dense.parameters[name], abs=0.05 * error)
        assert fit.std_errors[name] == pytest.approx(error, rel=0.05)
    np.testing.assert_allclose(dense.forecast(2020, draws=20).draws.log_rates(), expected, atol=2e-3)
