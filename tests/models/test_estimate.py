"""`estimate`, against plain arithmetic on the counts and on the draws."""

import itertools
import logging

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import stmort
from stmort._core import workbook
from stmort.errors import DataError, ModelError

STARTS = np.array([0, 1, *range(5, 86, 5)])
PLACES = ["=1+1", "007", "Birch", "#N/A"]
YEARS = np.arange(2010, 2020)
SHARES = {"cancer": 0.3, "other": 0.7}


def simulated(seed=0, size=20_000, groups=("Q1", "Q2", "Q3")):
    """Mortality rises by place and by group. It falls by 2% a year, but rises in the last place."""
    index = pd.MultiIndex.from_product(
        [PLACES, groups, SHARES, STARTS, YEARS], names=["location", "group", "cause", "age_start", "year"]
    )
    rows = index.to_frame(index=False)
    place, group = rows["location"].map(PLACES.index), rows["group"].map(groups.index)
    pace = np.where(place == 3, 0.02, -0.02)
    level = 0.15 * place + 0.2 * group + pace * (rows["year"] - 2010)
    rate = rows["cause"].map(SHARES) * np.exp(level) * (4e-4 + 3e-5 * np.exp(0.095 * (rows["age_start"] + 2)))
    rows["age_end"] = rows["age_start"].map(dict(itertools.pairwise(STARTS)))
    rows["exposure"] = size * (1 + place) * (1 + group) * np.exp(-rows["age_start"] / 80)
    return rows.assign(sex="male", deaths=np.random.default_rng(seed).poisson(rate * rows["exposure"]))


ROWS = simulated()
SPLIT = stmort.Panel.from_frame(ROWS)
PLAIN = SPLIT.select(group="all", cause="all")
DEATHS, EXPOSURE = PLAIN.deaths[0], PLAIN.exposure[0]


def observed(panel, measures=None, **options):
    return stmort.estimate(panel, measures, model="observed", draws=200, **options)


def grid(table, column="value"):
    return table.pivot(index="location", columns="year", values=column).loc[list(PLAIN.locations)].to_numpy()


@pytest.fixture(scope="module")
def fit():
    return stmort.LeeCarter().fit(PLAIN)


@pytest.fixture(scope="module")
def split():
    return observed(SPLIT.select(years=(2017, 2019)), against="Q1")


def test_a_pooled_crude_rate_has_the_exact_poisson_interval():
    found = observed(PLAIN.select(ages=(30, 69)), "crude-rate", pool=3, per=1000)
    ages = (STARTS >= 30) & (STARTS < 70)
    deaths, people = (values[:, ages, -3:].sum(axis=(1, 2)) for values in (DEATHS, EXPOSURE))
    ends = {"value": deaths, "lower": stats.chi2.ppf(0.025, 2 * deaths) / 2}
    for name, count in (ends | {"upper": stats.chi2.ppf(0.975, 2 * deaths + 2) / 2}).items():
        np.testing.assert_allclose(grid(found.estimates, name)[:, -1], 1000 * count / people)
    assert found.estimates["year"].min() == 2012
    assert found.units == {"crude-rate": "deaths per 1,000 person-years"}


def test_a_standardised_ratio_expects_the_rates_of_all_places_even_for_one_region():
    expected = (EXPOSURE * DEATHS.sum(axis=0) / EXPOSURE.sum(axis=0)).sum(axis=1)
    found = observed(PLAIN, "standardised-ratio", per=1000)
    np.testing.assert_allclose(grid(found.estimates), DEATHS.sum(axis=1) / expected)
    np.testing.assert_allclose(found.whole_estimates["value"], 1)
    region = observed(PLAIN, "standardised-ratio", regions={"East": PLAIN.locations[:2]}).estimates
    np.testing.assert_allclose(region["value"], DEATHS[:2].sum(axis=(0, 1)) / expected[:2].sum(axis=0))


