"""Many ages x years, tried on few by lowering the size from which the national terms are iterated."""

from dataclasses import replace

import numpy as np
import pytest
from simulate import grid, simulate

import stmort
from stmort.engine.latent.effects import Field, Projected, Separable
from stmort.engine.latent.prior import Prior
from stmort.engine.latent.solvers import national
from stmort.engine.latent.solvers.dense import DenseSystem
from stmort.engine.latent.solvers.spectral import separable_system
from stmort_kernels.precisions import Symmetric

PLACES, AGES, YEARS = 3, 6, 9


@pytest.fixture(autouse=True)
def iterated(monkeypatch):
    monkeypatch.setattr(national, "MOST_DENSE", 0)
    monkeypatch.setattr("stmort.engine.latent.solvers.arrowhead.LEADING", 2)
    monkeypatch.setattr(national, "LEADING", 2)


def covariance(random, size):
    root = random.normal(size=(size, size))
    return root @ root.T / size


def random_system(n_groups, kinds):
    """Its covariances share no eigenvectors, so the arrowhead is a poor match, and the probes have work."""
    random = np.random.default_rng(0)
    space = Symmetric(np.full(PLACES, 2.0), np.array([[0, 1], [1, 2]]), np.full(2, -0.8))
    within = covariance(random, AGES // n_groups)
    field = Field(space, np.kron(np.eye(n_groups) + 1, within), covariance(random, YEARS))
    effects = {
        "levels": Separable(100 * np.eye(AGES), np.ones((YEARS, YEARS))),
        "walk": Separable(covariance(random, AGES), covariance(random, YEARS)),
        "cohort": Projected(random.normal(size=(AGES, YEARS, 4)), covariance(random, 4)),
    }
    prior = Prior(field, {name: effects[name] for name in kinds}, None)
    return prior, tuple(random.uniform(0.5, 2, n) for n in (PLACES * n_groups, len(within), YEARS))


def random_signs(count):
    return np.random.default_rng(count).choice([-1.0, 1.0], (count, PLACES, AGES, YEARS))


def results(prior, system, rhs, signs):
    """The derivatives are those in the logarithm of each array's scale."""
    logdet, variances, gradient, _, error = system.curvature(True, signs)
    effects = {"field": prior.field} | prior.national
    slopes = [
        gradient.along(name, effect, part, array)
        for name, effect in sorted(effects.items())
        for part, array in effect._asdict().items()
        if array is not None
    ]
    return system.apply(rhs), logdet, error, variances, slopes


@pytest.mark.parametrize(
    ("n_groups", "kinds"), [(1, "levels walk cohort"), (2, "levels walk cohort"), (1, "walk"), (1, "cohort")]
)
def test_solves_are_the_dense_ones_and_probes_correct_the_traces(n_groups, kinds):
    prior, shares = random_system(n_groups, kinds.split())
    rhs, signs = random_signs(2), random_signs(4000)
    system = separable_system(prior, shares)
    with np.errstate(all="ignore"):
        solved, logdet, error, variances, slopes = results(prior, system, rhs, signs)
    expected = results(prior, DenseSystem.of(prior, system.weight), rhs, None)
    np.testing.assert_allclose(solved, expected[0], atol=1e-4)
    assert logdet == pytest.approx(expected[1], abs=4 * error + 1e-6) and error < 0.2
    np.testing.assert_allclose(variances, expected[3], rtol=0.03)
    np.testing.assert_allclose(slopes, expected[4], atol=4 * error + 1e-6)
    if "walk" in kinds:
        assert abs(system.curvature().logdet - expected[1]) > 0.5  # so the probes were needed


def test_a_shock_that_the_field_lacks_is_taken_out_of_the_arrowhead():
    time, alone = np.arange(1.0, 21), Symmetric(np.ones(1), np.zeros((0, 2), int), np.zeros(0))
    field = Field(alone, np.eye(AGES), np.minimum.outer(time, time))
    shock = Separable(100 * covariance(np.random.default_rng(0), AGES), np.diag(1.0 * (time == 17)))
    prior = Prior(field, {"shock": shock}, None)
    system = separable_system(prior, (np.ones(1), np.ones(AGES), np.ones(20)))
    assert system.curvature().logdet == pytest.approx(DenseSystem.of(prior, system.weight).logdet, abs=1e-6)


@pytest.mark.parametrize(("field_lasts", "kind"), [(True, national.Iterated), (False, national.Inverted)])
def test_the_matrix_is_inverted_after_all_if_the_year_modes_do_not_suit(monkeypatch, field_lasts, kind):
    time, ages = np.arange(1.0, 21), np.eye(AGES)
    walk, alone = np.minimum.outer(time, time), Symmetric(np.ones(1), np.zeros((0, 2), int), np.zeros(0))
    field = Field(alone, ages, walk if field_lasts else np.eye(20))
    monkeypatch.setattr(national, "MOST_DENSE", AGES * 20 - 1)
    shares = np.ones(1), np.ones(AGES), 1.005**time
    swings = 0.7 ** np.abs(np.subtract.outer(time, time))
    effects = {"swings": Separable(np.diag(np.geomspace(1, 100, AGES)), swings)}
    assert isinstance(separable_system(Prior(field, effects, None), shares).national, kind)


def model_and_panel():
    ages = stmort.Ages(np.arange(60, 72), np.arange(61, 73))
    panel = simulate(grid(1, 3), [2e5, 5e5, 2e6], ages, 14).panel
    return stmort.Pooled(grid(1, 3), shocks=(2009,), version="0.3"), panel


def test_the_default_model_has_the_dense_solvers_optimum_errors_and_draws(monkeypatch):
    model, panel = model_and_panel()
    fit = replace(model, solver="iterative").fit(panel, exact_errors=True)
    certain = replace(fit, covariance=0 * fit.covariance)
    drawn = [certain.forecast(2020, draws=200).draws.log_rates()]
    monkeypatch.setattr("stmort.engine.latent.paths.SINGLE_FROM", 1)
    drawn.append(certain.forecast(2020, draws=200).draws.log_rates())

    monkeypatch.undo()
    dense = replace(model, solver="dense").fit(panel)
    assert fit.converged and fit.loglik == pytest.approx(dense.loglik, abs=0.1)
    for name, error in dense.std_errors.items():
        assert fit.parameters[name] == pytest.approx(dense.parameters[name], abs=0.05 * error)
        assert fit.std_errors[name] == pytest.approx(error, rel=0.05)
    expected = certain.forecast(2020, draws=200).draws.log_rates()
    for found in drawn:
        assert ((found - expected).std(axis=0) / expected.std(axis=0)).max() < 0.02
        ratios = found.std(axis=0)[..., :14] / np.sqrt(dense.variances)
        assert ratios.mean() == pytest.approx(1, abs=0.03)
