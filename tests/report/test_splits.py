"""Reports and plots of data with groups and causes."""

from dataclasses import replace

import numpy as np
import pytest

import stmort
from stmort import plots
from stmort.report import write_forecast_report
from tests.measures.labelled.split import PANEL, ROWS

MODEL = stmort.NationalDrift()


@pytest.fixture(scope="module")
def forecast():
    """There are no rich people in C."""
    panel = stmort.Panel.from_frame(ROWS.query("not (location == 'C' and group == 'rich')"))
    return stmort.fit_parts(MODEL, panel).forecast(2024, draws=40)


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