def test_years_of_life_lost_and_the_probability_of_dying():
    young, rates = PLAIN.select(ages=(30, 39)), (DEATHS / EXPOSURE)[:, np.isin(STARTS, [30, 35])]
    lost = observed(young, "years-of-life-lost", standard={30: 1, 35: 3}).estimates
    np.testing.assert_allclose(grid(lost), rates[:, 0] * 7.5 / 4 + rates[:, 1] * 2.5 * 3 / 4)
    dying = observed(young, "probability-of-dying", ax="midpoint").estimates
    np.testing.assert_allclose(grid(dying), 1 - (1 - 5 * rates / (1 + 2.5 * rates)).prod(axis=1))


def test_chiangs_interval_agrees_with_replicates_of_the_counts():
    last = PLAIN.select(years=2019)
    textbook = observed(last, "life-expectancy", closure="constant").estimates
    drawn = stmort.life_table(last, closure="constant", draws=4000).life_expectancy().to_frame()
    np.testing.assert_allclose(textbook["value"], drawn["ex"])
    np.testing.assert_allclose(
        textbook["upper"] - textbook["lower"], drawn["upper"] - drawn["lower"], rtol=0.06
    )


def test_a_models_answers_come_from_each_draw(fit):
    found = stmort.estimate(fit, "crude-rate", draws=300, compare=(2012, 2018), level=80)
    rates = np.exp(fit.forecast(2019, draws=300).draws.log_rates())
    own = (rates * EXPOSURE).sum(axis=2) / EXPOSURE.sum(axis=1)
    whole = (rates * EXPOSURE).sum(axis=(1, 2))[:, None] / EXPOSURE.sum(axis=(0, 1))
    np.testing.assert_allclose(
        grid(found.estimates, "ratio_lower"), np.quantile(own / whole, 0.1, axis=0), 1e-3
    )
    np.testing.assert_allclose(grid(found.estimates, "probability_worse"), (own > whole).mean(axis=0))
    np.testing.assert_array_equal(
        grid(found.estimates, "rank"), np.median(stats.rankdata(own, axis=1), 0).round()
    )
    yearly = 100 * np.median((own[..., 8] / own[..., 2]) ** (1 / 6) - 1, axis=0)
    np.testing.assert_allclose(found.changes["yearly_percent"], yearly)
    spread = np.ptp(own, axis=1)
    gap = found.gaps.query("index == 'range' and year == 2019")
    assert gap["value"].item() == pytest.approx(np.median(spread[:, 9]))
    assert gap["probability_widening"].item() == pytest.approx((spread[:, 9] > spread[:, 2]).mean())


def test_worse_means_more_deaths_for_every_measure(fit):
    found = stmort.estimate(fit, draws=200)
    for _, changes in found.changes.groupby("measure"):
        assert changes.set_index("location")["probability_worse"][PLACES].tolist() == [0, 0, 0, 1]
    for _, last in found.estimates.query("year == 2019").groupby("measure"):
        assert last.set_index("location")["rank"][PLACES].tolist() == [1, 2, 3, 4]
        assert last.set_index("location")["probability_worse"][PLACES].tolist() == [0, 0, 0, 1]


def test_a_forecast_gives_the_same_measures(fit):
    forecast = fit.forecast(2025, draws=200)
    found = stmort.estimate(forecast, "life-expectancy", compare=(2019, 2025))
    np.testing.assert_allclose(found.estimates["value"], forecast.life_expectancy().to_frame()["ex"])
    parts = found.contributions.query("location == 'Birch'")["contribution"]
    gain = forecast.life_expectancy().select(locations="Birch", years=(2019, 2025)).draws()[:, 0, 0]
    assert parts[:-1].sum() == pytest.approx((gain[:, -1] - gain[:, 0]).mean())


def test_contributions_sum_to_the_difference_by_age_and_by_cause(split):
    ex = split.estimates.query("measure == 'life-expectancy'").set_index(["location", "group", "year"])[
        "value"
    ]
    parts = split.contributions.query("location == 'Birch' and group == 'Q3'")
    for against, other in (("2017", ("Birch", "Q3", 2017)), ("Q1", ("Birch", "Q1", 2019))):
        table = parts[parts["against"] == against].pivot(index="age", columns="cause", values="contribution")
        assert table.loc["all", "all"] == pytest.approx(ex["Birch", "Q3", 2019] - ex[other])
        np.testing.assert_allclose(table.drop(columns="all").sum(axis=1), table["all"], atol=1e-9)
        np.testing.assert_allclose(table.drop("all").sum(), table.loc["all"], atol=1e-9)
    assert table.loc["all", "cancer"] / table.loc["all", "all"] == pytest.approx(SHARES["cancer"], abs=0.03)


