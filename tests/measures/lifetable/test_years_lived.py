import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from stmort.errors import ModelError
from stmort.io.read import read_panel
from stmort.measures import tabulate
from tests.measures.schedules import FIVES, ages_from, hazard


@pytest.mark.parametrize(
    ("sex", "a0", "m0", "expected"),
    [
        ("male", "andreev-kingkade", 0.01, 0.1293355),
        ("male", "andreev-kingkade", 0.05, 0.1913305),
        ("male", "andreev-kingkade", 0.2, 0.29915),
        ("female", "andreev-kingkade", 0.01, 0.1284773),
        ("female", "andreev-kingkade", 0.05, 0.2407145),
        ("both", "andreev-kingkade", 0.2, 0.30663),
        ("male", "coale-demeny", 0.01, 0.07184),
        ("female", "coale-demeny", 0.2, 0.35),
        ("male", 0.1, 0.2, 0.1),
    ],
)
def test_a0(sex, a0, m0, expected):
    assert tabulate([m0, 0.02], ages_from([0, 1]), sex=sex, a0=a0).ax[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("slope", "rate"), [(0.1, 0.02), (0.05, 0.05), (0.05, 0.05001), (0.6, 0.01), (-0.1, 0.1)]
)
def test_a_wide_group_takes_the_mean_of_an_exponential_density(slope, rate):
    ages = ages_from([50, 60, 70, 80])
    growth = min(slope, 0.3) - rate
    mean = quad(lambda t: t * np.exp(growth * t), 0, 10)[0] / quad(lambda t: np.exp(growth * t), 0, 10)[0]
    assert tabulate(rate * np.exp(slope * (ages.midpoints - 65)), ages).ax[1] == pytest.approx(mean, abs=1e-9)


@pytest.mark.parametrize("starts", [[50, 60, 70, 80], [70, 80]])
def test_the_open_group_is_not_a_neighbour(starts):
    ages = ages_from(starts)
    closed = hazard(ages.midpoints[:-1])
    assert_allclose(tabulate([*closed, 0.1], ages).ax[:-1], tabulate([*closed, 0.3], ages).ax[:-1])


def test_a_neighbour_with_no_deaths_gives_no_slope():
    rates, ages = [0, 0.01, 0.05, 0.1], ages_from([50, 60, 70, 80])
    assert tabulate(rates, ages).ax[1] == tabulate(rates, ages, ax="constant").ax[1]


@pytest.mark.parametrize(("width", "within"), [(5, 0.25), (10, 0.5), (15, 1.5)])
def test_a_first_group_that_includes_infants_has_its_deaths_early(width, within):
    danes = read_panel("denmark").select(sex="male", ages=(0, 89))
    true = tabulate(danes.cells().rates[0], danes.ages, axis=0).abridge(range(0, 90, width))
    errors = tabulate(true.mx, true.ages, axis=0).ax[0] - true.ax[0]
    assert np.abs(errors).max() < within  # half the width is out by about 2, 4 and 5


def test_given_values_replace_the_rule_where_they_are_numbers():
    rates, given = hazard(FIVES.midpoints), np.full(len(FIVES), np.nan)
    expected = tabulate(rates, FIVES).ax
    assert expected[1] == 1.5
    given[3] = expected[3] = 2.0
    assert_allclose(tabulate(rates, FIVES, ax=given).ax, expected)


@pytest.mark.parametrize(
    "choice", [{"a0": "hmd"}, {"a0": 2}, {"ax": "half"}, {"ax": [0.5]}, {"ax": [2, 1]}, {"sex": "m"}]
)
def test_unknown_choices_are_refused(choice):
    with pytest.raises(ModelError, match=next(iter(choice))):
        tabulate([0.01, 0.02], ages_from([0, 1]), **choice)
