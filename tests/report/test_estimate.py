import io
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.image import imread

import stmort
from stmort.cli import main
from stmort.measures.catalogue import MEASURES
from stmort.report import write_estimate_report
from tests.measures.labelled.split import PANEL, ROWS
from tests.report import samples

ENDS = ["Value", "Lower 95%", "Upper 95%"]
MEN = PANEL.select(sex="male", group="all", cause="all")


@pytest.fixture(scope="module")
def found():
    """Mortality falls by 2% a year, and rises from place to place. Alaska alone has a bad last year."""
    deaths = samples.panel().deaths.copy()
    deaths[:, 1, 3:, -1] *= 1.5
    panel = replace(samples.panel(), deaths=deaths)
    options = {"standard": "european", "against": samples.HOSTILE[1]}
    return stmort.estimate(panel, model="observed", draws=200, **options)


@pytest.fixture(scope="module")
def report(tmp_path_factory, found):
    path = tmp_path_factory.mktemp("estimate") / "report.html"
    write_estimate_report(path, found, boundaries="us-states", title=samples.HOSTILE[0])
    return path


def opened(browser, tmp_path, estimates, width=1280):
    write_estimate_report(tmp_path / "report.html", estimates)
    page = browser.open(tmp_path / "report.html", width)
    page.assert_sound()
    return page


def test_the_findings_are_those_planted(browser, report, found):
    page = browser.open(report)
    women, men = found.whole_estimates.query("year == 2019 and measure == 'life-expectancy'")["value"]
    assert page.text("h1").endswith(f"was {women:.1f} years for females and {men:.1f} for males in 2019")
    assert page.texts(".findings dt")[:3] == [
        "Life expectancy at birth very probably rose from 2009 to 2019.",
        "In 2019, life expectancy at birth was clearly below the overall figure in 3 of 6 places, "
        "for each sex.",
        "Life expectancy at birth clearly fell in 1 of 6 places, for each sex.",
    ]
    assert "The clearest fall is in Alaska" in page.texts(".findings dd")[2]
    assert "3 did clearly worse in 2019 than all places together, and 3 clearly" in page.text("#clear .lead")
    assert "1 did clearly worse in 2019 than in 2009, and 5 clearly better" in page.text("#change .lead")
    assert "2013 European standard population" in page.text(".figures")


def test_the_charts_hold_the_tables_and_a_link_keeps_every_choice(browser, report, found):
    page = browser.open(report)
    for choice in ("#location", "Ohio"), ("#sex", "Males"), ("#year", "2012"), ("#index", "Gini index"):
        page.choose(*choice)
    page.choose("#measure", "Age-standardised death rate")
    page = browser.open(report, fragment=page.run("location.hash"))
    wanted = "sex == 'male' and measure == 'standardised-rate'"
    rows = found.estimates.query(f"{wanted} and year == 2012").sort_values("rank")
    np.testing.assert_allclose(
        page.table("#ranking")[ENDS], (1e5 * rows[["value", "lower", "upper"]]).round()
    )
    assert page.table("#map")["Worst rank"].tolist() == rows["rank_upper"].tolist()
    changes = found.changes.query(wanted).sort_values("change", ascending=False)
    shown = page.table("#change-ranking")[ENDS]
    np.testing.assert_allclose(shown, (1e5 * changes[["change", "lower", "upper"]]).round())
    gini = found.gaps.query(f"{wanted} and `index` == 'gini'")["value"]
    np.testing.assert_allclose(page.table("#location-gap")["Index"], gini, rtol=0.006)
    parts = found.contributions.query("sex == 'male' and location == 'Ohio' and against == '2009'")
    np.testing.assert_allclose(page.table("#why-ages")["Value"], parts["contribution"][:-1].round(2))
    page.follow("#location=Alaska&year=2019")
    assert page.texts("#chosen, #map h3") == ["Alaska, females", "Life expectancy at birth in 2019"]


def test_a_phone_the_keyboard_an_image_and_print_with_labels_as_text(browser, report):
    page = browser.open(report, 360, "#location=Hawaii")
    page.press("#ranking [aria-pressed=true]", "ArrowDown", "Enter")
    assert page.text("#chosen") == f"{samples.HOSTILE[0]}, females"
    page.choose("#against", f"Against {samples.HOSTILE[1]}")
    assert samples.HOSTILE[1] in page.text("#why-ages h3")
    page.press("#course .plot svg", "Home")
    assert page.text("#course .legend").startswith("2005Estimate")
    for figure in "#change-map", "#why-ages":
        pixels = imread(io.BytesIO(page.saved(f"{figure} [name=image]")[1]))
        assert (pixels[:120, :, :3] < 0.3).all(axis=-1).any()  # the ink of its title
    page.assert_sound()
    assert page.cut_off_in_print() == 0


