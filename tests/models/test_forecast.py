from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from stmort.errors import StmortError
from stmort.measures import death_rates, life_expectancy, quantiles
from tests.measures.schedules import FIVES, ages_from, forecast_of, noisy_rates

RATES = noisy_rates(FIVES, draws=39, locations=5)


@pytest.fixture(scope="module")
def forecast():
    return forecast_of(RATES, FIVES, fitted=2)


def test_a_row_holds_its_cell_s_median_and_interval(forecast):
    frame = forecast.to_frame(90)
    assert list(frame) == ["location", "sex", "age_start", "age_end", "year", "rate", "lower", "upper"]
    row = frame.query("location == 'L3' and age_start == 85 and year == 2002")
    assert_allclose(row[["rate", "lower", "upper"]].squeeze(), np.sort(RATES[:, 3, -1, 2])[[19, 1, 37]])
    assert row.age_end.isna().all()


def test_frames_are_the_frame_in_pieces(forecast, monkeypatch):
    monkeypatch.setattr(quantiles, "CELLS_AT_ONCE", 1)
    monkeypatch.setattr(death_rates, "FRAME_ROWS", 100)
    pieces = list(forecast.frames(80))
    assert [piece.location.nunique() for piece in pieces] == [2, 2, 1]
    pd.testing.assert_frame_equal(pd.concat(pieces, ignore_index=True), forecast.to_frame(80))


def test_xarray_is_labelled(forecast):
    cell = forecast.to_xarray(draws=True).sel(location="L1", age=65, year=2003)
    assert_allclose(cell.draws, RATES[:, 1, 14, 3])
    assert_allclose([cell.rate, cell.age_end], [np.median(RATES[:, 1, 14, 3]), 70])


def test_life_expectancy_is_the_median_over_draws(forecast):
    frame = forecast.life_expectancy(age=65).to_frame()
    assert list(frame) == ["location", "sex", "year", "age", "ex", "lower", "upper"]
    assert_allclose(frame.ex, np.median(life_expectancy(RATES, FIVES, 65, axis=2), axis=0).ravel())


@pytest.mark.parametrize(("starts", "shown"), [([0, 65], [0, 65]), ([50, 60, 70], [50]), ([65, 70], [65])])
def test_the_summary_has_the_first_age_and_65(starts, shown):
    ages = ages_from(starts)
    assert list(forecast_of(noisy_rates(ages), ages).summary().age.unique()) == shown


def test_ages_that_stop_young_give_no_summary():
    with pytest.raises(StmortError, match="too young"):
        forecast_of(RATES[:, :, :8], FIVES[:8]).summary()


def test_it_describes_itself_and_keeps_labels_as_text(forecast):
    assert "Forecast   2002-2003" in repr(forecast)
    marked = replace(forecast, draws=replace(forecast.draws, locations=("<b>", *"abcd")))
    assert "5: &lt;b&gt; to d" in marked._repr_html_()
