import numpy as np
import pytest

from stmort.errors import DataError
from stmort.measures import life_table
from stmort.measures.lifetable.suppressed import fill_suppressed
from tests.measures.schedules import ages_from, panel_of

AGES = ages_from([70, 80])


def hidden_below_ten(exposure):
    deaths = np.random.default_rng(0).poisson(exposure * np.array([[0.02], [0.1]]))
    return deaths, panel_of(deaths, exposure, AGES, suppressed=deaths < 10)


def test_modelled_cells_add_up_to_the_hidden_deaths():
    deaths, panel = hidden_below_ten(np.geomspace(5, 2000, 300)[:, None, None] * np.ones((2, 5)))
    filled, hidden = fill_suppressed(panel), deaths < 10
    assert (filled[~hidden] == deaths[~hidden]).all()
    assert ((filled[hidden] > 0) & (filled[hidden] < 9)).all()
    assert filled[hidden].sum() == pytest.approx(deaths[hidden].sum(), rel=0.03)
    assert f"{hidden.sum():,} suppressed cells" in str(life_table(panel))


def test_an_age_that_is_always_suppressed_is_a_hole():
    with pytest.raises(DataError, match="hole at age 70-79: every count at that age is suppressed"):
        life_table(hidden_below_ten(np.full((2, 2, 1), 150.0))[1])
