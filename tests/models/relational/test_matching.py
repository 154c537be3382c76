import numpy as np
import pytest

from stmort import DataError, fit_law, read_panel
from stmort.models.relational.matching import as_source, match, set_apart


@pytest.fixture(scope="module")
def denmark():
    return read_panel("denmark").select(years=(2000, 2004))


def test_a_standard_is_matched_by_sex_and_added_up_over_the_years(denmark):
    cells = denmark.select(sex="male", years=(2001, 2002)).cells()
    found = match(denmark, "male", np.array([2001, 2002])).panel
    np.testing.assert_allclose(
        found.rates.ravel(), cells.deaths.sum(axis=2)[0] / cells.exposure.sum(axis=2)[0]
    )
    assert match(denmark.select(years=(2000, 2000)), "both", np.array([1950])).panel.sex == "both"


def test_mistakes_are_named(denmark, men):
    for mistake, message in [
        (
            lambda: match(denmark, "male", np.array([1983])),
            "runs from 2000 to 2004, and the data have the year 1983",
        ),
        (lambda: match(denmark.select(sex="male"), "female", denmark.years), "has only male"),
        (lambda: match(as_source("sweden-1982"), "both", denmark.years), "has only female and male"),
        (lambda: set_apart(denmark, men), "holds 8 locations"),
        (lambda: set_apart(men, "norway"), "neither sweden-1982 nor"),
        (lambda: set_apart(men, [0.1, 0.2]), "not list"),
        (lambda: set_apart(men.select(locations="sweden"), "sweden"), "nothing but the standard"),
    ]:
        with pytest.raises(DataError, match=message):
            mistake()


def test_the_bundled_standard_is_the_fit_to_sweden(real_data):
    files = (real_data / f"hmd/SWE.{kind}_1x1.txt" for kind in ("Deaths", "Exposures"))
    women = read_panel(next(files), exposure=next(files)).select(
        sex="female", years=(1982, 1982), ages=(0, 99)
    )
    fit = fit_law(women, "hannerz", likelihood="binomial")
    np.testing.assert_allclose(as_source("sweden-1982")[0].values, list(fit.parameters.values()), rtol=1e-3)
