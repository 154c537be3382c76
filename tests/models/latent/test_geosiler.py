from dataclasses import replace

import numpy as np
import pytest
from recovery import trials
from simulate import from_geosiler, grid

from stmort import ConvergenceError, GeoSiler, LatentModel, Neighbours, Parameter
from stmort.skeletons import Curve
from stmort.terms import Trend

GRAPH = grid(4, 5)


def test_planted_parameters_are_recovered_and_intervals_cover():
    errors, coverage = trials(GRAPH, "gaussian", 150)
    assert errors.mean().abs().max() < 0.5  # maximum likelihood underrates an autocorrelation a little
    assert coverage.between(0.93, 0.97).all(), coverage


def test_zero_deaths_an_empty_age_an_empty_year_and_an_island_work_and_are_named():
    panel = from_geosiler(grid(2, 3), 8, "poisson", seed=0).panel
    deaths = panel.deaths.copy()
    deaths[0, 0, 3, :4], deaths[0, :, 8], deaths[..., 5] = 0.0, np.nan, np.nan
    graph = Neighbours(panel.locations, ((0, 1), (1, 2), (3, 4)))
    forecast = GeoSiler(graph).fit(replace(panel, deaths=deaths)).forecast(2010, draws=200)
    notes, (median, lower, upper) = " ".join(forecast.fit.notes), np.log(forecast.rates())
    for phrase in ["with no deaths, left out", "Missing cells", "rest on the model: 35-39", "model: 2005"]:
        assert phrase in notes
    truth = from_geosiler(grid(2, 3), 8, "poisson", seed=0).log_rates
    assert np.mean(((lower[..., :8] < truth) & (truth < upper[..., :8]))[np.isnan(deaths[0])]) > 0.8
    assert np.isfinite(median).all()


def test_a_fit_that_fails_names_the_step_and_the_flat_parameters_and_cannot_forecast():
    def curve(age, level, slope, twin):
        return level + (slope + twin) * age

    panel = from_geosiler(grid(1, 2), 5, "gaussian", seed=0).panel.select(ages=(30, 50))
    starts = {"level": Parameter(-8.0), "slope": Parameter(0.05), "twin": Parameter(0.01)}
    # An age with no data leaves the curve's ridge open to doubt, so it is not held.
    panel = replace(panel, deaths=np.where(np.arange(5)[:, None] == 2, np.nan, panel.deaths))
    fit = LatentModel(Curve(curve, starts), [Trend()], "gaussian").fit(panel)
    assert (fit.converged, fit.status.failed_step, fit.status.flat) == (False, "outer", ("slope", "twin"))
    with pytest.raises(ConvergenceError, match="flat in slope, twin"):
        fit.forecast(2010)