def test_life_expectancy_is_of_all_causes_and_rates_are_of_each(split):
    causes = split.estimates.groupby("measure")["cause"].agg(set)
    assert causes.to_dict() == {"life-expectancy": {"all"}, "standardised-rate": {"cancer", "other", "all"}}
    assert set(split.gaps["between"]) == {"location", "group"}
    slopes = split.gaps.query("index == 'slope' and measure == 'life-expectancy'")
    assert set(slopes["between"]) == {"group"}
    assert (slopes["upper"] < 0).all()


def test_groups_need_an_order_for_a_slope_and_stand_against_their_total():
    panel = stmort.Panel.from_frame(simulated(groups=("low", "mid", "high")))
    panel = panel.select(cause="all", locations=["Birch"], years=2019)
    unordered = observed(panel, "standardised-rate")
    assert set(unordered.gaps["index"]) == {"range", "gini", "theil"}
    assert any("no known order" in note for note in unordered.notes)
    rows = unordered.estimates.set_index("group")
    assert rows["rank"][["low", "mid", "high"]].tolist() == [1, 2, 3]
    assert rows["ratio"]["low"] == pytest.approx(rows["value"]["low"] / rows["value"]["all"])
    slopes = [
        observed(panel, "standardised-rate", order=order).gaps.query("index == 'slope'")["value"].item()
        for order in (["low", "mid", "high"], ["high", "mid", "low"])
    ]
    assert slopes[0] == pytest.approx(-slopes[1])
    assert slopes[0] > 0


def test_weak_observed_figures_are_marked_and_holes_are_left_out():
    rows = PLAIN.to_frame().drop(columns="rate", errors="ignore").set_index(["location", "year", "age_start"])
    rows = rows.sort_index()
    rows.loc[("Birch", 2019), "deaths"] = 0
    rows.loc[("007", 2019, 5), ["deaths", "suppressed"]] = np.nan, True
    rows.loc[("007", 2010, 5), "deaths"] = np.nan
    panel = stmort.Panel.from_frame(rows.reset_index())
    found = observed(panel.select(ages=(0, 74)))
    table = found.estimates.set_index(["location", "year"])
    assert table["flag"][table["flag"] != ""].to_dict() == {
        ("Birch", 2019): "few deaths",
        ("007", 2019): "suppressed counts",
    }
    assert table.loc[("Birch", 2019), "upper"] > 0
    assert table.loc[("Birch", 2019), ["ratio_upper", "probability_worse"]].isna().all()
    assert np.isnan(table["value"]["007", 2010])
    lives = observed(panel, "life-expectancy")
    assert lives.estimates["value"].isna().sum() == 2
    assert any("lack a death rate at some age" in warning for warning in lives.warnings)


@pytest.mark.parametrize(
    ("panel", "options", "message"),
    [
        (SPLIT.select(cause="cancer"), {"measures": "life-expectancy"}, "cancer alone"),
        (PLAIN.select(ages=(0, 74)), {"measures": "life-expectancy"}, "stop before 75"),
        (PLAIN.select(ages=(0, 74)), {"against": "Birch"}, "stop before 75"),
        (PLAIN, {"measures": "life-expectancy-without-cause"}, "split by cause"),
        (PLAIN, {"measures": "probability-of-dying"}, "between two ages"),
        (PLAIN.select(locations=["Birch"]), {"measures": "standardised-ratio"}, "there is one"),
        (PLAIN, {"measures": "standardized-rate"}, "Did you mean standardised-rate"),
        (PLAIN, {"compare": (2010, 2019), "pool": 3}, "known by their last"),
        (PLAIN, {"compare": (2019, 2010)}, "earlier year to a later"),
        (PLAIN, {"against": "Oak"}, "not 'Oak'"),
        (PLAIN, {"scores": {"Birch": 1}}, "no score for"),
        (PLAIN, {"standrad": "who"}, "not standrad"),
        (PLAIN, {"per": 0}, "positive number"),
        (SPLIT, {"order": ["Q1", "Q2"]}, "each group once"),
    ],
)
def test_what_the_data_cannot_give_is_refused_before_any_fit(monkeypatch, panel, options, message):
    monkeypatch.setattr(stmort.Pooled, "fit", lambda *args: pytest.fail("It was fitted."))
    with pytest.raises((DataError, ModelError), match=message):
        stmort.estimate(panel, **options)


