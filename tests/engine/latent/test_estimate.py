"""The short cuts that a large fit takes, tried on a small one. None may move the optimum."""

from collections import Counter
from functools import cache

import numpy as np
import pytest

import stmort
from stmort.engine.latent import objective
from stmort.engine.latent.solvers.dense import Dense
from stmort.skeletons import Siler
from stmort.structures import AR1, Leroux
from stmort.terms import AgeYear, Field

PLACES = tuple("abcdef")
YOUNG = {"a1": 1e-3, "b1": 1.0, "a2": 1e-5}  # which adults say nothing of


@cache
def simulated_panel():
    random, shape = np.random.default_rng(4), (len(PLACES), 5, 9)
    exposure = np.exp(random.uniform(6, 10, shape))
    field = np.cumsum(0.1 * random.normal(size=shape), axis=2) + 0.1 * random.normal(size=shape[1:])
    deaths = random.poisson(exposure * np.exp(field - 6 + 0.45 * np.arange(5)[:, None])).astype(float)
    ages = [f"{age}-{age + 4}" for age in range(50, 75, 5)]
    return stmort.Panel.from_arrays(deaths, exposure, locations=PLACES, ages=ages, years=range(2000, 2009))


def model(solver):
    graph = stmort.Neighbours(PLACES, tuple((i, i + 1) for i in range(len(PLACES) - 1)))
    terms = [AgeYear(AR1(0.2), AR1(0.2)), Field(Leroux(graph, 0.5), AR1(), AR1())]
    return stmort.LatentModel(Siler(**YOUNG), terms, solver=solver)


@cache
def dense_fit():
    return model("dense").fit(simulated_panel(), exact_errors=True)


def assert_same_optimum(fit, within):
    assert fit.converged and fit.loglik == pytest.approx(dense_fit().loglik, abs=within**2)
    for name, error in dense_fit().std_errors.items():
        assert fit.parameters[name] == pytest.approx(dense_fit().parameters[name], abs=within * error)


def test_probes_spare_an_exact_evaluation_and_two_threads_change_nothing(monkeypatch, two_threads):
    evaluate, counts = objective._marginal, Counter()

    def counted(density, solver, *rest):
        counts[solver.name] += 1
        return evaluate(density, solver, *rest)

    monkeypatch.setattr(objective, "_marginal", counted)
    model("block").fit(simulated_panel())
    unprobed = counts.pop("block")
    monkeypatch.setattr("stmort.engine.latent.solvers.choose.LARGE_BLOCK", 1)
    monkeypatch.setattr("stmort.engine.latent.solvers.choose.MANY_PROBES", 512)
    monkeypatch.setattr("stmort.engine.latent.solvers.block.SIDE_BY_SIDE", 1)
    fit = model("block").fit(simulated_panel())
    assert counts["iterative"] and 1 <= counts["block"] < unprobed
    assert_same_optimum(fit, within=0.04)


def test_stiffened_steps_reach_the_same_optimum(monkeypatch):
    dense_fit()
    monkeypatch.setattr("stmort.engine.latent.estimate.MANY_SCHEDULES", 1)
    assert_same_optimum(model("block").fit(simulated_panel()), within=0.12)


@pytest.mark.parametrize("shift", [-0.5, 0.5])
def test_stiffening_adds_what_the_information_lacks_of_the_hessian_only_if_that_is_positive(shift):
    """For one parameter of the mean under a Gaussian likelihood, nothing else is lacking."""
    terms = [Field(AR1(0.3), AR1(0.5), AR1(0.5), sd=0.2)]
    problem = stmort.LatentModel(Siler(**YOUNG, a3=2e-5), terms, stmort.likelihoods.Gaussian(0.1))._problem(
        simulated_panel()
    )
    data = problem.data
    search = objective.Objective(
        problem.effects(), problem.density, Dense(), problem.space, data, data.initial_log_rates
    )
    x = np.log([0.09]) + shift
    hessian = (search(x + 1e-5).gradient - search(x - 1e-5).gradient) / 2e-5
    stiffened = search.stiffened(x).curvature
    information = search.information[x.tobytes()]
    assert (hessian > information) == (shift > 0)
    np.testing.assert_allclose(stiffened, np.maximum(hessian, information), rtol=1e-3)
