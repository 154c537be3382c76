from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import optimize, stats

from benchmarks.hannerz import CLOSE, MODELS, PAPER
from stmort import DataError, Law, ModelError, load_fit, read_panel, relate, save_fit
from stmort.models.relational.matching import as_source
from stmort.models.relational.regression import _graduated
from stmort.models.relational.standards import TableStandard
from tests.models.laws.planted import central_rates, panel_of

HANNERZ = Law.named("hannerz")
WOMEN = dict(zip(HANNERZ.parameter_names, as_source("sweden-1982")[0].values, strict=True))


@pytest.fixture(scope="module")
def paper(insured):
    return {
        sex: relate(insured.select(sex=sex), "sweden-1982", models=models, likelihood="binomial")
        for sex, models in MODELS.items()
    }


def simulated(ages, *departures, exposure=1e5):
    """Women's expected deaths, in groups whose parameters depart so from the standard's."""
    laws = [{name: value + own.get(name, 0) for name, value in WOMEN.items()} for own in departures]
    rates = [central_rates(lambda age, law=law: HANNERZ.survival(age, **law), ages) for law in laws]
    return panel_of(exposure * np.array(rates), exposure, ages, sex="female")


@pytest.mark.parametrize(("sex", "selected"), [("female", "W2"), ("male", "M6")])
def test_the_papers_models(paper, sex, selected):
    table = paper[sex].to_frame().set_index("model")
    for model, row in table.iterrows():
        assert row["minus2loglik"] == pytest.approx(PAPER[model], abs=0.2 if model in CLOSE else 6)
    assert table["converged"].all() and paper[sex].selected == selected
    assert table["parameters"].tolist() == {"female": [9, 5, 3, 3, 0], "male": [12, 6, 5, 4, 4, 3, 0]}[sex]


def test_w1_is_the_optimum_of_the_papers_formula_although_it_beats_the_papers_figure(paper, insured):
    def minus2loglik(p, deaths, exposure):
        x, c = insured.ages.starts + np.array([[2], [3]]), WOMEN["c"]
        log_odds = p[0] - WOMEN["a1"] / x + p[1] * x**2 / 2e3 + p[2] * 1e-5 * np.exp(c * x) / c
        hazard = np.diff(np.logaddexp(0, log_odds), axis=0)
        return -2 * np.sum(deaths * np.log(-np.expm1(-hazard)) - (exposure - deaths / 2) * hazard)

    cells = insured.select(sex="female").cells()
    groups = zip(cells.deaths[..., 0], cells.exposure[..., 0], strict=True)
    best = sum(optimize.minimize(minus2loglik, [-5, 1.2, 1], g, "Nelder-Mead").fun for g in groups)
    assert paper["female"].to_frame()["minus2loglik"][0] == pytest.approx(best, abs=1e-3)
    assert best < PAPER["W1"] - 2


def test_a_test_needs_nested_models(paper):
    found = paper["male"].test("M6", "M5")
    assert found["statistic"] == pytest.approx(PAPER["M6"] - PAPER["M5"], abs=0.2)
    assert found["p_value"] == pytest.approx(stats.chi2.sf(found["statistic"], 1)) and found["df"] == 1
    with pytest.raises(ModelError, match="'M3' is not nested in 'M4'"):
        paper["male"].test("M3", "M4")
    with pytest.raises(ModelError, match="no model 'M9'"):
        paper["male"].test("M9", "M1")


def test_a_models_curves_carry_its_deviance_and_aic(paper):
    row, fit = paper["female"].to_frame().set_index("model").loc["W4"], paper["female"].fit("W4")
    assert np.sum(fit.residuals()["residual"] ** 2) == pytest.approx(row["deviance"])
    assert fit.aic == pytest.approx(row["aic"])


def test_planted_terms_are_selected_and_recovered(insured):
    levels = [-0.5, 0, 0.4]
    result = relate(simulated(insured.ages, *({"a0": level, "a3": 3e-6} for level in levels)), "sweden-1982")
    assert len(result.to_frame()) == 27 and result.selected == "level=separate old_age=common"
    found = result.departures().groupby("term")["estimate"]
    np.testing.assert_allclose(found.get_group("level"), levels, atol=1e-3)
    np.testing.assert_allclose(found.get_group("old_age"), 3e-6, rtol=1e-3)
    ages = np.linspace(15, 130, 5000)
    alive = HANNERZ.survival(ages, **WOMEN | {"a0": WOMEN["a0"] - 0.5, "a3": WOMEN["a3"] + 3e-6})
    assert result.life_expectancy()["ex"][0] == pytest.approx(np.trapezoid(alive, ages) / alive[0], abs=0.01)


