import io
import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread

import stmort
from stmort.report import packing, write_forecast_report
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
    assert page.texts("#location option") == ["All locations", *samples.LOCATIONS]
    for location in samples.LOCATIONS[2:]:
        page.choose("#location", location)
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
    page.choose("#sex", "Males")
    page.point("#map path", click=True)
    assert page.text("#chosen") == "Ohio, males"
    page.choose("#measure", "Life expectancy at age 65")
    row = males.summary(90).query("location == 'Ohio' and age == 65").iloc[-1]
    stated = f"{row.ex:.1f} years in 2030 (90% interval {row.lower:.1f} to {row.upper:.1f})"
    assert stated in page.text("#sentence")

    page.choose("#age", "45-64")
    page.point("#by-year .plot", 0.99)
    np.testing.assert_allclose(numbers(page.text("#by-year .legend"))[:1], [2030])
    shown = numbers(page.texts("#by-year .legend span")[0])
    np.testing.assert_allclose(shown, 1e5 * males.rates(90)[:, 0, 3, -1], rtol=0.005)
    page.point("#by-year .plot", 0.01)
    observed = numbers(page.texts("#by-year .legend span")[1])
    np.testing.assert_allclose(observed, 1e5 * samples.panel().rates[1, 0, 3, 0], rtol=0.005)

    assert browser.open(report, fragment=page.run("location.hash")).text("#chosen") == "Ohio, males"


def test_any_year_can_be_chosen_and_a_link_keeps_every_choice(browser, report):
    page = browser.open(report, fragment="#location=Hawaii&sex=male&year=2012&age=45-64")
    assert page.texts("#by-age h3, #by-year h3, #ranking h3") == [
        "Death rates by age in 2012",
        "Death rates at age 45-64",
        "Life expectancy at birth in 2012",
    ]
    rates = samples.forecasts()[1].rates(90)[0, 2, :, 7]
    np.testing.assert_allclose(page.table("#by-age")["2012"], 1e5 * rates, rtol=0.006)
    page.follow("#location=Ohio&year=2025")
    assert (page.text("#chosen"), page.text("#by-age h3")) == ("Ohio, females", "Death rates by age in 2025")


def test_values_are_there_by_keyboard_and_in_print(browser, report):
    page = browser.open(report, fragment="#location=Ohio")
    row = samples.forecasts()[0].summary(90).query("location == 'Ohio' and age == 0").iloc[-2]
    page.press("#course .plot svg", "End", "ArrowLeft")
    assert page.text("#course .legend") == f"2029Median {row.ex:.1f} ({row.lower:.1f} to {row.upper:.1f})"
    assert f"2029{row.ex:.1f}{row.lower:.1f}{row.upper:.1f}" in page.texts("#course tr")
    page.press("#ranking [aria-pressed=true]", "ArrowDown", "Enter")
    assert page.text("#chosen") == "Alaska, females"
    assert page.cut_off_in_print() == 0


