"""Excess deaths by group, cause and region, and their measures."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import poisson

import stmort
from stmort import excess_deaths
from stmort.io.write import write_csv
from tests.measures.split_towns import PLAGUE_FROM, PartOracle, part_rates, split_towns
from tests.measures.towns import AGES, Oracle, changed, towns, true_rates
from tests.models.test_excess import START, hamlets

PANEL = split_towns(causes=("heart", "cancer", "plague"), sexes=("female", "male"))
LATER, REGIONS = np.s_[..., -3:], {"West": ["Alder", "Birch"], "Middle": ["Birch"]}
STANDARD = dict(zip(AGES.starts, [1, 20, 30, 30, 15, 3, 1], strict=True))
WEIGHTS = np.array(list(STANDARD.values())) / 100


@pytest.fixture(scope="module")
def known():
    return excess_deaths(PANEL, PLAGUE_FROM, PartOracle(), draws=400)


@pytest.fixture(scope="module")
def unsure():
    return excess_deaths(PANEL, PLAGUE_FROM, PartOracle(spread=0.1), draws=400)


@pytest.fixture(scope="module")
def rough():
    return excess_deaths(PANEL, PLAGUE_FROM, PartOracle(), draws=4)


def due(group, cause):
    """One sex's true mean deaths (location, age, year)."""
    return (part_rates(group, cause) * PANEL.select(group=group, cause=cause).exposure[0])[LATER]


def test_rows_carry_their_labels_and_totals_count_each_death_once(known):
    rows = known.to_frame()
    assert list(rows)[:7] == ["location", "sex", "group", "cause", "age_start", "age_end", "year"]
    joined = rows.merge(PANEL.to_frame(), on=list(rows)[:7])
    assert len(joined) == PANEL.deaths[LATER].size and (joined["observed"] == joined["deaths"]).all()
    parts = known.to_frame(["group", "cause"]).set_index(["group", "cause"])
    assert parts.loc[("poor", "cancer"), "expected"] == pytest.approx(2 * due("poor", "cancer").sum())
    assert_allclose(parts.loc["all", "all"], known.to_frame(()).iloc[0])
    assert parts.loc[("all", "all"), "observed"] == PANEL.deaths[LATER].sum()


def test_a_new_cause_is_all_excess(known):
    rows = known.to_frame("cause").set_index("cause")
    toll = PANEL.select(cause="plague").deaths.sum()
    assert list(rows.loc["plague", ["expected", "excess", "excess_lower", "excess_upper"]]) == [
        0,
        *[toll] * 3,
    ]
    assert rows.loc["all", "ratio"] == pytest.approx(1.2, abs=0.005)
    assert "no deaths from plague before 2017" in known.warnings[0]
    with pytest.raises(stmort.DataError, match="no baseline to fit"):
        excess_deaths(PANEL.select(cause="plague"), PLAGUE_FROM, PartOracle())


@pytest.mark.parametrize("by", [["year"], ["sex"], ["location", "age"]])
def test_groups_and_causes_add_up_in_every_draw(unsure, by):
    labels, draws = unsure.to_frame([*by, "group", "cause"]), unsure.draws([*by, "group", "cause"])
    is_total = labels[["group", "cause"]] == "all"
    total = draws[:, is_total.all(axis=1)]
    assert_allclose(total, unsure.draws(by))
    parts = labels[~is_total.any(axis=1)].groupby(["group", "cause"]).groups.values()
    assert_allclose(sum(draws[:, rows] for rows in parts), total)


def test_each_cause_errs_together_in_the_two_sexes(unsure):
    row = unsure.to_frame(["group", "cause"]).set_index(["group", "cause"]).loc["rich", "cancer"]
    assert np.log(row["expected_upper"] / row["expected_lower"]) == pytest.approx(2 * 1.96 * 0.1, rel=0.15)


def test_regions_add_up_their_locations_and_their_total_counts_each_once(unsure):
    places = unsure.draws(["location", "sex"]).reshape(-1, 3, 2)
    regions = unsure.draws(["location", "sex"], regions=REGIONS).reshape(-1, 2, 2)
    assert_allclose(regions, np.stack([places[:, :2].sum(axis=1), places[:, 1]], axis=1))
    assert_allclose(unsure.draws("sex", regions=REGIONS), regions[:, 0])
    assert list(unsure.to_frame("location", regions=REGIONS)["location"]) == list(REGIONS)


def test_life_expectancy_lost_is_of_all_causes_by_group(known):
    lost = known.life_expectancy_lost(closure="constant").set_index(["location", "sex", "group", "year"])
    assert len(lost) == 3 * 2 * 3 * 3 and "cause" not in lost
    usual = (part_rates("poor", "heart") + part_rates("poor", "cancer"))[1, :, -1]
    seen = PANEL.select(sex="male", group="poor", cause="all").rates[0, 1, :, -1]
    usual, seen = stmort.measures.life_expectancy([usual, seen], AGES, sex="male", closure="constant")
    row = lost.loc["Birch", "male", "poor", 2019]
    assert_allclose(row[["observed", "expected", "lost"]], [seen, usual, usual - seen])


@pytest.mark.parametrize(
    ("chosen", "words"), [({"cause": "heart"}, "heart alone"), ({"ages": (0, 45)}, "stop before 65")]
)
def test_part_of_a_life_has_no_life_expectancy(chosen, words):
    part = PANEL.select(sex="male", group="poor", **chosen)
    with pytest.raises(stmort.DataError, match=words):
        excess_deaths(part, PLAGUE_FROM, stmort.NoChange(), draws=20).life_expectancy_lost()


