"""Reports and plots of data with groups and causes."""

from dataclasses import replace

import numpy as np
import pytest

import stmort
from stmort import plots
from stmort.report import write_backtest_report, write_excess_report, write_forecast_report
from tests.measures.labelled.split import PANEL, ROWS

MODEL = stmort.NationalDrift()


@pytest.fixture(scope="module")
def forecast():
    """There are no rich people in C."""
    panel = stmort.Panel.from_frame(ROWS.query("not (location == 'C' and group == 'rich')"))
    return stmort.fit_parts(panel, MODEL).forecast(2024, draws=40)


def test_a_forecast_has_pickers_and_findings_for_groups_and_causes(browser, tmp_path, forecast):
    write_forecast_report(tmp_path / "report.html", forecast, level=75)
    page = browser.open(tmp_path / "report.html", 360)
    assert page.text("#chosen") == "All locations, females, all groups, all causes"
    assert "The leading cause of death in 2024 is very probably other." in page.texts(".findings dt")
    whole = forecast.sum(locations="nation").select(sex="female", years=2024)
    gap = whole.life_expectancy().select(group=["rich", "poor"]).compare(group="poor").to_frame(75).iloc[0]
    assert f"to {gap.difference:.1f} ({gap.lower:.1f} to {gap.upper:.1f}) in 2024" in page.text(".findings")
    rates = whole.select(group="all", cause=["other", "cancer"]).standardised_rate().to_frame(75)
    shown = page.table("#cause-ranking").iloc[:, -3:]
    np.testing.assert_allclose(shown, 1e5 * rates[["rate", "lower", "upper"]], rtol=0.005)

    page.choose("#group", "rich")
    assert len(page.texts("#measure option")) > 1 and "1 with no value" in page.text("#ranking .legend")
    page.point("#cause-ranking button:last-child", click=True)
    assert page.text("#chosen") == "All locations, females, rich, cancer"
    assert page.texts("#measure option") == ["Standardised death rate"]
    page.choose("#location", "C")
    assert "nobody of this group here" in page.text("#sentence")
    page.assert_sound()
    assert page.cut_off_in_print() == 0


def test_excess_deaths_are_shown_for_each_group_cause_region_and_year(browser, tmp_path):
    rows = ROWS.query("not (location == 'C' and group == 'rich')").copy()
    struck = rows.eval("year == 2019 and group == 'poor' and cause == 'cancer'")
    rows.loc[struck, "deaths"] *= 2
    excess = stmort.excess_deaths(stmort.Panel.from_frame(rows), 2018, MODEL, draws=40)
    regions = {"North": ["007", "C"]}
    write_excess_report(tmp_path / "report.html", excess, regions=regions)
    page = browser.open(tmp_path / "report.html", 360)
    assert f"there were {rows.query('year >= 2018')['deaths'].sum():,} deaths" in page.text("#sentence")
    assert "very probably greatest in the group poor" in page.text(".findings")
    assert "very probably greatest from cancer" in page.text(".findings")
    page.follow("#location=North (region)&sex=male&group=poor&cause=cancer&year=2019")
    own = "location in ['007', 'C'] and sex == 'male' and group == 'poor' and cause == 'cancer'"
    deaths = rows.query(own).groupby("year")["deaths"].sum()
    assert page.table("#by-year")["Observed"].tolist() == deaths.tolist()
    ratios = excess.to_frame(regions=regions).query(f"year == 2019 and {own.partition('] and ')[2]}")["ratio"]
    shown = page.table("#by-age")["Excess"].str.rstrip("%").astype(float)
    np.testing.assert_allclose(shown, 100 * (ratios - 1), atol=0.051)
    assert page.table("#cause-counts")["Cause"].tolist() == ["cancer", "other"]
    page.follow("#location=C&group=rich")
    assert page.text("#sentence").startswith("No count")
    page.assert_sound()
    assert page.cut_off_in_print() == 0


