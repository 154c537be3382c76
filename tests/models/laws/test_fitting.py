"""Fits to schedules, mostly of one law on one set of ages, so that they share a compilation."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from stmort import (
    Ages,
    ConvergenceError,
    DataError,
    Law,
    ModelError,
    fit_law,
    life_table,
    rank_laws,
    read_panel,
)
from stmort.engine.status import Status
from tests.models.laws.planted import ABRIDGED, PLANTED, SINGLE, panel_of, planted_rates, table

EXPOSURE = 3000.0
RATES = planted_rates("gompertz", SINGLE)
DEATHS = np.random.default_rng(0).poisson(EXPOSURE * RATES, (400, 100)).astype(float)


@pytest.fixture(scope="module")
def many():
    return fit_law(panel_of(DEATHS, EXPOSURE, SINGLE), "gompertz")


def mean_hazard(log_a, b):
    return np.exp(log_a + b * SINGLE.starts) * np.expm1(b) / b


def test_the_poisson_fit_keeps_zeros_and_agrees_with_scipy(many):
    fit, deaths = many.select(location="L0"), DEATHS[0]
    assert (deaths == 0).sum() > 10

    def loglik(log_a, b):
        return stats.poisson.logpmf(
            deaths, EXPOSURE * planted_rates("gompertz", SINGLE, a=np.exp(log_a), b=b)
        ).sum()

    at = np.array([np.log(fit.parameters["a"]), fit.parameters["b"]])
    assert fit.loglik == pytest.approx(loglik(*at), abs=1e-3)
    assert all(
        loglik(*(at + step)) < fit.loglik for step in [(0.003, 0), (-0.003, 0), (0.02, -2e-4), (-0.02, 2e-4)]
    )
    assert fit.aic == pytest.approx(4 - 2 * fit.loglik)
    assert fit.deviance == pytest.approx(2 * (stats.poisson.logpmf(deaths, deaths).sum() - fit.loglik))
    residuals = fit.residuals()
    assert np.sum(residuals["residual"] ** 2) == pytest.approx(fit.deviance)
    assert (np.sign(residuals["residual"]) == np.sign(residuals["observed"] - residuals["fitted"])).all()


def test_errors_and_intervals_match_the_spread_over_samples(many):
    found, curve, ex = many.to_frame(), many.curve(), many.life_expectancy(65)
    for name in "ab":
        assert found[f"{name}_se"].mean() == pytest.approx(found[name].std(), rel=0.1)
    truth = np.tile(RATES, len(DEATHS))
    assert ((curve["lower"] < truth) & (truth < curve["upper"])).mean() == pytest.approx(0.95, abs=0.025)
    assert (ex["upper"] - ex["lower"]).mean() / 3.92 == pytest.approx(ex["ex"].std(), rel=0.1)


@pytest.mark.parametrize("likelihood", ["binomial", "least-squares"])
def test_the_other_likelihoods_agree_with_scipy(likelihood):
    deaths = DEATHS[0] + 1
    fit = fit_law(table(SINGLE, deaths=deaths, exposure=EXPOSURE), "gompertz", likelihood=likelihood)

    def loss(x):
        if likelihood == "least-squares":
            return np.sum(np.log(mean_hazard(*x) * EXPOSURE / deaths) ** 2)
        return -np.sum(
            deaths * np.log(-np.expm1(-mean_hazard(*x))) - (EXPOSURE - deaths / 2) * mean_hazard(*x)
        )

    log_a, b = optimize.minimize(loss, [-10, 0.09], method="Nelder-Mead", tol=1e-9).x
    assert fit.parameters == pytest.approx({"a": np.exp(log_a), "b": b}, rel=2e-3)
    assert fit.to_frame()["likelihood"].tolist() == [likelihood]


def test_a_table_of_rates_is_fitted_on_true_ages():
    fit = fit_law(table(SINGLE, mx=np.where(SINGLE.starts >= 60, RATES, np.nan)), "gompertz")
    assert fit.parameters == pytest.approx(PLANTED["gompertz"], rel=1e-5)
    with pytest.raises(ModelError, match="needs deaths and exposures"):
        fit_law(table(SINGLE, mx=RATES), "gompertz", likelihood="poisson")


def test_an_abridged_table_with_an_open_group_expands_to_single_ages():
    abridged = table(ABRIDGED, rate=planted_rates("heligman-pollard", ABRIDGED))
    fit = fit_law(abridged, "heligman-pollard")
    np.testing.assert_allclose(
        fit.expand()["rate"][:100], planted_rates("heligman-pollard", SINGLE), rtol=2e-3
    )
    ages = np.linspace(0, 150, 15_001)
    ex = np.trapezoid(fit.survival(ages), ages)
    assert fit.life_table().to_frame()["ex"][0] == pytest.approx(ex, abs=0.02)
    assert fit.life_expectancy()["ex"][0] == pytest.approx(ex, abs=0.02)


def test_expanding_keeps_a_table_that_is_no_law():
    rates = planted_rates("heligman-pollard", ABRIDGED) * np.exp(0.2 * np.sin(ABRIDGED.starts / 7))
    abridged = table(ABRIDGED, deaths=np.round(1e5 * rates), exposure=1e5)
    single = fit_law(abridged, "heligman-pollard").expand()[["age_start", "age_end", "rate"]]
    before, after = (life_table(each).to_frame(ABRIDGED.starts) for each in (abridged, single))
    np.testing.assert_allclose(after["qx"], before["qx"], rtol=1e-6)
    assert after["ex"][0] == pytest.approx(before["ex"][0], abs=0.02)


def test_suppressed_counts_are_censored_and_never_shown():
    hidden = DEATHS[:8] < 10
    fit = fit_law(panel_of(DEATHS[:8], EXPOSURE, SINGLE, suppressed=hidden[..., None]), "gompertz").select(
        location="L0"
    )
    mean = EXPOSURE * fit.curve()["rate"].to_numpy()
    each = np.where(hidden[0], stats.poisson.logcdf(9, mean), stats.poisson.logpmf(DEATHS[0], mean))
    assert fit.loglik == pytest.approx(each.sum())
    assert len(fit.residuals()) == np.sum(~hidden[0])


def test_bad_schedules_are_flagged_and_stop_no_other(many, caplog):
    deaths = DEATHS.copy()
    deaths[1], deaths[2], deaths[3, :-1], deaths[4] = 0, np.nan, np.nan, deaths[4, ::-1]
    fit = fit_law(panel_of(deaths, EXPOSURE, SINGLE), "gompertz")
    found = fit.to_frame()
    assert found["flags"][:5].tolist() == [
        "",
        "no deaths",
        "too few points: 0 for 2 parameters",
        "too few points: 1 for 2 parameters",
        "wild extrapolation: hazard at age 100",
    ]
    assert found["converged"][:5].tolist() == [True, False, False, False, True]
    assert "L1, both, 2000: no deaths" in caplog.text
    assert not fit.status.converged and f"{len(fit) - 3} of {len(fit)} schedules" in str(fit.status)
    assert "no deaths" in str(fit.status) and fit.select(location="L0").status == Status()
    pd.testing.assert_frame_equal(found[5:], many.to_frame()[5:])
    assert fit.curve()["rate"].notna().all()
    with pytest.raises(ConvergenceError, match="no deaths"):
        _ = fit.select(location="L1").parameters


def test_parameters_that_the_ages_cannot_determine_are_named():
    deaths = np.where(SINGLE.starts >= 60, 1e4 * planted_rates("siler", SINGLE), np.nan)
    fit = fit_law(table(SINGLE, deaths=deaths, exposure=1e4), "siler")
    assert fit.flags == ("unidentified: a1 b1",) and fit.status.flat == ("a1", "b1")
    assert np.isnan(fit.std_errors["a1"]) and fit.std_errors["b3"] > 0


def test_a_hazard_that_dips_below_zero_outside_the_data_is_flagged():
    rates = planted_rates("opperman", SINGLE[60:], b=-0.007)  # negative from the age 4 to 25
    fit = fit_law(table(SINGLE, deaths=np.r_[np.full(60, np.nan), 1e9 * rates], exposure=1e9), "opperman")
    age = 1 + np.argmax(fit.hazard(np.arange(1, 100)) < 0)
    assert f"negative hazard at age {age}" in fit.flags
    curve = fit.curve()
    assert curve["wild"][10] and np.isnan(curve["rate"][10]) and not curve["wild"][60:].any()


def test_laws_are_ranked_by_aic():
    deaths = np.random.default_rng(1).poisson(1e5 * planted_rates("makeham", SINGLE))
    ranks = rank_laws(table(SINGLE, deaths=deaths, exposure=1e5), ["gompertz", "weibull", "makeham"])
    assert ranks["law"].tolist() == ["makeham", "gompertz", "weibull"]
    assert ranks["rank"].tolist() == [1, 2, 3] and ranks["delta_aic"][0] == 0


def test_mistakes_are_named(many):
    for mistake, message in [
        (lambda: many.parameters, "400 schedules"),
        (lambda: many.select(year=1900), "No schedule"),
        (lambda: many.curve([50, 60]), "Ages"),
        (lambda: fit_law("denmark", "siler"), "read_panel"),
        (lambda: fit_law(pd.DataFrame({"x": [1]}), "siler"), "This one has x"),
    ]:
        with pytest.raises(DataError, match=message):
            mistake()
    with pytest.raises(ModelError, match="Unknown likelihood"):
        fit_law(table(Ages([0], [1]), mx=0.1), "siler", likelihood="normal")


def test_the_best_of_several_optima_is_found_and_bounds_choose_another():
    men, law = read_panel("denmark").select(sex="male", years=(2010, 2010)), Law.named("heligman-pollard")
    best, young = (fit_law(men, each) for each in (law, law.within(F=(15, 35))))
    assert best.parameters["F"] > 35 > young.parameters["F"] and best.deviance < young.deviance


def test_siler_converges_on_new_south_wales(real_data):
    found = fit_law(read_panel(real_data / "nsw").select(ages=(0, 99)), "siler").to_frame()
    assert found["converged"].all()
    assert found["deviance"].median() == pytest.approx(449, abs=1)
