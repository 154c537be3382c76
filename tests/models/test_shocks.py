import numpy as np
import pytest

from stmort import Panel
from stmort.models.shocks import unmarked_shock


def panel(last_years, seed=0):
    rng, excess = np.random.default_rng(seed), np.r_[np.zeros(22 - len(last_years)), last_years]
    index = np.cumsum(rng.normal(-0.012, 0.012, 22)) + excess
    exposure = np.full((2, 2, 22), 1e6)
    deaths = rng.poisson(exposure * np.exp(np.array([-5, -3])[:, None] + index))
    return Panel.from_arrays(deaths, exposure, locations="ab", ages=["0-59", "60+"], years=range(2000, 2022))


@pytest.mark.parametrize(
    ("excess", "marked", "advice"),
    [
        ([0.17], (), "--shocks 2021."),
        ([0.17, 0.2], (), "--shocks 2020,2021."),
        ([0.17, 0.2], (2020,), "2021."),
    ],
)
def test_a_shock_at_the_end_is_named(excess, marked, advice):
    (note,) = unmarked_shock(panel(excess), marked)
    assert note.endswith(advice)


def test_marked_shocks_and_ordinary_years_raise_no_alarm():
    assert unmarked_shock(panel([0.17, 0.2]), (2020, 2021)) == ()
    assert sum(bool(unmarked_shock(panel([], seed), ())) for seed in range(200)) <= 2