def test_a_ranking_holds_every_place_and_saves_as_csv_and_as_an_image(browser, report):
    page, females = browser.open(report), samples.forecasts()[0]
    shown, rows = page.table("#ranking"), females.summary(90).query("year == 2030 and age == 0")
    assert shown["Location"].tolist() == [*samples.LOCATIONS[:-1], f"'{samples.LOCATIONS[-1]}"]
    np.testing.assert_allclose(shown.iloc[:, -3:], rows[["ex", "lower", "upper"]].round(1))
    page.choose("#shown", "Change from 2019 to 2030")
    changes = females.life_expectancy().compare(years=2019).select(years=2030).to_frame(90)
    changes = changes[["difference", "lower", "upper"]].round(1).to_numpy().tolist()
    assert sorted(page.table("#ranking").iloc[:, -3:].to_numpy().tolist()) == sorted(changes)
    name, image = page.saved("#course [name=image]")
    assert name == "life-expectancy-at-birth-all-locations-females.png"
    pixels = imread(io.BytesIO(image))
    assert (pixels[: len(pixels) // 10, :, :3] < 0.3).all(axis=-1).any()  # the ink of its title
    page.assert_sound()


def test_counties_have_names_and_regions_can_be_picked(browser, tmp_path):
    codes = ("27001", "27003", "27005", "27007", "27009", "27011")
    panel = replace(samples.panel().select(sex="male"), locations=codes)
    forecast, regions = stmort.LeeCarter().fit(panel).forecast(2021, draws=20), {"North": codes[:2]}
    write_forecast_report(tmp_path / "report.html", forecast, boundaries="us-counties", regions=regions)
    page = browser.open(tmp_path / "report.html")
    assert page.texts("#location option")[:3] == ["All locations", "North (region)", "Aitkin, MN"]
    assert "Aitkin, MN" in page.text("#ranking button") and "highest Aitkin, MN" in page.text(".findings")
    assert "CSV files are of regions" in page.text("#regions")
    page.choose("#location", "North (region)")
    row = forecast.sum(locations=regions).summary().query("age == 0").iloc[-1]
    assert f"{row.ex:.1f} years in 2021 (95% interval {row.lower:.1f} to" in page.text("#sentence")


def test_a_few_missing_cells_leave_the_whole_its_observed_values(browser, tmp_path):
    panel = samples.panel().select(sex="male")
    deaths = panel.deaths.copy()
    deaths[0, :2, 1, -2:] = np.nan
    forecast = stmort.NationalDrift().fit(replace(panel, deaths=deaths)).forecast(2020, draws=20)
    write_forecast_report(tmp_path / "report.html", forecast)
    page = browser.open(tmp_path / "report.html", fragment="#age=1-19")
    complete = stmort.life_table(panel, regions="all", draws=2).life_expectancy().to_frame()["ex"]
    np.testing.assert_allclose(page.table("#course")["Observed"][:-1], complete, atol=0.06)
    assert page.table("#by-year")["Observed"].isna().sum() == 3


def test_a_suppressed_cell_has_no_dot(browser, report):
    page = browser.open(report, fragment="#location=Ohio")
    page.choose("#age", "1-19")
    for chart in ("#by-year", "#course"):
        assert len(page.texts(f"{chart} .plot circle")) == len(samples.YEARS) - 1
        assert "Observed (1 unknown)" in page.text(f"{chart} .legend")


def test_a_wild_band_runs_off_the_chart_and_flattens_nothing(browser, report):
    series = "[{ name: 'a', colour: 'red', y: [80, 81], lower: [79, 1], upper: [81, 82] }]"
    scripts = "".join((ASSETS / f"{name}.js").read_text("utf-8") for name in ("dom", "figure", "chart"))
    page = browser.open(report)
    page.run(f"""{{ {scripts}
      drawChart($("#course"), {{ x: [1, 2], xTitle: "", format: String, reach: 12, series: {series} }});
    }}""")
    assert page.texts("#course text[text-anchor=end]") == ["70", "75", "80"]


@pytest.mark.parametrize(("room", "loss"), [(6000, "show one year in"), (2000, "not given for single")])
def test_a_report_with_little_room_says_what_it_gave_up(browser, tmp_path, monkeypatch, room, loss):
    monkeypatch.setattr(packing, "ROOM", room)
    write_forecast_report(tmp_path / "report.html", samples.forecasts()[0])
    page = browser.open(tmp_path / "report.html", fragment="#location=Alaska")
    page.assert_sound()
    assert loss in page.text("#notes")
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
    fall = re.fullmatch(r"The death rate at age 0 fell (.*)% for males from 2005 to 2019", page.text("h1"))
    assert float(fall[1]) == pytest.approx(100 * (1 - 0.98**14), abs=1.5)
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


def test_the_measures_and_the_standard_that_were_asked_for_are_shown(browser, tmp_path):
    males, asked = samples.forecasts()[1], ["crude-rate", "standardised-ratio", "standardised-rate"]
    write_forecast_report(tmp_path / "report.html", males, measures=asked, standard="european")
    page = browser.open(tmp_path / "report.html")
    assert page.text("#sentence").startswith("Crude death rate is forecast to be")
    page.choose("#location", "Alaska")
    for title, name, per in [
        ("Crude death rate", "crude-rate", 1e5),
        ("Standardised mortality ratio", "standardised-ratio", 1),
        ("Standardised death rate", "standardised-rate", 1e5),
    ]:
        page.choose("#measure", title)
        table = males.measure(name, standard="european").to_frame().query("location == 'Alaska'")
        assert numbers(page.text("#sentence"))[0] == pytest.approx(per * table.iloc[-1, -3], rel=0.005)
        page.assert_sound()
    assert "2013 European standard population" in page.text("#course")


def test_the_findings_are_of_the_standardised_rate_if_it_is_asked_for_first(run, tmp_path):
    options = "--model no-change --years 2008:2012 --to 2015 --draws 20 --measure standardised-rate"
    run("forecast", "denmark", "--sex", "male", *options.split(), "--standard", "us", "--out", tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "The standardised death rate is forecast to" in page and "2000 US standard" in page