def test_notes_are_kept_and_the_log_stays_as_the_user_set_it(caplog):
    with caplog.at_level(logging.WARNING):
        found = stmort.estimate(PLAIN, model="observed", draws=20)
    assert any("standardised over the ages" in note for note in found.notes)
    assert [record.getMessage() for record in caplog.records] == list(found.warnings)
    assert "draws" in found.warnings[0]


def test_the_workbook_keeps_labels_as_text_and_every_row(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "SHEET_ROWS", 30)
    found = observed(PLAIN, "crude-rate")
    found.to_excel(tmp_path / "out.xlsx")
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert book.sheetnames[:3] == ["notes", "estimates", "estimates 2"]
    rows = [row for name in book.sheetnames[1:3] for row in book[name].iter_rows(min_row=2)]
    assert {(row[0].value, row[0].data_type) for row in rows} == {(place, "s") for place in PLACES}
    np.testing.assert_allclose([row[4].value for row in rows], found.estimates["value"])
    assert ("crude-rate", "Crude death rate, in deaths per person-year.") in book["notes"].values


def test_an_observed_spread_that_is_mostly_chance_has_no_interval():
    deaths = np.random.default_rng(0).poisson(20, (300, 1, 3))
    labels = {"locations": [str(i) for i in range(300)], "ages": ["0+"], "years": [2000, 2001, 2002]}
    alike = stmort.Panel.from_arrays(deaths, np.full(deaths.shape, 2000), **labels)
    gini = observed(alike, "crude-rate").gaps.query("index == 'gini'")
    assert gini["value"].gt(0.1).all() and gini[["lower", "upper", "probability_widening"]].isna().all(
        axis=None
    )


def test_a_place_that_begins_late_gets_a_warning_about_the_totals():
    rows = PLAIN.to_frame().query("location != 'Birch' or year >= 2015")
    found = stmort.estimate(stmort.Panel.from_frame(rows), "crude-rate", model=stmort.NoChange(), draws=200)
    assert any("begin late or end early for Birch" in warning for warning in found.warnings)


def test_a_group_with_nobody_has_no_contributions_and_one_with_no_deaths_gives_the_range_no_interval():
    rows = SPLIT.select(cause="all").to_frame()
    rows.loc[rows.eval("location == 'Birch' and group == 'Q2'"), ["deaths", "exposure"]] = 0
    rows.loc[rows.eval("location == '007' and group == 'Q3'"), "deaths"] = 0
    panel = stmort.Panel.from_frame(rows)
    ranges = observed(panel, "crude-rate").gaps.query("between == 'group' and index == 'range'")
    assert set(ranges.loc[ranges["lower"].isna(), "location"]) == {"007"}
    two = stmort.Panel.from_frame(rows.query("location in ('Birch', '#N/A') and group != 'Q3'"))
    parts = stmort.estimate(two, "life-expectancy", against="Q1", draws=200).contributions
    assert set(parts.dropna(subset="contribution").query("group == 'Q2'")["location"]) == {
        "#N/A",
        "all locations",
    }


@pytest.mark.parametrize("chosen", [{"group": ["Q1", "Q2"]}, {"cause": list(SHARES)}])
def test_a_list_of_labels_is_not_taken_for_its_first(chosen):
    with pytest.raises(DataError, match="Select one"):
        SPLIT.select(**chosen)
