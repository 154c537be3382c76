from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from stmort.models import crises
from stmort.models.shocks import USUAL_SLOPE, Bands
from tests.models.test_shocks import EPIDEMIC, WAR, panel


def weigh_crises(*parts, marked=None):
    return crises.weigh_crises(parts, marked)


@pytest.mark.parametrize("first", [1850, 2130])
@pytest.mark.parametrize(
    "shocks", [{21: 0.17}, {20: 0.1, 21: 0.1}, {20: 0.17, 21: 0.35}, {8: 0.2}, {4: 0.2, 15: 0.3}]
)
def test_planted_crises_are_likely_wherever_they_lie(shocks, first):
    found = weigh_crises(panel(shocks, first=first))
    assert found.likely == tuple(first + position for position in shocks)
    np.testing.assert_allclose(found.excess[list(shocks)], list(shocks.values()), atol=0.04)


def test_the_chance_grows_smoothly_with_the_rise():
    chances = [weigh_crises(panel({21: rise})).chance[-1] for rise in np.linspace(0, 0.1, 21)]
    assert chances[0] < 0.05 and chances[-1] > 0.99
    assert np.diff(chances).min() + 1e-3 >= 0 and np.diff(chances).max() < 0.3


@pytest.mark.parametrize(
    ("step", "pattern"), [(0.1, EPIDEMIC), (0.2, EPIDEMIC), (0.2, np.array([0.8, 1.4, 0.9, 0.5, 0.5, 0.5]))]
)
@pytest.mark.parametrize("walk", [0, 0.012])
def test_a_crisis_that_builds_is_one_in_every_year(step, pattern, walk):
    building = {16 + years: step * years for years in range(1, 6)}
    assert weigh_crises(panel(building, pattern=pattern, walk=walk)).likely == tuple(range(2017, 2022))


def test_wars_are_found_throughout_a_long_history():
    wars = dict.fromkeys([14, 15, 39, 40, 41, 88], 0.2)
    assert weigh_crises(panel(wars, first=0, n_years=100, pattern=WAR)).likely == tuple(wars)


@pytest.mark.parametrize(("walk", "most"), [(0.012, 0), (0.04, 0.05)])
def test_calm_years_seldom_hold_one_even_in_a_volatile_population(walk, most):
    assert np.mean([weigh_crises(panel(seed=seed, walk=walk)).chance > 0.5 for seed in range(20)]) <= most


@pytest.mark.parametrize("fall", [{21: -0.2}, {12: -0.15}])
def test_a_fall_is_no_crisis_and_nor_is_the_return_from_one(fall):
    assert weigh_crises(panel(fall)).likely == ()


def test_marked_years_are_the_only_crises_and_their_sizes_are_still_weighed():
    found = weigh_crises(panel({8: 0.6, 21: 0.15}), marked=(2003, 2008))
    assert found.possible == {2003: 1, 2008: 1}
    assert found.chances[3].argmax() < found.chances[8].argmax()


def test_the_sexes_inform_each_other():
    women, men = panel({21: 0.03}), panel({21: 0.2})
    assert weigh_crises(women).likely == () and weigh_crises(women, men).likely == (2021,)


def test_the_merged_filters_agree_with_a_sum_over_every_history(monkeypatch):
    """One band and one volatility, for six years. Each of the 4^6 histories has a dense normal density."""
    for name, value in [("STEP_SCALES", (1,)), ("SWING_SCALES", (1,)), ("FIRST_VOLATILITY", (1,))]:
        monkeypatch.setattr(crises, name, value)
    monkeypatch.setattr(crises, "COMMON_STEPS", (0,))
    monkeypatch.setattr(crises, "DIP_ODDS", 0)
    monkeypatch.setattr(crises, "GROWTH_ODDS", 0)
    monkeypatch.setattr(crises, "LEAST_RISE", -100)  # every impulse then counts as a rise
    t, band, deaths = np.arange(6), 4, 1e4
    rises = np.array([0, 0.01, -0.01, 0, 0.08, 0.05])
    observed = deaths * np.exp(rises + USUAL_SLOPE * (t - t.mean()))
    found = crises._filter(Bands(observed[None], np.full((1, 6), deaths), np.array([band])), t, None)

    step, swing, pace = (part[0][band] for part in (crises.STEPS, crises.SWINGS, crises.PACES))
    paces = (pace**2 * crises.PACE_FADE ** np.abs(t[:, None] - t)).cumsum(axis=0).cumsum(axis=1)
    ordinary = 4 + step**2 * (1 + np.minimum.outer(t, t)) + paces + np.diag(swing**2 + 1 / observed)
    chain, sizes = np.array(crises.NEXT_KIND), np.array(crises.SIZES)
    chances = np.zeros((6, 4))
    for kinds in map(np.array, product(range(4), repeat=6)):
        before = np.append(0, kinds[:-1])
        left = np.cumprod(np.where(kinds > 0, crises.CARRY, crises.CARRY_AFTER))
        root = np.tril(left[:, None] / left) * np.maximum(sizes[kinds], crises.REBOUND * sizes[before])
        density = multivariate_normal.pdf(rises, cov=ordinary + root @ root.T)
        chances[t, kinds] += density * np.prod(chain[before, kinds] * np.where(kinds > 0, 2, 1))
    exact = 1 - chances[:, 0] / chances.sum(axis=1)
    assert 0.2 < exact[4] < 0.9
    np.testing.assert_allclose(found.chance, exact, atol=0.05)


@pytest.mark.parametrize("missing", [slice(19), slice(8), slice(-1, None)])
def test_a_part_that_enters_or_leaves_is_no_crisis(missing):
    women, men = panel(walk=0), panel(seed=1, walk=0)
    deaths = men.deaths * np.exp(-0.02 * np.arange(22))
    deaths[..., missing] = np.nan
    assert weigh_crises(women, replace(men, deaths=deaths)).chance.max() < 0.1


def test_years_without_data_are_no_crises():
    struck = panel({18: 0.3, 19: 0.4})
    deaths = np.where(struck.years > 2019, np.nan, struck.deaths)
    assert tuple(weigh_crises(replace(struck, deaths=deaths)).possible) == (2018, 2019)