def test_a_backtest_keeps_its_parts_and_their_totals_apart(browser, tmp_path):
    models = {"drift": MODEL, "still": stmort.NoChange()}
    result = stmort.backtest(PANEL.select(sex="male"), models, horizon=3, draws=20)
    write_backtest_report(tmp_path / "report.html", result)
    page = browser.open(tmp_path / "report.html", 360)
    assert "on the cells of every group and cause" in page.text("#scores .lead")
    assert {"drift beat still for 2 of 2 groups.", "drift beat still for 2 of 2 causes."} <= set(
        page.texts(".findings dt")
    )
    causes = result.by("cause").query("cause != 'all'").sort_values(["cause", "model"])
    assert page.texts("#causes td") == [f"{value:.2f}" for value in causes["deviance"]]
    page.follow("#group=poor&cause=cancer")
    own = result.parts.query("group == 'poor' and cause == 'cancer' and by == 'age' and model == 'still'")
    np.testing.assert_allclose(page.table("#by-age")["still"], own["deviance"], atol=0.006)
    page.choose("#score", "Life expectancy RMSE, years")
    page.assert_sound()
    assert page.cut_off_in_print() == 0

    assert plots.coverage(result).axes[0].get_title("left") == "Males, the cells of every group and cause"
    (axes,) = plots.errors_by_age(result.select(group="poor", cause="cancer")).axes
    assert axes.get_title("left") == "Males, poor, cancer"
    np.testing.assert_allclose(axes.lines[1].get_ydata(), own["rmse"])
    with pytest.raises(stmort.DataError, match="cancr"):
        result.select(cause="cancr")


@pytest.mark.parametrize(
    ("choice", "words"),
    [({"cause": "cancer"}, "from cancer"), ({"cause": "all", "ages": (0, 60)}, "at ages 0 to 64")],
)
def test_one_cause_or_the_young_alone_get_a_standardised_rate(tmp_path, choice, words):
    forecast = MODEL.fit(PANEL.select(sex="male", group="all", **choice)).forecast(2024, draws=40)
    write_forecast_report(tmp_path / "report.html", forecast)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert f"<h1>The standardised death rate {words} is forecast to fall" in page
    assert "There is no life expectancy" in page and "Life expectancy at" not in page


def test_plots_take_selections_and_sums_and_pass_on_the_warning_of_few_draws(forecast, caplog):
    rates = forecast.sum(locations="nation").select(sex="male", group="poor", cause="cancer")
    (axes,) = plots.fan_by_year(rates, 70).axes
    assert axes.get_title("left") == "nation, males, poor, cancer, age 65-74"
    assert "40 draws are too few for 95% intervals" in caplog.text
    np.testing.assert_allclose(
        axes.lines[0].get_ydata(), 1e5 * rates.select(ages=65).rates()[0, 0, 0], rtol=1e-6
    )
    assert plots.lexis(rates).axes and plots.fan_by_age(rates, 2020).axes
    with pytest.raises(stmort.StmortError, match="needs those of all causes"):
        plots.life_expectancy(rates)


def test_a_plot_of_observed_rates_shows_them_and_not_their_replicates():
    men = PANEL.select(sex="male", group="all", cause="all", locations="B")
    (axes,) = plots.fan_by_age(stmort.rates(men, draws=20), levels=50).axes
    assert axes.lines[0].get_label() == "Observed"
    np.testing.assert_allclose(axes.lines[0].get_ydata(), 1e5 * men.rates[0, 0, :, -1])


def test_a_plot_of_several_populations_says_how_to_choose(forecast):
    with pytest.raises(stmort.DataError, match=r"\.select\(sex='female', group='rich', cause='cancer'\)"):
        plots.fan_by_year(forecast, 70, location="B")
    with pytest.raises(stmort.DataError, match=r"one cause. Choose with \.select"):
        plots.lexis(PANEL.select(sex="male", group="poor"), location="B")


def test_a_map_of_groups_and_causes_is_of_their_total():
    panel = replace(PANEL, locations=("Ohio", "Iowa", "Utah")).select(sex="male")
    shapes = plots.life_expectancy_map(panel, "us-states").axes[0].collections[0]
    total = stmort.life_table(panel.select(group="all", cause="all", years=2019), draws=2)
    np.testing.assert_allclose(shapes.get_array(), total.life_expectancy().to_frame()["ex"])
