"""Large maps, tried on a small one by lowering the sizes from which their methods apply."""

from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pytest

import stmort
from stmort.engine.latent import roots
from stmort.engine.latent.marginal import marginal
from stmort.engine.latent.solvers import dissection, districts
from stmort.engine.latent.solvers.iterative import Iterative
from stmort.engine.latent.solvers.locations import LargeMap
from stmort.skeletons import FreeLevels
from stmort.structures import AR1, Leroux
from stmort.terms import AgeYear, Field, Trend
from stmort_kernels import precisions

pytestmark = pytest.mark.usefixtures("two_threads")

GRID = np.arange(4 * 20).reshape(4, 20)
EDGES = np.concatenate(
    [np.c_[GRID[:, :-1].ravel(), GRID[:, 1:].ravel()], np.c_[GRID[:-1].ravel(), GRID[1:].ravel()]]
)
SIZE = GRID.size + 2  # with two islands


def count_as_large(monkeypatch):
    monkeypatch.setattr(districts, "DISTRICT", 25)
    monkeypatch.setattr(precisions, "SPARSE_FROM", SIZE)
    monkeypatch.setattr("stmort.engine.latent.estimate.SPARSE_FROM", SIZE)
    monkeypatch.setattr("stmort.engine.latent.pilot.PATCH", 30)


def precision(edges):
    return precisions.Symmetric(0.1 + np.bincount(edges.ravel(), minlength=SIZE), edges, -np.ones(len(edges)))


@pytest.mark.parametrize("edges", [EDGES, EDGES[:0]], ids=["a grid", "all islands"])
def test_solves_determinants_and_inverses_are_the_dense_ones_under_every_shift(monkeypatch, edges):
    count_as_large(monkeypatch)
    matrix, shifts = precision(edges), np.append(0.0, np.geomspace(1e-8, 1e8, 100))
    rhs = np.random.default_rng(0).normal(size=(3, SIZE, len(shifts)))
    system = dissection.Dissection.of(matrix, shifts)
    assert all(len(half.halves) == 2 for half in system.whole.halves)
    dense = precisions.to_dense(matrix) + shifts[:, None, None] * np.eye(SIZE)
    np.testing.assert_allclose(system.solve(rhs).T, np.linalg.solve(dense, rhs.T), rtol=1e-8)
    entries, inverses = np.matmul(*system.every_inverse(0.1)), np.linalg.inv(dense)
    np.testing.assert_allclose(system.logdets, np.linalg.slogdet(dense).logabsdet, rtol=1e-12)
    np.testing.assert_allclose(entries[:SIZE].T, np.einsum("sii->si", inverses), rtol=1e-9)
    np.testing.assert_allclose(entries[SIZE:].T, inverses[:, edges[:, 0], edges[:, 1]], atol=1e-11)


def test_a_precision_that_is_not_positive_gives_nan(monkeypatch):
    count_as_large(monkeypatch)
    matrix = precision(EDGES)._replace(diagonal=np.ones(SIZE))
    with np.errstate(all="ignore"):
        assert np.isnan(LargeMap.of(matrix, np.ones(SIZE), np.ones((1, 2))).traces(True).logdet)


def test_a_graph_with_no_thin_border_is_left_to_the_eigenvectors(monkeypatch):
    count_as_large(monkeypatch)
    assert dissection.has_thin_borders(precision(EDGES))
    assert not dissection.has_thin_borders(
        precision(np.random.default_rng(0).permutation(np.transpose(np.triu_indices(SIZE, 1)))[:400])
    )


@cache
def model_and_panel():
    random, shape, places = np.random.default_rng(1), (SIZE, 3, 6), [f"{i:02}" for i in range(SIZE)]
    exposure = random.uniform(1e3, 3e4, shape)
    field = 0.2 * np.sin(np.arange(SIZE) % 20 / 3)[:, None, None] + 0.1 * random.normal(size=shape)
    deaths = random.poisson(exposure * np.exp(field - 5)).astype(float)
    suppressed = deaths < 10
    labels = {"locations": places, "ages": ["60-69", "70-79", "80+"], "years": range(2000, 2006)}
    panel = stmort.Panel.from_arrays(
        np.where(suppressed, np.nan, deaths), exposure, suppressed=suppressed, **labels
    )
    graph = stmort.Neighbours(tuple(places), tuple(map(tuple, EDGES)))
    terms = [Trend(), AgeYear(AR1(0.5), sd=0.02), Field(Leroux(graph), AR1(), AR1())]
    return stmort.LatentModel(FreeLevels(), terms, solver="iterative"), panel


