"""Shocks and known trends, against their definitions written out cell by cell."""

import numpy as np
import pytest

from stmort import ModelError, Panel
from stmort.structures import AR1, Independent
from stmort.terms import AgeTrend, Axes, FadingShocks, Field, StartingValues

YEARS, ONES = np.arange(2000, 2008), np.ones((1, 3, 5))
PANEL = Panel.from_arrays(ONES, 100 * ONES, locations="a", ages=["0-9", "10-29", "30-49"], years=YEARS[:5])
IMPULSES = [0, 1, 0.3, 0.09, 1, 0.3, 0.09, 0.027]  # their variances, for shocks in 2001 and 2004


def effect_of(term):
    initial = StartingValues.of(PANEL)
    term = term.resolve(initial)
    return term.effect(Axes.of(PANEL, YEARS), term.inputs(initial, YEARS))


def over_years(fade):
    return np.array(
        [
            [
                sum(IMPULSES[u] * fade ** (s - u) * fade ** (t - u) for u in range(min(s, t) + 1))
                for t in range(8)
            ]
            for s in range(8)
        ]
    )


@pytest.mark.parametrize("fade", [0.0, 0.6, 1.0])
def test_impulses_pass_or_fade_or_last(fade):
    term = FadingShocks((2001, 2004, 2006), 2.0, AR1(0.5, marginal=True), fade, aftershocks=0.3)
    by_age = 4 * 0.5 ** np.abs(np.subtract.outer(range(3), range(3)))
    np.testing.assert_allclose(effect_of(term).matrix(), np.kron(by_age, over_years(fade)), atol=1e-12)


def test_a_fields_local_shocks_fade_too():
    term = Field(*[Independent()] * 3, 1.0, (2001, 2004), 2.0, shock_fade=0.2, aftershocks=0.3)
    np.testing.assert_allclose(effect_of(term).year, np.eye(8) + 4 * over_years(0.2), atol=1e-12)


def test_a_known_trend_is_linear_between_its_ages_and_level_beyond():
    mean = effect_of(AgeTrend((10, 30), (-0.03, -0.01))).mean[0]
    np.testing.assert_allclose(mean, np.outer([-0.03, -0.02, -0.01], YEARS - 2002), atol=1e-12)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: FadingShocks((2001,), fade=1.2), "fade must be a number from 0 to below 1"),
        (lambda: FadingShocks((2001,), aftershocks=-1), "aftershocks must be a number from 0"),
        (lambda: FadingShocks((2001.5,)), "calendar years"),
        (lambda: AgeTrend((30, 10), (0, 0)), "rising ages"),
    ],
)
def test_bad_settings_are_refused(build, words):
    with pytest.raises(ModelError, match=words):
        effect_of(build())