def test_a_standardised_rate_has_its_direct_sums_and_poisson_chance(known):
    rows = known.measure("standardised-rate", "year", standard=STANDARD, per=1e5, regions=REGIONS)
    row = rows.set_index(["sex", "group", "cause", "year"]).loc["male", "all", "heart", 2019]
    own = PANEL.select(sex="male", group="all", cause="heart", years=2019, locations=REGIONS["West"])
    deaths, people = (values.sum(axis=(0, 1, 3)) for values in (own.deaths, own.exposure))
    mean = sum(due(group, "heart")[:2, :, -1].sum(axis=0) for group in PANEL.groups)
    weights = 1e5 * WEIGHTS / people
    assert_allclose([row["observed"], row["expected"]], [weights @ deaths, weights @ mean])
    width = row["difference_upper"] - row["difference_lower"]
    assert width == pytest.approx(2 * 1.96 * np.sqrt(weights**2 @ mean), rel=0.15)


@pytest.mark.parametrize("name", stmort.measures.catalogue.MEASURES)
def test_every_observed_measure_is_that_of_the_counts(rough, name):
    ages = (20, 64) if name in ("probability-of-dying", "years-of-life-lost") else None
    rows = rough.measure(name, ages=ages, pool=2)
    counts = stmort.rates(PANEL, draws=2).select(ages=ages, years=(PLAGUE_FROM, None)).pool(2)
    direct = counts.measure(name)
    joined = rows.merge(direct.to_frame())
    assert len(joined) == len(rows) > 0
    assert_allclose(joined["observed"], joined[direct.name])


def test_suppressed_counts_bias_no_measure():
    panel = hamlets(1.25, 1, due=[8, 8, 8, 8, 100, 200, 200])
    young = dict(zip(AGES.starts, [1, 1, 1, 1, 0, 0, 0], strict=True))
    rows = excess_deaths(panel, START, Oracle(), draws=200).measure(
        "standardised-rate", "year", standard=young
    )
    assert (rows["observed"] / rows["expected"]).mean() == pytest.approx(1.25, abs=0.04)
    assert rows["share_modelled"].mean() == pytest.approx(poisson.cdf(9, 10) * 32 / 532, rel=0.1)


def test_a_missing_cell_adds_nothing_to_a_difference():
    panel = changed(towns(), deaths=(np.s_[0, 1, -1], np.nan))
    row = (
        excess_deaths(panel, START, Oracle(), draws=20)
        .measure("standardised-rate", standard=STANDARD)
        .iloc[9]
    )
    errors = panel.rates[0, 0, :, -1] - true_rates()[0, :, -1]
    assert row["difference"] == pytest.approx(np.nansum(WEIGHTS * errors))


def test_the_suppressed_deaths_of_a_new_cause_are_modelled():
    panel = split_towns(3e4, causes=PANEL.causes)
    hidden = replace(panel, suppressed=(panel.deaths > 0) & (panel.deaths < 10), suppressed_range=(1, 9))
    excess = excess_deaths(hidden, PLAGUE_FROM, PartOracle(), draws=200)
    row, toll = excess.to_frame("cause").set_index("cause").loc["plague"], panel.select(cause="plague").deaths
    assert row["excess"] == toll[toll > 9].sum() < 0.85 * toll.sum()
    assert row["full_excess_lower"] < toll.sum() < row["full_excess_upper"] < 1.1 * toll.sum()
    assert sum("Suppressed or missing" in warning for warning in excess.warnings) == 1


def test_too_few_draws_get_a_warning(known, caplog):
    for level in (95, 99, 99):
        known.to_frame((), level)
    assert [message[:31] for message in caplog.messages] == ["400 draws are too few for 99% i"]


def test_the_command_needs_no_option_and_takes_regions_and_measures(run, tmp_path):
    write_csv(PANEL.to_frame(), data := tmp_path / "data.csv")
    (regions := tmp_path / "regions.csv").write_text("location,region\nAlder,West\nBirch,West\nCedar,East\n")
    fixed = "excess", data, "--from", 2017, "--model", "no-change", "--draws", 20, "--out", tmp_path / "out"
    asked = (
        "--regions",
        regions,
        "--measure",
        "crude-rate,life-expectancy",
        "--per",
        1000,
        "--closure",
        "constant",
    )
    assert run(*fixed, *asked, "--no-report", "--by", "cause").stdout.splitlines()[-1].startswith("all,")
    sums, lost, measures = (
        pd.read_csv(tmp_path / "out" / f"{name}.csv")
        for name in ("excess_sums", "life_expectancy_lost", "measures")
    )
    assert_allclose(sums.groupby("by")["observed"].sum(), PANEL.deaths[LATER].sum())
    assert set(sums["location"].dropna()) == {"West", "East"}

    men = PANEL.select(sex="male", group="all", cause="all", years=(2017, None))
    whole = measures.query("by == 'sex' and sex == 'male'").set_index("measure")
    assert whole.loc["crude-rate", "observed"] == pytest.approx(1000 * men.deaths.sum() / men.exposure.sum())
    rates = men.deaths.sum(axis=(0, 1, 3)) / men.exposure.sum(axis=(0, 1, 3))
    seen = stmort.measures.life_expectancy(rates, AGES, sex="male", closure="constant")
    assert whole.loc["life-expectancy", "observed"] == pytest.approx(seen)
    assert lost.query("by == 'sex' and sex == 'male'")["observed"].item() == pytest.approx(seen)

    assert "needs data with several causes" in run(*fixed, "--cause", "heart", "--by", "cause").stderr
    assert "heart alone" in run(*fixed, "--cause", "heart", "--measure", "life-expectancy").stderr