def test_sparse_algebra_gives_the_value_gradient_and_information_of_the_dense(monkeypatch):
    model, panel = model_and_panel()
    problem, solver = model._problem(panel), Iterative(4)
    data = problem.data._replace(probe_signs=solver.probe_signs(problem.informative.shape))
    effects = problem.effects()(problem.space.transform(problem.space.pack()).value)

    def evaluate():
        with np.errstate(all="ignore"):
            return marginal(problem.density, solver, True, effects, data, data.initial_log_rates)

    expected = evaluate()
    count_as_large(monkeypatch)
    system = solver.system(effects.prior(data.initial_log_rates.shape), np.ones((SIZE, 3, 6)))
    assert isinstance(system.locations, LargeMap)
    for found, dense in zip(*map(jax.tree.leaves, (evaluate(), expected)), strict=True):
        np.testing.assert_allclose(found, dense, rtol=1e-6, atol=1e-7)


def test_a_start_from_one_patch_leads_to_the_same_fit_and_sparse_algebra_to_the_same_forecast(monkeypatch):
    model, panel = model_and_panel()
    plain = model.fit(panel)
    released = replace(plain, release="0.2")
    expected, as_released = (
        one.forecast(2010, draws=n).draws.log_rates() for one, n in [(plain, 2000), (released, 10)]
    )
    count_as_large(monkeypatch)
    fit = model.fit(panel)
    assert fit.converged and fit.parameters != plain.parameters
    for name, error in plain.std_errors.items():
        assert fit.parameters[name] == pytest.approx(plain.parameters[name], abs=0.05 * error)
    np.testing.assert_allclose(released.forecast(2010, draws=10).draws.log_rates(), as_released, atol=1e-7)
    found = plain.forecast(2010, draws=2000).draws.log_rates()
    np.testing.assert_allclose(found.mean(axis=0), expected.mean(axis=0), atol=1e-7)
    for values in (lambda x: x, lambda x: x.mean(axis=1), lambda x: np.diff(x, axis=1)):
        assert (values(found).std(axis=0) / values(expected).std(axis=0)).mean() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("seed", range(6))
def test_any_scatter_of_islands_and_mainlands_is_solved_exactly(monkeypatch, seed):
    monkeypatch.setattr(districts, "DISTRICT", 8)
    random = np.random.default_rng(seed)
    edges = random.permutation(SIZE)[EDGES[random.random(len(EDGES)) < 0.4 + seed / 10]]
    matrix, shifts, rhs = precision(edges), np.array([0.01, 3.0]), random.normal(size=(1, SIZE, 2))
    system = dissection.Dissection.of(matrix, shifts)
    inverses = np.linalg.inv(precisions.to_dense(matrix) + shifts[:, None, None] * np.eye(SIZE))
    np.testing.assert_allclose(system.solve(rhs).T, inverses @ rhs.T, rtol=1e-8)
    entries = system.inverse_entries(np.arange(2))[SIZE:]
    np.testing.assert_allclose(entries.T, inverses[:, edges[:, 0], edges[:, 1]], atol=1e-11)
    root, covariance = (
        dissection.Dissection.of(matrix, np.zeros(1)),
        np.linalg.inv(precisions.to_dense(matrix)),
    )
    np.testing.assert_allclose(roots.as_matrix(root) @ roots.as_matrix(root).T, covariance, atol=1e-10)
    np.testing.assert_allclose(roots.spread(root, rhs), covariance @ rhs, atol=1e-10)
    expected = precisions.gradient_in_entries(matrix, covariance)
    np.testing.assert_allclose(roots.logdet_gradient(root, matrix), expected, atol=1e-10)
