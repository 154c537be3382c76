import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from stmort.errors import DataError, ModelError
from stmort.io.read import read_panel
from stmort.measures import life_expectancy, life_table, tabulate
from stmort.models.classical.baselines import NoChange
from tests.measures.schedules import FIVES, SINGLE, TENS, forecast_of, hazard, noisy_rates, panel_of


def published(real_data, sex, kind):
    return pd.read_csv(real_data / f"nsw/NSW.{sex[0]}ltper_{kind}.txt", sep=r"\s+", skiprows=2)


@pytest.fixture(scope="module")
def new_south_wales(real_data):
    return life_table(
        read_panel(real_data / "nsw/NSW.Deaths_1x1.txt", exposure=real_data / "nsw/NSW.Exposures_1x1.txt")
    )


@pytest.mark.parametrize("sex", ["female", "male"])
@pytest.mark.parametrize(("kind", "ages"), [("1x1", None), ("5x1", [0, 1, *range(5, 111, 5)])])
def test_the_published_tables_of_new_south_wales(real_data, new_south_wales, sex, kind, ages):
    ours, theirs = new_south_wales.to_frame(ages).query("sex == @sex"), published(real_data, sex, kind)
    headline = ours.age_start.isin([0, 65]).to_numpy()
    assert_allclose(ours.ex[headline], theirs.ex[headline], rtol=0, atol=0.0051)
    for column, within in {"mx": 0.003, "ax": 0.01, "lx": 5, "ex": 0.015}.items():
        assert_allclose(ours[column], theirs[column], rtol=0, atol=within)


@pytest.mark.parametrize("sex", ["female", "male"])
@pytest.mark.parametrize(("ages", "within"), [(FIVES, 0.022), (TENS, 0.047)])
def test_grouped_ages_recover_the_single_age_life_expectancy(real_data, new_south_wales, sex, ages, within):
    rows = new_south_wales.to_frame(ages.starts).query("sex == @sex")
    grouped = life_table(rows).life_expectancy().to_frame()
    assert_allclose(grouped.ex, rows.ex[rows.age_start == 0], rtol=0, atol=within)
    errors = grouped.ex.to_numpy() - published(real_data, sex, "1x1").query("Age == '0'").ex.to_numpy()
    assert np.abs(errors).max().round(3) <= within


def test_every_measure_of_a_forecast_is_read_from_its_joint_draws():
    rates = noisy_rates(FIVES, draws=39)
    table, columns = life_table(forecast_of(rates, FIVES)), tabulate(rates, FIVES, axis=2)
    measures = {
        "ex": (table.life_expectancy(65), columns.ex[14]),
        "survival": (table.survival(15, 60), columns.lx[13] / columns.lx[4]),
        "disparity": (table.disparity(), columns.disparity()[0]),
        "annuity": (table.annuity(65, interest=0.02), columns.annuity(0.02)[14]),
    }
    for name, (measure, values) in measures.items():
        expected = np.sort(values, axis=0)[[19, 1, 37]].reshape(3, -1).T
        assert_allclose(measure.to_frame(90)[[name, "lower", "upper"]], expected)


def test_the_table_of_a_forecast_is_that_of_its_median_rates():
    rates = noisy_rates(FIVES, draws=5)
    frame = life_table(forecast_of(rates, FIVES)).to_frame([0])
    assert_allclose(frame.ex, life_expectancy(np.median(rates, axis=0), FIVES, axis=1).ravel())


def test_a_fit_gives_tables_for_its_own_years():
    rates = hazard(FIVES.midpoints)[None, :, None] * np.ones(8)
    frame = (
        life_table(NoChange().fit(panel_of(1e6 * rates, 1e6, FIVES)), draws=50).life_expectancy().to_frame()
    )
    assert list(frame.year) == list(range(2000, 2008))
    assert_allclose(frame.ex, life_expectancy(rates[0, :, 0], FIVES), atol=0.05)


def test_bad_arguments_are_refused():
    panel = panel_of(1e4 * hazard(SINGLE.midpoints), 1e4, SINGLE)
    with pytest.raises(DataError, match="not str"):
        life_table("denmark")
    with pytest.raises(ModelError, match="at least 2 draws"):
        life_table(panel, draws=1)
    with pytest.raises(ModelError, match="regions"):
        life_table(forecast_of(noisy_rates(FIVES), FIVES), exposure=np.ones(3))
