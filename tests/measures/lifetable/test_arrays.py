import numpy as np
import pytest
from numpy.testing import assert_allclose

from stmort.errors import DataError
from stmort.measures import life_expectancy, tabulate
from stmort.measures.lifetable import arrays
from tests.measures.schedules import FIVES, TO_84, hazard, noisy_rates

pytestmark = pytest.mark.usefixtures("two_threads")


@pytest.mark.parametrize("size", [1, 3, 9, 12, 100])
def test_many_tables_at_once_are_the_tables_one_by_one(monkeypatch, size):
    monkeypatch.setattr(arrays, "TABLES_AT_ONCE", size)
    rates = noisy_rates(TO_84, draws=2)
    singly = np.apply_along_axis(lambda m: tabulate(m, TO_84).ex[[0, 14]], 2, rates)
    assert_allclose(life_expectancy(rates, TO_84, [0, 65], axis=2), singly)
    assert_allclose(life_expectancy(rates, TO_84, axis=-2), singly[:, :, 0])


def test_unknown_rates_at_the_top_are_left_to_the_closure():
    rates = hazard(FIVES.midpoints)
    expected = life_expectancy(rates[:-1], TO_84)
    assert life_expectancy([*rates[:-1], np.nan], FIVES) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("where", "value", "words"),
    [
        (3, np.nan, "hole at 10-14"),
        (-2, np.nan, "hole at 80-84"),
        (3, -1, "negative"),
        (slice(None), 0, "no deaths"),
    ],
)
def test_bad_rates_are_refused(where, value, words):
    rates = hazard(FIVES.midpoints)
    rates[where] = value
    with pytest.raises(DataError, match=words):
        life_expectancy(rates, FIVES)


def test_the_wrong_axis_is_refused():
    with pytest.raises(DataError, match="19 age groups, but 4 rates"):
        life_expectancy(noisy_rates(FIVES), FIVES)
