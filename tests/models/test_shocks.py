from dataclasses import replace

import numpy as np
import pytest

from stmort import Panel, read_panel
from stmort.models.shocks import find_shocks, too_short, unmarked_shock

AGES, LEVELS = ["0-14", "15-34", "35-54", "55-69", "70-79", "80+"], np.array([-8, -7, -6, -4.5, -3.5, -2.2])
EPIDEMIC, WAR = np.array([0.3, 0.8, 1, 1, 1, 1]), np.array([0.5, 8, 4, 1, 0.5, 0.5])


def panel(shocks=(), seed=0, first=2000, n_years=22, pattern=EPIDEMIC, walk=0.012):
    """Two simulated places. `shocks` maps a year's position to the rise in log rates, times `pattern`."""
    rng, rises = np.random.default_rng(seed), np.zeros(n_years)
    for position, rise in dict(shocks).items():
        rises[position] = rise
    log_rates = LEVELS[:, None] + np.cumsum(rng.normal(-0.012, walk, n_years)) + np.outer(pattern, rises)
    exposure = np.full((2, len(AGES), n_years), 1e6)
    deaths = rng.poisson(exposure * np.exp(log_rates))
    return Panel.from_arrays(deaths, exposure, locations="ab", ages=AGES, years=first + np.arange(n_years))


@pytest.mark.parametrize("first", [1850, 2000, 2130])
@pytest.mark.parametrize("shocks", [{21: 0.17}, {20: 0.17, 21: 0.25}, {8: 0.2}, {4: 0.2, 15: 0.3}])
def test_planted_shocks_are_found_wherever_they_lie_and_in_any_century(shocks, first):
    assert find_shocks(panel(shocks, first=first)) == tuple(first + position for position in shocks)


def test_wars_are_found_in_every_window_of_a_long_history():
    wars = dict.fromkeys([14, 15, 39, 40, 41, 88], 0.2)
    found = set(find_shocks(panel(wars, first=0, n_years=100, pattern=WAR)))
    assert set(wars) <= found <= {*wars, *(year + 1 for year in wars)}


@pytest.mark.parametrize(("walk", "most"), [(0.012, 0), (0.04, 3)])
def test_calm_years_seldom_hold_one_even_in_a_volatile_population(walk, most):
    assert sum(bool(find_shocks(panel(seed=seed, walk=walk))) for seed in range(30)) <= most


def test_a_fall_in_mortality_is_no_shock():
    assert find_shocks(panel({21: -0.2})) == ()


def test_a_place_that_joins_late_with_high_rates_is_no_shock():
    calm = panel()
    deaths = calm.deaths * np.array([1, 2])[None, :, None, None]
    deaths[:, 1, :, :20] = np.nan
    assert find_shocks(replace(calm, deaths=deaths)) == ()


def test_a_short_panel_is_not_searched():
    short = panel({5: 0.3}, n_years=6)
    assert too_short(short) and find_shocks(short) == ()


@pytest.mark.parametrize(
    ("shocks", "marked", "advice"),
    [
        ({21: 0.17}, (), "--shocks 2021."),
        ({20: 0.17, 21: 0.25}, (), "--shocks 2020,2021."),
        ({20: 0.17, 21: 0.25}, (2020,), "--shocks 2020,2021."),
    ],
)
def test_an_unmarked_shock_at_the_end_is_named(shocks, marked, advice):
    (note,) = unmarked_shock(panel(shocks), marked)
    assert note.endswith(advice)


def test_marked_and_long_past_shocks_raise_no_alarm():
    assert unmarked_shock(panel({20: 0.17, 21: 0.25}), (2020, 2021)) == ()
    assert unmarked_shock(panel({8: 0.2}), ()) == ()


def test_one_rule_finds_the_pandemics_and_wars_of_real_data(real_data):
    states = read_panel(real_data / "us/states_age5_1999_2023.csv")
    assert find_shocks(states) == (2020, 2021)
    assert find_shocks(states.select(years=(None, 2019))) == ()
    files = [real_data / f"hmd/FRATNP.{what}_1x1.txt" for what in ("Deaths", "Exposures")]
    frenchmen = read_panel(files[0], exposure=files[1]).select(sex="male", years=(1900, None), ages=(0, 99))
    found = find_shocks(frenchmen)
    assert {1914, 1915, 1918, 1940, 1944} <= set(found) and max(found) < 1950


def test_noisy_rates_of_the_very_old_are_no_shock_where_only_rates_are_given():
    rng, ages = np.random.default_rng(0), np.arange(60, 111)
    exposure = np.broadcast_to(np.geomspace(1e5, 3, len(ages))[None, :, None], (1, len(ages), 30))
    deaths = rng.poisson(exposure * np.exp(0.09 * (ages[:, None] - 112) - 0.012 * np.arange(30)))
    counts = Panel.from_arrays(deaths, exposure, locations="a", ages=ages, years=range(1990, 2020))
    unknown = np.full(counts.deaths.shape, np.nan)
    assert find_shocks(replace(counts, deaths=unknown, exposure=unknown)) == ()
