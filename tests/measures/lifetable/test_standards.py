import numpy as np
import pytest
from numpy.testing import assert_allclose

from stmort import Ages
from stmort.errors import ModelError
from stmort.measures import life_table
from stmort.measures.lifetable.standards import STANDARDS, standard_weights
from tests.measures.schedules import SINGLE, TENS, ages_from, panel_of


def test_the_standards_have_their_published_totals():
    totals = {name: sum(people.values()) for name, people in STANDARDS.items()}
    assert totals == {"who": 100_035, "european": 100_000, "us": 1_000_000}


def test_weights_follow_the_table_s_groups():
    assert_allclose(standard_weights("us", TENS)[[0, 2, -1]], [0.013818, 0.145565, 0.015508])
    single = standard_weights("european", SINGLE)
    assert_allclose([single[1], single[65], single[95:].sum()], [0.01, 0.011, 0.002])
    assert standard_weights("who", SINGLE[60:]).sum() == pytest.approx(1)


def test_a_rate_worked_by_hand():
    table = life_table(panel_of([10, 100], 1000, ages_from([50, 70])))
    assert table.standardised_rate({50: 3, 70: 1}).to_frame().rate[0] == pytest.approx(0.0325)


@pytest.mark.parametrize("standard", ["segi", {}, {0: -1}, {0: 1, 50: 0}])
def test_bad_standards_are_refused(standard):
    with pytest.raises(ModelError, match="standard"):
        standard_weights(standard, SINGLE[60:])


@pytest.mark.parametrize("width", [1, 5])
def test_a_mapping_gives_the_weights_of_the_standard_that_it_copies(width):
    under_75 = {age: people for age, people in STANDARDS["who"].items() if age < 75}
    ages = Ages(np.arange(0, 75, width), np.arange(0, 75, width) + width)
    np.testing.assert_allclose(standard_weights(under_75, ages), standard_weights("who", ages))
    to_85 = Ages(np.arange(86), np.arange(86) + 1)
    np.testing.assert_allclose(standard_weights(STANDARDS["us"], to_85), standard_weights("us", to_85))
