from dataclasses import replace

import geopandas
import matplotlib
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.figure import Figure

import stmort
from stmort import plots
from stmort.plots.outlines import outlines
from tests.report import samples


@pytest.fixture(scope="module")
def forecast():
    return samples.forecasts()[0]


def drawn(figure):
    """The axes of a figure that renders with nothing cut off, and that names what an axis measures."""
    figure.draw_without_rendering()
    ink, page = figure.get_tightbbox(), figure.bbox_inches.padded(0.01)
    assert page.contains(*ink.min) and page.contains(*ink.max)
    assert any(axes.get_xlabel() for axes in figure.axes)
    return figure.axes


def line(axes, label):
    return next(each for each in axes.lines if each.get_label().startswith(label)).get_xydata().T


def test_a_fan_by_year_shows_the_forecasts_own_interval(forecast):
    before = dict(matplotlib.rcParams)
    (axes,) = drawn(plots.fan_by_year(forecast, 70, location=samples.HOSTILE[2], levels=90))
    median, lower, upper = 1e5 * forecast.rates(90)[:, -1, 4]
    np.testing.assert_allclose(line(axes, "Median"), [forecast.draws.years, median], rtol=1e-5)
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose([band.min(), band.max()], [lower.min(), upper.max()], rtol=1e-4)
    assert axes.get_title("left") == f"{samples.HOSTILE[2]}, females, age 65-84"
    assert axes.get_ylabel() == "Deaths per 100,000 person-years\n(log scale)"
    assert dict(matplotlib.rcParams) == before


def test_a_fan_by_age_sets_the_future_against_the_last_data(forecast):
    (axes,) = drawn(plots.fan_by_age(forecast, location="Alaska"))
    np.testing.assert_allclose(line(axes, "Median")[1], 1e5 * forecast.rates()[0, 1, :, -1], rtol=1e-5)
    np.testing.assert_allclose(line(axes, "Observed in 2019")[1], 1e5 * samples.panel().rates[0, 1, :, -1])


def test_life_expectancy_has_no_dot_where_a_count_is_suppressed(forecast):
    whole = Figure((15, 4.5), layout="constrained")
    part = whole.subfigures(1, 2)[0]
    assert plots.life_expectancy(forecast, 65, location="Ohio", figure=part) is part
    (axes,) = drawn(whole)
    rows = forecast.summary().query("location == 'Ohio' and age == 65")
    np.testing.assert_allclose(line(axes, "Median")[1], rows["ex"])
    assert np.flatnonzero(np.isnan(line(axes, "Observed (1 unknown)")[1])).tolist() == [3]


def test_lexis_maps_show_the_planted_fall_and_leave_unknown_cells_empty(forecast):
    def cells(source, show):
        return drawn(plots.lexis(source, location="Ohio", show=show))[0].collections[0].get_array()

    assert np.argwhere(cells(forecast.fit.panel, "rate").mask).tolist() == [[1, 3]]
    assert np.median(cells(forecast, "improvement").data[:, -5:]) == pytest.approx(2, abs=0.2)
    residual = 100 * (samples.panel().rates[0, 0, 5] / forecast.rates()[0, 0, 5, :15] - 1)
    np.testing.assert_allclose(cells(forecast, "residual")[5], residual, atol=1e-5)


def test_a_lexis_map_tells_no_deaths_from_few_and_from_unknown():
    deaths = np.array([[[0, 1, 50], [np.nan, 20, 40]]])
    labels = {"locations": ["Utopia"], "ages": ["0", "1+"], "years": [2000, 2001, 2002]}
    figure = plots.lexis(stmort.Panel.from_arrays(deaths, np.full(deaths.shape, 1e3), **labels))
    mesh = drawn(figure)[0].collections[0]
    keys = {
        text.get_text(): patch.get_facecolor()
        for text, patch in zip(figure.legends[0].texts, figure.legends[0].get_patches(), strict=True)
    }
    none, few, _, unknown, *_ = map(tuple, mesh.get_facecolors())
    assert keys == {"No value": unknown, "No deaths": none}
    assert few not in keys.values()


def test_maps_colour_each_polygon_by_its_own_label(forecast):
    squares = geopandas.GeoDataFrame(
        {"name": ["Hawaii", "Ohio"]}, geometry=[shapely.box(0, 0, 1, 1), shapely.box(1, 0, 2, 1)]
    )
    shapes = drawn(plots.life_expectancy_map(forecast, squares, year=2025))[0].collections[0]
    expected = forecast.summary().query("year == 2025 and age == 0").set_index("location")["ex"]
    np.testing.assert_allclose(shapes.get_array(), expected[["Ohio", "Hawaii"]])
    assert [path.vertices[:, 0].min() for path in shapes.get_paths()] == [1, 0]

    observed = drawn(plots.life_expectancy_map(samples.panel(), squares))
    assert [axes.get_title() for axes in observed[:2]] == ["Females", "Males"]
    errors = drawn(plots.error_map(samples.backtest(), squares, model="still"))[1].collections[0]
    np.testing.assert_allclose(errors.get_array(), -2.5 * np.log(1 - samples.YEARLY_FALL), atol=0.02)
    assert errors.norm.vmin == -errors.norm.vmax


