from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from benchmarks.trend_simulated import broken_line, planted, search_matches
from stmort.models.trend.lines import fit_line
from stmort.models.trend.search import Search, size_cost
from stmort.models.trend.seeds import least_squares_bends

THETA = np.array([0.03, -4.5, 0.3])


@pytest.mark.parametrize("seed", range(8))
def test_the_search_matches_exhaustive_search(seed):
    matches = search_matches(seed, 28)
    assert matches and all(matches)


def test_a_line_returns_its_changes_and_runs_straight_on():
    years, truth = np.arange(1950, 1990), 1 + broken_line(45, [10, 25], [0.5, -0.2])
    values = np.where(years == 1970, np.nan, truth[:40])
    line = fit_line(years, values, np.full(40, 1e-12), [1960, 1975])
    np.testing.assert_allclose([*line.changes, line.level, line.slope], [0.5, -0.2, truth[39], 0.3])
    np.testing.assert_allclose(line.at(np.arange(1950, 1995)), truth)


def test_the_cost_of_sizes_is_the_papers_likelihood():
    sizes = np.array([0.01, 0.02, 0.007])
    density = stats.lognorm.pdf(sizes, 0.3, scale=np.exp(-4.5)).prod() * (0.03 / 2) ** 3 * 0.97**79
    assert size_cost(np.log(sizes), 82, THETA) == pytest.approx(-np.log(density))


def test_the_cost_approximates_the_likelihood_with_the_size_integrated_out():
    years, variance = np.arange(40), np.full(40, 1e-4)
    values = broken_line(40, [20], [0.012]) + 0.01 * np.random.default_rng(0).normal(size=40)
    sizes = np.linspace(0.005, 0.02, 500)
    squares = np.polyfit(years, values[:, None] - broken_line(40, [20], [sizes]), 1, full=True)[1]
    density = np.exp(-squares / 2e-4) * stats.lognorm.pdf(sizes, 0.3, scale=np.exp(-4.5))
    exact = -np.log(np.trapezoid(density, sizes) * 0.03 / 2 * 0.97**37)
    assert Search(values, variance).cost((20,), THETA) == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize("theta", [None, THETA])
def test_updated_costs_are_those_of_fresh_fits_despite_gaps(theta):
    years, variance = np.arange(100), np.geomspace(1e-3, 1e-4, 100)
    values = np.where((years > 44) & (years < 52), np.nan, planted(0))
    for bends, cost in Search(values, np.where(np.isnan(values), np.inf, variance)).best(theta).items():
        line = fit_line(years, values, variance, bends)
        assert cost == pytest.approx(line.misfit + size_cost(np.log(line.sizes), 98, theta))


@pytest.mark.parametrize("seed", range(3))
def test_the_starts_are_nearly_the_least_squares_lines(seed):
    rng, years = np.random.default_rng(seed), np.arange(26)
    values, weights = rng.normal(size=26).cumsum(), rng.uniform(0.5, 2, 26)

    def squares(bends):
        return weights @ (values - fit_line(years, values, 1 / weights, bends).at(years)) ** 2

    allowed = [[b for b in combinations(range(5, 21), k) if (np.diff(b) >= 5).all()] for k in range(4)]
    for start, sets in zip(least_squares_bends(values, weights, 3), allowed, strict=True):
        assert start in sets and squares(start) < 1.05 * min(map(squares, sets))