def test_intervals_match_the_spread_over_samples(insured):
    truth, rng = (
        simulated(insured.ages, {"a0": -0.5}, {}, {"a0": 0.4}, exposure=3e3),
        np.random.default_rng(0),
    )
    models = {"shared": {"level": "separate", "old_age": "common"}}
    samples = (replace(truth, deaths=rng.poisson(truth.deaths)) for _ in range(60))
    ex = np.array(
        [relate(s, "sweden-1982", models=models).life_expectancy()[["ex", "lower", "upper"]] for s in samples]
    )
    np.testing.assert_allclose(
        np.mean(ex[..., 2] - ex[..., 1], axis=0) / 3.92, ex[..., 0].std(axis=0), rtol=0.25
    )


def test_the_hazard_stays_non_negative_where_the_data_press_it_down(insured):
    panel = simulated(insured.ages, {}, {}, {})
    deaths = panel.deaths.copy()
    deaths[0, 0, :2] *= 10
    deaths[0, 0, 2:12], deaths[0, 1] = 0, 0
    result = relate(replace(panel, deaths=deaths), "sweden-1982")
    table = result.to_frame()
    assert table["converged"].all()
    assert table["deviance"][0] <= table["deviance"].min() + 0.01
    for model, group in product(table["model"], panel.locations):
        assert result.fit(model).select(location=group).hazard(np.linspace(0.1, 110, 2000)).min() >= 0
    pressed = result.fit(table["model"][table["flags"] == "at a bound: adult"].iloc[0])
    assert "no deaths" in pressed.select(location="L1").flags


@pytest.mark.parametrize(
    ("sex", "youngest", "law"),
    [("male", 0, "hannerz-mixture"), ("male", 35, "hannerz"), ("female", 0, "hannerz")],
)
def test_a_table_is_graduated_with_a_hump_for_young_men_alone(sex, youngest, law):
    table = read_panel("denmark").select(sex=sex, years=(2010, 2010))
    standard = _graduated(TableStandard(table.select(ages=(youngest, None))), table.select(ages=(35, None)))
    assert standard.law == law
    if law == "hannerz-mixture":  # half of its second part are dead by the age a5 / a4, or a little earlier
        assert 18 < standard.values[-1] / standard.values[-2] < 40


def test_mistakes_are_named(insured):
    women = insured.select(sex="female")
    for options, message in [
        ({"models": {"a": {"level": "separate"}, "b": {"adult": "common"}}}, "'b' is not nested in 'a'"),
        ({"models": {"a": {"level": "free"}}}, "not 'free'"),
        ({"models": ["level"]}, "by name"),
        ({"terms": ["slope"]}, "Unknown term"),
        ({"terms": ["hump"]}, "accident hump"),
        ({"terms": ["level"], "models": {"a": {}}}, "not both"),
        ({"likelihood": "least-squares"}, "poisson or binomial"),
        ({"significance": 5}, "probability"),
    ]:
        with pytest.raises(ModelError, match=message):
            relate(women, "sweden-1982", **options)
    with pytest.raises(DataError, match="sexes are fitted apart"):
        relate(insured, "sweden-1982")


def test_a_regression_has_the_members_of_every_fit_and_can_be_saved(paper, tmp_path):
    result = paper["male"]
    table = result.departures().set_index("term")
    assert result.converged and result.status.converged and set(result.parameters) == set(table.index)
    for term, values in result.parameters.items():
        np.testing.assert_array_equal(values, table.loc[term, "estimate"])
        np.testing.assert_array_equal(result.std_errors[term], table.loc[term, "std_error"])
    for fit in (result, result.fit()):
        save_fit(fit, tmp_path / "fit.stmort")
        assert load_fit(tmp_path / "fit.stmort").to_frame().equals(fit.to_frame())
