import re
from dataclasses import replace

import numpy as np
import pytest

import stmort
from stmort.report import forecast as module
from stmort.report import write_forecast_report
from stmort.report.page import ASSETS
from tests.report import samples


def numbers(text):
    return [float(n.replace(",", "")) for n in re.findall(r"\d[\d,]*(?:\.\d+)?", text)]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    path = tmp_path_factory.mktemp("forecast") / "report.html"
    options = {"boundaries": "us-states", "backtest": samples.backtest(), "title": samples.HOSTILE[1]}
    write_forecast_report(path, samples.forecasts(), level=90, notes=[samples.HOSTILE[0]], **options)
    return path


@pytest.mark.parametrize("width", [1280, 360])
def test_every_place_is_drawn_offline_with_its_label_as_text(browser, report, width):
    page = browser.open(report, width)
    assert page.texts("#place option") == ["All locations", *samples.LOCATIONS]
    for location in samples.LOCATIONS[2:]:
        page.choose("#place", location)
        assert page.text("#chosen") == f"{location}, females"
        page.assert_sound()
    widths = page.run("[...document.querySelectorAll('.plot > svg')].map((e) => e.clientWidth)")
    assert len(widths) == 4
    assert min(widths) > width / 4
    assert page.run("document.title") == samples.HOSTILE[1]


def test_findings_come_first_then_the_picker_the_model_and_the_notes(browser, report):
    page = browser.open(report)
    tops = page.run(
        "['findings', 'picker', 'model', 'notes'].map((id) => document.getElementById(id).offsetTop)"
    )
    assert tops == sorted(tops)
    assert page.text("h1").startswith("Life expectancy at birth is forecast to rise")
    assert "Lee-Carter lost to" in page.text(".findings")
    assert page.texts(".badge") == ["Converged"] * 2
    for note in (samples.HOSTILE[0], "Left out <b>two</b> rows.", "Females: Suppressed", "Not on the map"):
        assert note in page.text("#notes")


def test_the_picker_shows_the_numbers_of_the_tables(browser, report):
    page, males = browser.open(report), samples.forecasts()[1]
    page.point("#sex label:last-child", click=True)
    page.point("#map path", click=True)
    assert page.text("#chosen") == "Ohio, males"
    page.choose("#measure", "at age 65")
    row = males.summary(90).query("location == 'Ohio' and age == 65").iloc[-1]
    stated = f"{row.ex:.1f} years in 2030 (90% interval {row.lower:.1f} to {row.upper:.1f})"
    assert stated in page.text("#sentence")

    page.choose("#age", "at age 45-64")
    page.point("#by-year .plot", 0.99)
    np.testing.assert_allclose(numbers(page.text("#by-year .legend"))[:1], [2030])
    shown = numbers(page.texts("#by-year .legend span")[0])
    np.testing.assert_allclose(shown, 1e5 * males.rates(90)[:, 0, 3, -1], rtol=0.005)
    page.point("#by-year .plot", 0.01)
    observed = numbers(page.texts("#by-year .legend span")[1])
    np.testing.assert_allclose(observed, 1e5 * samples.panel().rates[1, 0, 3, 0], rtol=0.005)

    assert browser.open(report, fragment=page.run("location.hash")).text("#chosen") == "Ohio, males"


def test_a_suppressed_cell_has_no_dot(browser, report):
    page = browser.open(report, fragment="#location=Ohio")
    page.choose("#age", "at age 1-19")
    for chart in ("#by-year", "#expectancy"):
        assert len(page.texts(f"{chart} .plot circle")) == len(samples.YEARS) - 1
        assert "Observed (1 unknown)" in page.text(f"{chart} .legend")


def test_a_wild_band_runs_off_the_chart_and_flattens_nothing(browser, report):
    series = "[{ name: 'a', colour: 'red', y: [80, 81], lower: [79, 1], upper: [81, 82] }]"
    scripts = "".join((ASSETS / name).read_text("utf-8") for name in ("dom.js", "chart.js"))
    page = browser.open(report)
    page.run(f"""{{ {scripts}
      drawChart($("#expectancy"), {{ unit: "", x: [1, 2], xTitle: "", reach: 12, series: {series} }});
    }}""")
    assert page.texts("#expectancy text[text-anchor=end]") == ["70", "75", "80"]


def test_a_report_with_little_room_says_what_it_gave_up(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(module, "LARGEST_DATA", 4000)
    write_forecast_report(tmp_path / "report.html", samples.forecasts()[0])
    page = browser.open(tmp_path / "report.html", fragment="#location=Alaska")
    page.assert_sound()
    assert "show one year in" in page.text("#notes")
    row = samples.forecasts()[0].summary().query("location == 'Alaska' and age == 0").iloc[-1]
    assert f"{row.ex:.1f} years in 2030" in page.text("#sentence")


def test_trend_changes_are_shown(browser, tmp_path):
    fit = samples.saved("trend-change-cbd")
    write_forecast_report(tmp_path / "report.html", fit.forecast(2022, draws=50))
    page = browser.open(tmp_path / "report.html", 360)
    page.assert_sound()
    level = fit.populations[0].calibrations[0]
    assert len(page.texts("#kappa1 .plot circle")) == len(level.years)
    assert len(page.texts("#kappa1 .plot .guide")) == level.heaviest.k
    assert f"{fit.estimates[0][0].mean[0]:.1%} a year" in page.text(".findings")


def test_rates_of_one_young_age_with_no_future_still_make_a_report(browser, tmp_path):
    infants = samples.panel().select(sex="male", ages=(0, 0))
    unknown = np.full(infants.deaths.shape, np.nan)
    fit = stmort.LeeCarter().fit(replace(infants, deaths=unknown, exposure=unknown))
    write_forecast_report(tmp_path / "report.html", fit.forecast(2019, draws=20), boundaries="us-states")
    page = browser.open(tmp_path / "report.html")
    page.assert_sound()
    assert page.text("h1") == "The death rate at a typical age fell 2.0% a year for males from 2005 to 2019"
    assert "There is no life expectancy" in page.text("#notes")
    assert "equal weights" in page.text("#notes")


def test_labels_cannot_close_a_script(report):
    text = report.read_text("utf-8")
    assert (text.count("<script"), text.count("</script"), text.count("<img"), text.count("<!--")) == (
        2,
        2,
        0,
        0,
    )


@pytest.mark.parametrize("given", [lambda f: [], lambda f: [f.fit], lambda f: [f, f]])
def test_anything_but_one_forecast_a_sex_is_refused(tmp_path, given):
    with pytest.raises(stmort.DataError, match="A report"):
        write_forecast_report(tmp_path / "report.html", given(samples.forecasts()[0]))
    assert not list(tmp_path.iterdir())