def test_the_command_reports_on_groups_and_causes_in_pooled_regions(browser, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ROWS.query("sex == 'male' and not (location == 'C' and group == 'rich')").to_csv("a.csv", index=False)
    (tmp_path / "b.csv").write_text("location,region\n007,North\nB,North\nC,South\n")
    options = "--model national-drift --regions b.csv --pool 3 --order rich,poor --against rich --draws 50"
    result = CliRunner().invoke(main, f"estimate a.csv {options} --out out".split())
    assert result.exit_code == 0, result.output
    page = browser.open(tmp_path / "out" / "report.html", 360)
    assert page.text("h1").endswith("for males in 2017\N{EN DASH}2019")
    assert page.texts("#location option") == ["All locations", "North", "South"]
    assert "sums of the 3 locations" in page.text("#notes")
    assert "widest difference in life expectancy from rich owes most to other" in page.text(".findings")
    assert page.table("#group-ranking")["Group"].tolist() == ["rich", "poor"]
    page.choose("#cause", "cancer")
    page.follow("#location=South&group=rich")
    assert page.text("#sentence").startswith("There is no figure")
    page.assert_sound()
    assert page.cut_off_in_print() == 0


@pytest.mark.parametrize("measure", MEASURES)
def test_any_measure_can_lead(browser, tmp_path, measure):
    ages = (0, 70) if measure == "probability-of-dying" else (0, None)
    panel = PANEL.select(sex="male", ages=ages, years=(2018, 2019))
    panel = replace(panel, groups=samples.HOSTILE[:2], causes=samples.HOSTILE[1:])
    page = opened(browser, tmp_path, stmort.estimate(panel, measure, model="observed", per=1000, draws=20))
    assert MEASURES[measure].title.split()[1] in page.text("h1") and page.texts(".findings dt")


def test_one_place_in_one_year_and_rates_with_no_counts(browser, tmp_path):
    one = stmort.estimate(MEN.select(years=2019), model="observed", regions="all", draws=20)
    assert opened(browser, tmp_path, one).text("#chosen") == "All locations, males"
    unknown = np.full(MEN.deaths.shape, np.nan)
    rates = stmort.estimate(replace(MEN, deaths=unknown, exposure=unknown), model="observed")
    assert "interval" not in opened(browser, tmp_path, rates).text("#sentence")


def test_few_deaths_are_marked_and_the_headline_passes_over_a_year_with_a_hole(browser, tmp_path):
    deaths = MEN.deaths.copy()
    deaths[0, 0], deaths[0, 1, 2, -1] = 1, np.nan
    holed = replace(MEN, deaths=deaths, rates=np.full(deaths.shape, np.nan))
    page = opened(browser, tmp_path, stmort.estimate(holed, "standardised-rate", model="observed", draws=50))
    assert page.text("h1").endswith("per 100,000 for males in 2018")
    assert "few deaths (1)" in page.text(".findings .warning")
    assert page.table("#ranking").set_index("Location")["Note"].dropna().tolist() == ["Rests on few deaths"]
    assert "Of 2 places that can be compared" in page.text("#change .lead")


def test_a_forecast_speaks_of_the_future_and_a_near_tie_has_no_leader(browser, tmp_path):
    page = opened(browser, tmp_path, stmort.estimate(samples.forecasts()[0]))
    assert page.text("h1").endswith("in 2019")
    assert "will very probably rise from 2020 to 2030" in page.text(".findings dt")
    page = opened(browser, tmp_path, stmort.estimate(MEN, model="observed", compare=(2018, 2019), draws=50))
    assert "No one age clearly leads the change in life expectancy from 2018." in page.texts(".findings dt")


def test_a_long_ranking_shows_its_ends_and_the_place_chosen_and_chance_is_no_gap(browser, tmp_path):
    """All 120 small places have the same true rates."""
    one = MEN.select(locations="B", years=(2018, 2019))
    exposure = one.exposure.repeat(120, axis=1) / 100
    deaths = np.random.default_rng(0).poisson(one.rates * exposure)
    arrays = {"rates": np.full(deaths.shape, np.nan), "suppressed": np.zeros(deaths.shape, bool)}
    panel = replace(one, locations=tuple(map(str, range(120))), deaths=deaths, exposure=exposure, **arrays)
    page = opened(browser, tmp_path, stmort.estimate(panel, "crude-rate", model="observed"))
    assert "These figures are too rough to measure the gap between places." in page.texts(".findings dt")
    assert "chance alone would make about 3 seem worse" in page.text(".findings")
    middle = str(page.table("#ranking")["Location"][60])
    page.choose("#location", middle)
    assert page.texts("#ranking .plot span")[50:-50] == [middle]
    page.press("#ranking [name=all]", "Enter")
    assert len(page.texts("#ranking .plot span")) == 120 and page.cut_off_in_print() == 0


def test_a_rate_that_rises_from_next_to_nothing_keeps_its_size(browser, tmp_path):
    unknown = np.full(MEN.deaths.shape, np.nan)
    rates = np.where(MEN.years < 2018, 1e-11, 5e-4) * np.ones(unknown.shape)
    new = replace(MEN, deaths=unknown, exposure=unknown, rates=rates).select(locations="B")
    page = opened(browser, tmp_path, stmort.estimate(new, "standardised-rate", model="observed"))
    assert "was 50.0 per 100,000 in 2019" in page.text("#sentence")


def test_anything_but_estimates_is_refused(tmp_path):
    with pytest.raises(stmort.DataError, match="what estimate gives, not a Panel"):
        write_estimate_report(tmp_path / "report.html", MEN)
