"""Each national term's covariance over (age, year), against the definition written out cell by cell."""

import itertools

import numpy as np
import pytest

from stmort import Panel
from stmort.structures import AR1, Independent, Mixture, RandomWalk
from stmort.terms import AgeEffect, AgeSlopes, AgeYear, Cohort, Shocks, YearEffect
from stmort.terms.base import Axes
from stmort.terms.starting_values import StartingValues

GROUPS, YEARS = [range(10, 15), range(15, 17), range(17, 20), range(20, 30)], np.arange(2000, 2006)
ONES = np.ones((1, 4, 4))
PANEL = Panel.from_arrays(
    ONES, 100 * ONES, locations="a", ages=["10-14", "15-16", "17-19", "20+"], years=YEARS[:4]
)
HALF = AR1(0.5, marginal=True)


def shared_cohorts(a, s, b, t):
    """The correlation of two cells' means over independent cohorts, from the age 15."""
    first, second = ({year - age for age in GROUPS[group]} for group, year in [(a, s), (b, t)])
    return len(first & second) / len(first) / len(second) * (a > 0 and b > 0)


@pytest.mark.parametrize(
    ("term", "definition"),
    [
        (AgeEffect(HALF, 2.0), lambda a, s, b, t: 4 * 0.5 ** abs(a - b)),
        (YearEffect(HALF, 2.0), lambda a, s, b, t: 4 * 0.5 ** abs(s - t)),
        (
            YearEffect(Mixture(HALF, Independent(), 0.25), 1.0),
            lambda a, s, b, t: 0.75 * 0.5 ** abs(s - t) + (s == t) / 4,
        ),
        (AgeSlopes(HALF, 2.0, 3.0), lambda a, s, b, t: (9 + 4 * 0.5 ** abs(a - b)) * (s - 1.5) * (t - 1.5)),
        (AgeYear(HALF, RandomWalk(), 2.0), lambda a, s, b, t: 4 * 0.5 ** abs(a - b) * (1 + min(s, t))),
        (Cohort(Independent(), 1.0), shared_cohorts),
        (Shocks((2001, 2005)), lambda a, s, b, t: a == b and s == t == 1),  # 2005 is not a fitted year
    ],
)
def test_the_covariance_over_fitted_and_future_years(term, definition):
    initial, cells = StartingValues.of(PANEL), list(itertools.product(range(4), range(6)))
    effect = term.resolve(initial).effect(Axes.of(PANEL, YEARS), term.inputs(initial, YEARS))
    expected = [[definition(*one, *other) for other in cells] for one in cells]
    np.testing.assert_allclose(effect.matrix(), expected, atol=1e-12)
