"""GeoSiler against TMB's values for the same model, on real data."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import suite

from stmort import GeoSiler
from stmort.engine.latent.objective import Objective
from stmort.engine.latent.solvers.choose import choose_solver

pytestmark = pytest.mark.usefixtures("real_data", "shipped_compiler")

TMB = json.loads((Path(suite.__file__).parent / "tmb/geosiler_values.json").read_text())
CASES = {"gaussian": "us-rates-men", "poisson": "us-age5"}
MOST_NEIGHBOURS = 8
# Our name for each of TMB's parameters, and its natural value as a function of TMB's.
OURS = {
    "log_n0": ("n0", np.exp),
    "log_neg_lambda": ("decay", np.exp),
    "c": ("c", float),
    "m": ("m", float),
    "b": ("b", float),
    "log_kappa": ("kappa", np.exp),
    "beta": ("beta", float),
    "logit_rho_loc": ("field.location.rho", lambda x: 1 / (1 + np.exp(-x)) / MOST_NEIGHBOURS),
    "atanh_rho_age": ("field.age.rho", np.tanh),
    "atanh_rho_time": ("field.year.rho", np.tanh),
    "log_sigma": ("field.sd", np.exp),
    "log_sigma_obs": ("sigma_obs", np.exp),
}


def natural(parameters):
    """Our values for TMB's, and the slope of each."""
    pairs = [(*OURS[name], x) for name, x in parameters.items()]
    values = {name: function(x) for name, function, x in pairs}
    return values, {name: (function(x + 1e-6) - function(x - 1e-6)) / 2e-6 for name, function, x in pairs}


def model_and_panel(case, likelihood, **options):
    case = suite.CASES[case]
    panel, graph = case.load()
    fitted = panel.select(years=(case.first, case.origin), suppressed="missing")
    return GeoSiler(graph, likelihood=likelihood, **options), fitted


@cache
def fitted(case, likelihood, solver=None):
    model, panel = model_and_panel(case, likelihood, solver=solver)
    return model.fit(panel, exact_errors=solver is None)


@pytest.mark.parametrize("likelihood", CASES)
def test_value_and_gradient_at_the_start(likelihood):
    model, panel = model_and_panel(CASES[likelihood], likelihood)
    problem, start = model.compose(panel)._problem(panel), TMB[likelihood]["start"]
    values, slopes = natural(start["parameters"])
    parts = problem.effects(), problem.density, choose_solver(problem.dimensions), problem.space, problem.data
    found = Objective(*parts, problem.data.initial_log_rates).marginal(problem.space.pack(values))
    gradient = dict(zip(problem.space.names, -np.asarray(found.gradient), strict=True))
    assert -float(found.value) == pytest.approx(start["loglik"], rel=1e-8)
    np.testing.assert_allclose(
        [gradient[name] * slopes[name] for name in values], start["gradient"], rtol=1e-5
    )


@pytest.mark.parametrize(("likelihood", "solver"), [("gaussian", "spectral"), ("poisson", "block")])
def test_optimum_and_standard_errors(likelihood, solver):
    fit, optimum = fitted(CASES[likelihood], likelihood), TMB[likelihood]["optimum"]
    assert (fit.converged, fit.solver, fit.status.at_bound) == (True, solver, ("field.location.rho",))
    assert fit.loglik == pytest.approx(optimum["loglik"], abs=0.01)
    values, slopes = natural(optimum["parameters"])
    for theirs, error in optimum["std_errors"].items():
        name = OURS[theirs][0]
        assert fit.std_errors[name] == pytest.approx(error * slopes[name], rel=0.02)
        assert abs(fit.parameters[name] - values[name]) < 0.05 * fit.std_errors[name]


def test_optimum_for_women():
    assert fitted("us-rates-women", "gaussian").loglik == pytest.approx(4621.0635, abs=0.01)


def test_iterative_estimates_are_within_a_tenth_of_a_standard_error_of_the_block_solvers():
    exact, iterative = fitted("us-age5", "poisson"), fitted("us-age5", "poisson", "iterative")
    assert iterative.converged
    assert abs(iterative.loglik - exact.loglik) < 4 * iterative.monte_carlo_error
    for name in set(exact.parameters) - set(exact.status.at_bound):
        assert abs(iterative.parameters[name] - exact.parameters[name]) < 0.1 * exact.std_errors[name]
