import numpy as np
import pandas as pd
import pytest

from stmort import DataError, LatentModel, ModelError, Panel
from stmort.skeletons import FreeLevels
from stmort.terms import Covariate, Trend

rng = np.random.default_rng(0)
PLACES, YEARS = ["01", "02", "03", "04", "05", "06"], np.arange(2000, 2020)
HEAT = rng.normal(size=(6, 20))
TABLE = pd.DataFrame({"location": np.repeat(PLACES, 20), "year": np.tile(YEARS, 6), "heat": HEAT.ravel()})
TRUTH = np.array([-5.0, -4.0, -3.0])[:, None] - 0.02 * (YEARS - 2000) + 0.1 * HEAT[:, None]
EXPOSURE, DISPERSION = np.full((6, 3, 16), 2e5), 0.05
DEATHS = rng.poisson(
    EXPOSURE * np.exp(TRUTH[..., :16]) * rng.gamma(DISPERSION**-2, DISPERSION**2, EXPOSURE.shape)
)
PANEL = Panel.from_arrays(DEATHS, EXPOSURE, locations=PLACES, ages=["60", "61", "62"], years=YEARS[:16])


def model(table, **options):
    return LatentModel(FreeLevels(), [Trend(), Covariate("heat", table, **options)], "negative-binomial")


def test_a_planted_coefficient_is_found_and_drives_the_forecast_whose_interval_holds_the_overdispersion():
    fit = model(TABLE.sample(frac=1, random_state=0)).fit(PANEL)
    for name, planted in {"heat": 0.1, "beta": -0.02, "dispersion": DISPERSION}.items():
        assert abs(fit.parameters[name] - planted) < 3 * fit.std_errors[name] < abs(planted) / 4
    median, lower, upper = np.log(fit.forecast(2019).rates())
    np.testing.assert_allclose(median, TRUTH, atol=0.035)
    assert (upper - lower).mean() == pytest.approx(2 * 1.96 * fit.parameters["dispersion"], rel=0.05)
    with pytest.raises(ModelError, match="no future value for location '01', year 2020"):
        fit.forecast(2020)


def test_future_values_are_asked_for_before_the_fit_unless_waived():
    past = TABLE[TABLE["year"] < 2016]
    with pytest.raises(ModelError, match=r"no future value .* 2016.*future=False"):
        model(past).fit(PANEL)
    model(past, future=False).check(PANEL)
    with pytest.raises(ModelError, match="2020"):
        model(TABLE).check(PANEL, to=2030)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.drop(index=23), "no value for location '02', year 2003"),
        (pd.concat([TABLE, TABLE[:1]], ignore_index=True), "Row 120 .* repeats"),
        (TABLE.assign(heat="hot"), "Row 0 .* 'hot'"),
        (TABLE[["heat"]], "one or more of location"),
    ],
)
def test_a_faulty_table_is_refused_by_row(table, message):
    with pytest.raises(DataError, match=message):
        model(table).check(PANEL)
