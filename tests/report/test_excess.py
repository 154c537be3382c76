from dataclasses import replace

import numpy as np
import pytest

import stmort
from stmort.models.excess import excess_deaths
from stmort.report import write_excess_report
from tests.measures.towns import Oracle, changed, towns
from tests.report import samples


def test_the_page_gives_the_excess_with_the_suppressed_cells(tmp_path):
    panel = changed(towns(2e4), deaths=(np.s_[..., -1], 2))
    excess = excess_deaths(replace(panel, suppressed=panel.deaths < 10), 2019, Oracle(), draws=50)
    write_excess_report(tmp_path / "report.html", excess)
    full = float(f"{excess.to_frame(())['full_excess'].item():.3g}")
    assert f"suppressed cells, the excess is about {full:,.0f}." in (tmp_path / "report.html").read_text(
        "utf-8"
    )


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_shows_the_numbers_of_the_tables(browser, tmp_path, width):
    deaths = samples.panel().deaths.copy()
    deaths[..., -3:] *= 1.1
    deaths[:, 1, :, -2] *= 1.3
    panel = replace(samples.panel(), deaths=deaths, warnings=(samples.HOSTILE[0],))
    excess = excess_deaths(panel, 2017, stmort.LeeCarter(), draws=50)
    write_excess_report(tmp_path / "report.html", excess, boundaries="us-states")
    page = browser.open(tmp_path / "report.html", width)
    assert page.texts("#warnings li")[0] == samples.HOSTILE[0]
    assert "more people died in 2017\N{EN DASH}2019 than expected" in page.text("h1")
    assert "The excess was very probably greatest in 2018." in page.text(".findings")
    assert "Alaska" in page.text("#ranking button") and page.texts("#map path")
    page.choose("#location", "Alaska")
    page.choose("#sex", "Males")
    row = excess.to_frame(["location", "sex"]).query("location == 'Alaska' and sex == 'male'").iloc[0]
    assert f"{row.observed:,.0f} deaths against {row.expected:,.0f} expected" in page.text("#sentence")
    page.choose("#year", "2018")
    rows = excess.to_frame(["location", "sex", "year"]).query("sex == 'male' and year == 2018")
    shown = page.table("#ranking").set_index("Location").loc[["Alaska", "Ohio"]].iloc[:, -3:]
    ratios = rows.set_index("location").loc[["Alaska", "Ohio"], ["ratio", "ratio_lower", "ratio_upper"]]
    np.testing.assert_allclose(shown.map(lambda text: float(text[:-1])), 100 * (ratios - 1), atol=0.051)
    page.assert_sound()


def test_an_age_says_how_few_years_it_rests_on_and_one_with_none_has_no_band(browser, tmp_path):
    panel = changed(towns(), deaths=(np.s_[0, 1, -3:], np.nan))
    panel = changed(panel, deaths=(np.s_[0, 3, -4:], np.nan))
    write_excess_report(tmp_path / "report.html", excess_deaths(panel, 2016, Oracle(0.01), draws=50))
    page = browser.open(tmp_path / "report.html", fragment=f"#location={panel.locations[0]}")
    rows = page.table("#by-age")
    assert rows["Note"].dropna().to_dict() == {1: "Rests on 1 of 4 years"}
    assert rows.index[rows["Lower 95%"].isna()].tolist() == [3]
    assert len(page.texts("#by-age .plot path[opacity]")) == 2
    page.press("#by-year .plot svg", "Home")
    assert "Expected" not in page.text("#by-year .legend")


def test_a_calm_total_does_not_hide_a_bad_year(tmp_path):
    panel = changed(towns(), deaths=(np.s_[:, :, 6], 1.3))
    write_excess_report(tmp_path / "report.html", excess_deaths(panel, 2010, Oracle(0.05), draws=200))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "more people died in 2011 than expected, but the total for 2010" in page


def test_a_year_without_a_life_expectancy_is_named(tmp_path):
    panel = changed(towns(), deaths=(np.s_[2, :, -1], np.nan))
    write_excess_report(tmp_path / "report.html", excess_deaths(panel, 2010, Oracle(), draws=50))
    assert "too incomplete to say for 2019." in (tmp_path / "report.html").read_text(encoding="utf-8")