def test_a_map_with_a_place_that_has_no_value_says_so():
    result = samples.backtest()
    result = replace(result, scores=result.scores.query("group != 'Ohio'"))
    figure = plots.error_map(result, "us-states", model="still")
    assert drawn(figure)[0].collections[0].get_array().mask.tolist() == [True, False, False]
    assert figure.legends[0].texts[0].get_text() == "No value"


def test_outlines_keep_areas_and_tuck_in_alaska_and_hawaii():
    rings = outlines("us-states", ["Colorado", "Wyoming", "Alaska", "Hawaii", "Atlantis"])
    assert shapely.Polygon(rings["Colorado"][0]).area / 1e6 == pytest.approx(269_600, rel=0.01)
    centres = {name: np.concatenate(own).mean(axis=0) for name, own in rings.items()}
    assert centres["Wyoming"][1] > centres["Colorado"][1] > centres["Alaska"][1]
    assert np.ptp(list(centres.values()), axis=0).max() < 2.5e6


def test_backtest_plots_show_the_scores():
    result = samples.backtest()
    rows = result.by("horizon").query("sex == 'male'").set_index(["model", "horizon"])
    gains = 1 - rows.loc["still", "deviance"] / rows.loc["lee-carter", "deviance"]
    np.testing.assert_allclose(line(drawn(plots.skill(result))[1], "still"), [[1, 2, 3, 4], gains])
    covered = line(drawn(plots.coverage(result, level=80))[1], "<i>true</i>")[1]
    np.testing.assert_allclose(covered, rows.loc["<i>true</i>", "coverage80"])
    ages, errors = line(drawn(plots.errors_by_age(result))[0], "still")
    np.testing.assert_allclose(ages, samples.AGES.midpoints)
    np.testing.assert_allclose(errors, result.by("age").query("sex == 'female' and model == 'still'")["rmse"])


def test_skill_leaves_out_a_model_that_missed_a_fold():
    figure = plots.skill(samples.backtest(fails_at=2015))
    assert [text.get_text() for text in figure.legends[0].texts] == ["still"]


def test_inequality_has_a_line_for_each_weighting(forecast):
    result = stmort.inequality(forecast, 0, weighting=["equal", "shares"])
    (axes,) = drawn(plots.inequality(result, index="theil"))
    rows = result.to_frame().query("weighting == 'shares' and `index` == 'theil'")
    np.testing.assert_allclose(line(axes, "Weights: shares"), rows[["year", "value"]].T)


def test_trend_changes_mark_the_heaviest_lines_bends():
    fit = samples.saved("trend-change-cbd")
    level = fit.populations[0].calibrations[0]
    top, _, bottom, _ = drawn(plots.trend_changes(fit))
    assert line(top, "Likeliest")[0].tolist() == list(level.heaviest.years)
    mean_changes = sum(each.weight * each.k for each in level.lines)
    assert sum(bar.get_height() for bar in bottom.patches) == pytest.approx(mean_changes)


def test_laws_and_ratios_recover_planted_curves():
    starts = np.arange(50.0, 90, 5)
    rates = 2e-5 * (np.exp(0.1 * (starts + 5)) - np.exp(0.1 * starts)) / 0.5
    table = pd.DataFrame({"age_start": starts, "age_end": starts + 5, "deaths": 1e5 * rates, "exposure": 1e5})
    top, _ = drawn(plots.law(stmort.fit_law(table, "gompertz")))
    np.testing.assert_allclose(line(top, "gompertz"), [starts + 2.5, 1e5 * rates], rtol=0.03)
    doubled = stmort.fit_relational(table.assign(deaths=2e5 * rates), table, relation="hazards")
    (axes,) = drawn(plots.ratios(doubled))
    np.testing.assert_allclose([line(axes, "Observed")[1], line(axes, "Expected")[1]], 2, rtol=0.05)


@pytest.mark.parametrize(
    ("plot", "message"),
    [
        (lambda f: plots.fan_by_year(f, 65), "Say which location"),
        (lambda f: plots.fan_by_year(f, 65, location="Ohoi"), "Did you mean 'Ohio'"),
        (lambda f: plots.fan_by_year(f, -1, location="Ohio"), "No group holds the age -1"),
        (lambda f: plots.fan_by_year(f.fit, 65), "takes a forecast"),
        (lambda f: plots.fan_by_age(f, 2031, location="Ohio"), "run from 2005 to 2030"),
        (lambda f: plots.fan_by_age(f, location="Ohio", levels=0.95), "percentage"),
        (lambda f: plots.lexis(f.fit.panel, location="Ohio", show="residual"), "need a model"),
        (
            lambda f: plots.lexis(replace(f.fit.panel, deaths=0 * f.fit.panel.exposure), location="Ohio"),
            "no rate",
        ),
        (lambda f: plots.life_expectancy_map(f, "us-counties.csv"), "Boundaries come from"),
        (lambda f: plots.skill(samples.backtest(), score="bias"), "no measure of error 'bias'"),
        (lambda f: plots.coverage(samples.backtest(), level=90), "There are 80, 95"),
        (lambda f: plots.trend_changes(f.fit), "TrendChangeCBD"),
        (lambda f: plots.law([]), "fit_law"),
    ],
)
def test_a_wrong_choice_is_explained(forecast, plot, message):
    with pytest.raises(stmort.StmortError, match=message):
        plot(forecast)
