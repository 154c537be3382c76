"""Single ages, scenarios, alignment, populations and deaths, against planted truths and plain arithmetic."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

import stmort
from stmort import DataError, ModelError
from tests.measures.split_towns import PartOracle, split_towns
from tests.measures.towns import AGES, SHARES, Oracle, changed, towns, true_rates

TOWNS, FUTURE = ["Alder", "Birch", "Cedar"], np.arange(2020, 2031)
FIVES = np.r_[0, 1, 5:86:5]


@pytest.fixture(scope="module")
def forecast():
    return Oracle(0.05).fit(towns()).forecast(to=2030, draws=200)


@pytest.fixture(scope="module")
def split():
    panel = split_towns(sexes=("female", "male"))
    return stmort.fit_parts(panel, PartOracle(0.05)).forecast(2024, draws=20)


def draws(rates, **labels):
    one = rates.select(**labels)
    return one._every_draw(one._only_key(""))


def people(ages=AGES.labels, sizes=1e6 * SHARES, **more):
    labels = {"location": TOWNS, "year": FUTURE, **more}
    rows = [
        (*cell, age, size)
        for cell in product(*labels.values())
        for age, size in zip(ages, sizes, strict=True)
    ]
    return pd.DataFrame(rows, columns=[*labels, "age", "population"])


def test_single_ages_recover_a_planted_schedule():
    age = np.arange(111) + 0.5
    true = 1 / (1 + np.exp(10.5 - 0.105 * age)) + 2e-4 + 0.004 * (age < 1)
    exact = stmort.life_table(pd.DataFrame({"age": np.arange(111), "mx": true}), closure="constant").to_frame(
        FIVES
    )
    panel = stmort.read_panel(exact[["age_start", "age_end", "mx"]].assign(year=2000))
    found = stmort.rates(panel).single_ages().rates()[0, 0, :, 0]
    np.testing.assert_allclose(found[20:100], true[20:100], rtol=0.012)


def test_every_draw_keeps_its_table_and_extrapolated_ages_are_less_sure(forecast):
    single = forecast.select(years=2030).single_ages()
    before = stmort.measures.tabulate(draws(forecast, years=2030), AGES, axis=2)
    after = stmort.measures.tabulate(draws(single), single._ages, axis=2).abridge(AGES.starts)
    np.testing.assert_allclose(after.qx, before.qx, rtol=1e-7)
    np.testing.assert_allclose(after.ex[-1], before.ex[-1], rtol=1e-7)
    _, lower, upper = np.log(single.rates()[:, 0, :, 0])
    assert (upper - lower)[95:].min() > (upper - lower)[82]
    assert single.to_frame()["age_start"].max() == 110
    assert "scenario" not in single.to_frame()
    with pytest.raises(DataError, match="stop before 75"):
        single.select(ages=(0, 74)).life_expectancy()


def test_counts_in_single_ages_keep_their_tables_zeros_and_deaths():
    counts = changed(towns(2e4), deaths=((0, 1, 3), 0))
    single = stmort.rates(counts, draws=20).single_ages()
    before, after = stmort.life_table(counts).to_frame(), stmort.life_table(single).to_frame(AGES.starts)
    np.testing.assert_allclose(after["qx"], before["qx"], atol=1e-8)
    crude = [r.measure("crude-rate").to_frame()["rate"] for r in (single, stmort.rates(counts, draws=20))]
    np.testing.assert_allclose(*crude, rtol=0.01)


def test_ages_that_stop_short_are_carried_on():
    panel = stmort.read_panel("denmark").select(sex="male", years=(2011, 2012))
    single = stmort.rates(panel, draws=20).single_ages()
    before, after = (stmort.life_table(source).to_frame([0, 65])["ex"] for source in (panel, single))
    np.testing.assert_allclose(after, before, atol=1e-6)
    with pytest.raises(DataError, match="whole life table"):
        stmort.rates(panel.select(ages=(0, 74))).single_ages()


STEPS = {
    "single ages": lambda rates: rates.single_ages(),
    "improvement": lambda rates: rates.scenario(long_term_improvement=0.03, convergence=2),
    "of a cause": lambda rates: rates.scenario(long_term_improvement=0.03, convergence=2, cause="heart"),
    "shock": lambda rates: rates.scenario(added=0.001).scenario(factor=0.5, cause="cancer", group="poor"),
    "aligned": lambda rates: rates.align(pd.DataFrame({"year": FUTURE, "ex": 80.0})),
}


@pytest.mark.parametrize("step", STEPS)
def test_causes_add_up_after_each_step(split, step):
    steered = STEPS[step](split)
    for group in ("poor", "all"):
        heart, cancer, both = (
            draws(steered, sex="male", group=group, cause=c) for c in ("heart", "cancer", "all")
        )
        np.testing.assert_allclose(heart + cancer, both, rtol=1e-10)


def test_each_cause_keeps_its_share_of_each_group(split):
    varied = split.scenario(factor=5, cause="heart", ages=(45, 79)).select(
        sex="male", group="poor", years=2024
    )
    single = varied.single_ages()
    deaths = stmort.life_table(single).to_frame()["dx"].to_numpy().reshape(3, 111)
    share = (draws(single, cause="heart") / draws(single, cause="all"))[0, ..., 0]
    cuts, grouped = (
        AGES.starts.astype(int),
        (draws(varied, cause="heart") / draws(varied, cause="all"))[0, ..., 0],
    )
    found = np.add.reduceat(share * deaths, cuts, 1) / np.add.reduceat(deaths, cuts, 1)
    np.testing.assert_allclose(found, grouped, rtol=0.01)
    with pytest.raises(DataError, match="single ages first"):
        split.select(sex="male", group="poor", cause="heart").single_ages()


def test_the_median_pace_converges_and_tapers(forecast):
    steered = forecast.scenario(long_term_improvement=0.03, convergence=6)
    median = steered.rates()[0, 0]
    pace = 1 - median[:, 1:] / median[:, :-1]
    np.testing.assert_allclose(pace[:, :14], 0.01, atol=1e-6)
    np.testing.assert_allclose(pace[:-1, -6:], 0.03, atol=1e-6)
    np.testing.assert_allclose(pace[-1, -6:], 0.03 * 20 / 25, atol=1e-6)  # 85+ stands at 90
    assert (np.diff(pace[0, 13:20]) > 0).all()
    np.testing.assert_allclose(np.log(draws(steered)).std(axis=0), np.log(draws(forecast)).std(axis=0))


def test_factors_and_shocks_touch_only_their_cells(forecast):
    table = pd.DataFrame({"location": ["Birch", None], "age": ["65+", "0-19"], "year": [None, "2022:2023"]})
    steered = forecast.scenario(table.assign(factor=[0.9, None], added=[None, 0.001]))
    expected = draws(forecast)
    expected[:, 1, 4:, 15:] *= 0.9
    expected[:, :, :2, 17:19] += 0.001
    np.testing.assert_allclose(draws(steered), expected)


def test_a_scenario_is_marked_wherever_it_goes(forecast):
    steered = forecast.scenario(factor=0.9).sum(locations="nation").select(years=2030)
    own = forecast.sum(locations="nation").select(years=2030)
    tables = [
        steered.to_frame(),
        steered.summary(),
        stmort.life_table(steered).to_frame(),
        own.life_expectancy().compare(steered.life_expectancy()).to_frame(),
        own.contributions(steered),
        stmort.estimate(steered).estimates,
    ]
    assert all(set(table["scenario"]) == {"adjusted"} for table in tables)
    assert steered.to_xarray().attrs["scenario"] == "adjusted"
    assert steered.steps == ("Scenario: Death rates are multiplied by 0.9 in 2020-2030.",)
    assert "scenario" not in own.to_frame()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"long_term_improvement": 1.5}, r"Did you mean 0\.015\?"),
        ({"long_term_improvement": 0.01, "years": 2025}, "takes no `years`"),
        ({"factor": 0}, "more than 0"),
        ({"added": 150}, "per 100,000"),
        ({"factor": 2, "ages": (50, 79)}, "age 50, which is inside"),
        ({"factor": 2, "locations": "Alde"}, "Did you mean 'Alder'"),
        ({"factor": 2, "years": 2040}, "No year"),
        ({"factor": 2, "sex": "male"}, "no sex 'male'"),
        ({"changes": pd.DataFrame({"place": ["Alder"], "factor": 2})}, "This one has place"),
        ({}, "needs a long_term_improvement"),
    ],
)
def test_a_bad_scenario_is_refused(forecast, options, message):
    with pytest.raises((DataError, ModelError), match=message):
        forecast.scenario(**options)


def test_the_total_follows_a_path_of_life_expectancy_and_places_keep_their_ratios(forecast):
    target = pd.DataFrame({"year": FUTURE, "ex": np.linspace(80, 84, 11)})
    weighted = people().assign(
        population=lambda rows: rows["population"] * (1 + 3 * (rows["location"] == "Cedar"))
    )
    aligned = forecast.with_population(weighted).align(target)
    total = np.einsum("dlat,l->dat", draws(aligned, years=(2020, None)), [1 / 6, 1 / 6, 4 / 6])
    ex = stmort.measures.life_expectancy(total, AGES, axis=1)
    np.testing.assert_allclose(np.median(ex, axis=0), target["ex"], atol=1e-6)
    factors = draws(aligned) / draws(forecast)
    np.testing.assert_allclose(factors, np.broadcast_to(factors[0, 0, 0], factors.shape))
    assert (factors[..., :15] == 1).all()


def test_each_sex_follows_its_own_rates(split):
    nation = split.select(group="all", cause="all", years=(2020, None)).sum(locations="nation")
    target = nation.to_frame()
    target["rate"] *= np.where(target["sex"] == "male", 1.1, 0.9) + target["age_start"] / 1000
    found = split.align(target).select(group="all", cause="all", years=(2020, None)).sum(locations="nation")
    np.testing.assert_allclose(found.to_frame()["rate"], target["rate"], rtol=1e-6)
    with pytest.raises(DataError, match="nothing for the sex female"):
        split.align(target.query("sex == 'male'"))
    with pytest.raises(DataError, match="no age 20-44"):
        split.align(target.query("age_start != 20"))


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ({"year": FUTURE[:-2], "ex": 82}, "nothing for 2029, 2030"),
        ({"year": [*FUTURE, 2025], "ex": 82}, "more than one row for 2025"),
        ({"year": FUTURE, "ex": 20}, "out of reach.*life expectancy at age 0"),
        ({"year": FUTURE, "ex": "high"}, "'high' under ex"),
        ({"year": FUTURE, "e0": 82}, "needs the columns"),
    ],
)
def test_a_bad_target_is_refused(forecast, target, message):
    with pytest.raises(DataError, match=message):
        forecast.align(pd.DataFrame(target))


def test_deaths_from_known_rates_have_poisson_intervals():
    sure = Oracle(0.0).fit(towns()).forecast(to=2030, draws=2000)
    found = sure.deaths(people()).to_frame()
    means = np.einsum("lat,a->lt", true_rates(FUTURE), 1e6 * SHARES).ravel()
    assert found["year"].min() == 2020
    for name, share in {"lower": 0.025, "deaths": 0.5, "upper": 0.975}.items():
        assert (np.abs(found[name] - poisson.ppf(share, means)) < 0.25 * np.sqrt(means)).all()


def test_deaths_of_causes_and_groups_add_up(split):
    deaths = split.deaths(people(sex=["F", "M"], group=["poor", "rich"])).select(sex="male")
    parts = [draws(deaths, group=g, cause=c) for g, c in product(("poor", "rich"), ("heart", "cancer"))]
    np.testing.assert_array_equal(sum(parts), draws(deaths, group="all", cause="all"))


def test_a_population_in_other_ages_and_by_sex_is_fitted_to_the_forecast(forecast):
    singles = people(range(101), np.ones(101), sex=["female", "male"])
    exposure = forecast.with_population(singles)._population(("both",)).exposure
    np.testing.assert_allclose(exposure[0, :, -1], 2 * np.diff([*AGES.starts, 101]))
    wide = forecast.with_population(people(["0-64", "65+"], [82e4, 36e4]))._population(("both",)).exposure
    np.testing.assert_allclose(wide[0, :, -1], 1e6 * SHARES * [1, 1, 1, 1, 2, 2, 2])


def test_survivors_only_die(forecast, caplog):
    carried = forecast.with_population("survivors")
    assert "no births and no migration" in caplog.text
    exposure = carried._population(("both",)).exposure[0, :, 14:]
    deaths = carried.deaths().select(locations="Alder").to_frame()["deaths"].to_numpy()
    assert not exposure[0, 1:].any()
    np.testing.assert_allclose(-np.diff(exposure.sum(axis=0))[1:], (deaths[1:] + deaths[:-1]) / 2, rtol=0.06)


@pytest.mark.parametrize(
    ("population", "message"),
    [
        (None, "need a population.*survivors.*no births or migration"),
        (people().query("location != 'Birch'"), "no location Birch"),
        (people().query("year != 2027"), "nothing for 2027"),
        (people().query("age != '85+'"), r"no age 85\+"),
        (people().drop(index=8), "nothing for Alder, age 1-19, 2021"),
        (people(sex=["male"]), r"\(female\)"),
        (people().assign(population=-1), "negative"),
    ],
)
def test_a_population_with_a_gap_is_refused(forecast, population, message):
    with pytest.raises(DataError, match=message):
        forecast.deaths(population)


def test_thousands_and_percentages_are_doubted(forecast, caplog):
    forecast.scenario(factor=90)
    assert "Did you mean 0.9?" in caplog.text
    forecast.with_population(people(sizes=1e3 * SHARES))
    assert "Is it in persons" in caplog.text
