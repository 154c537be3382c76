import numpy as np
import pytest

import stmort
from stmort.report import write_forecast_report
from stmort.report.outlook import base_year
from tests.measures.towns import AGES, Oracle, towns, true_rates


def forecast(*shocks, kept=0.0):
    return Oracle(0.01, shocks, kept).fit(towns()).forecast(2030, draws=50)


@pytest.mark.parametrize(
    ("shocks", "kept", "year"),
    [
        ((), 0, 2019),
        ((2010, 2018, 2019), 0, 2017),
        ((2018,), 0, 2019),
        ((2018,), 0.5, 2017),  # half of it has yet to fade
        ((2012,), 1, 2019),  # it lasts, so no recovery is to come
    ],
)
def test_changes_are_measured_from_a_year_that_no_shock_distorts(shocks, kept, year):
    assert base_year(forecast(*shocks, kept=kept)) == year


def test_the_report_shades_shocks_and_does_not_call_a_recovery_progress(browser, tmp_path):
    write_forecast_report(tmp_path / "report.html", forecast(2010, 2018, 2019))
    page, rates = (
        browser.open(tmp_path / "report.html"),
        true_rates(np.array([2017, 2019, 2030])).mean(axis=0),
    )
    before, calm, after = stmort.measures.life_expectancy(rates, AGES, axis=0)
    shocked = stmort.measures.life_expectancy(rates[:, 1] * np.exp(0.2), AGES)
    rise = after - before
    assert page.text("h1").endswith(
        f"rise {rise:.1f} years by 2030, from its level in 2017, before the shock"
    )
    assert page.text(".findings dt") == "2010 and 2018\N{EN DASH}2019 are treated as shocks."
    assert f"{calm - shocked:.1f} years lower in 2019" in page.text(".findings dd")
    assert len(page.texts("#course .plot .shaded")) == 2
    page.point("#course .plot", across=0.99)
    assert f"Without shocks {after:.1f}" in page.text("#course .legend")
    page.assert_sound()


def test_a_fan_shows_the_trend_without_the_shocks():
    (axes,) = stmort.plots.fan_by_year(forecast(2018), 70, location="Birch").axes
    (line,) = (line for line in axes.lines if line.get_label() == "Trend without the shocks")
    np.testing.assert_allclose(line.get_ydata()[12:15], 1e5 * true_rates()[1, 4, 12:])
    assert "Shock years" in [shape.get_label() for shape in axes.collections]
