import numpy as np
import pytest
from numpy.testing import assert_allclose

from stmort.errors import DataError
from stmort.measures import life_expectancy, life_table
from tests.measures.schedules import FIVES, forecast_of, noisy_rates, panel_of

RATES = noisy_rates(FIVES)
EXPOSURE = np.random.default_rng(1).uniform(100, 9000, (3, len(FIVES), 2))


def test_draws_add_up_by_exposure_and_future_years_keep_the_last():
    weights = EXPOSURE[..., [0, 1, 1, 1]][[0, 2]]
    expected = life_expectancy((RATES[:, [0, 2]] * weights).sum(axis=1) / weights.sum(axis=0), FIVES, axis=1)
    table = life_table(
        forecast_of(RATES, FIVES, EXPOSURE, fitted=2), regions={"a": ["L1"], "b": ["L0", "L2"]}
    )
    assert_allclose(table.life_expectancy().draws()[:, 1, 0], expected)


def test_given_exposures_replace_the_panel_s():
    forecast = forecast_of(RATES, FIVES, EXPOSURE, fitted=2)
    table = life_table(forecast, regions="all", exposure=np.ones(RATES.shape[1:]))
    assert_allclose(
        table.life_expectancy().draws()[:, 0, 0], life_expectancy(RATES.mean(axis=1), FIVES, axis=1)
    )


def test_a_panel_adds_up_its_counts_and_its_draws():
    deaths = RATES[0, ..., :2] * EXPOSURE
    panel, summed = (
        panel_of(deaths, EXPOSURE, FIVES),
        panel_of(deaths.sum(0)[None], EXPOSURE.sum(0)[None], FIVES),
    )
    assert_allclose(life_table(panel, regions="all").to_frame().ex, life_table(summed).to_frame().ex)
    whole, parts = (life_table(panel, regions=name, closure="constant", draws=10) for name in ("all", None))
    oldest = [1 / table.life_expectancy(85).draws()[:, :, 0] for table in (whole, parts)]
    assert_allclose(oldest[0][:, 0] * EXPOSURE[:, -1].sum(axis=0), (oldest[1] * EXPOSURE[:, -1]).sum(axis=1))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"regions": {"a": ["L9"]}}, "'L9', which is not a location"),
        ({"regions": {"a": ["L0", "L0"]}}, "only once"),
        ({"regions": {}}, "No region"),
        ({"regions": "all", "exposure": np.ones(3)}, "shape"),
    ],
)
def test_bad_regions_are_refused(options, words):
    with pytest.raises(DataError, match=words):
        life_table(forecast_of(RATES, FIVES), **options)
