import numpy as np
import pytest

import stmort
from stmort.engine.propagator import propagate
from stmort.models.trend.longevity import longevity_table, warn_of_wild_tails
from stmort.models.trend.pooling import POOLINGS
from tests.models.trend import samples

SHORT = range(samples.FIRST, 2010)  # without these years, ten are left


def test_the_planted_change_is_found_and_described():
    (entry,) = samples.fitted().trends()
    level, slope = (max(entry[name]["fits"], key=lambda fit: fit["weight"]) for name in ("kappa1", "kappa2"))
    assert level["years"] == pytest.approx([samples.BEND], abs=1) and slope["years"] == []
    assert level["changes"] == pytest.approx([-0.015], rel=0.1)
    assert entry["kappa1"]["p"] == pytest.approx(sum(f["weight"] * f["p"] for f in entry["kappa1"]["fits"]))


def test_with_no_change_in_its_past_a_population_may_still_have_one():
    fit = stmort.TrendChangeCBD().fit(samples.panel(samples.indices(change=0.0)))
    assert fit.parameters["kappa1_p"][0] == pytest.approx(0.5 / 38, rel=0.2)
    assert any("half a change" in note and "kappa1 of L0 (male)" in note for note in fit.notes)
    drawn = samples.drawn_indices(fit.forecast(2039))[:, -1, 0]
    assert np.median(drawn) == pytest.approx(-2.5 - 0.005 * 59, abs=0.02) and drawn.std() > 0.04


def test_missing_years_are_forecast_about_the_trend():
    gaps = [1980, 1981, 1992, 1993, 2019]
    forecast = stmort.TrendChangeCBD().fit(samples.without(samples.panel(), gaps)).forecast(2039)
    at = np.array(gaps) - samples.FIRST
    drawn = samples.drawn_indices(forecast)[:, at, 0]
    np.testing.assert_allclose(np.median(drawn, axis=0), samples.trend()[at, 0], atol=0.015)
    assert (drawn.std(axis=0) > 0.005).all() and np.isfinite(forecast.rates()).all()


def test_a_last_year_of_pandemic_leaves_the_trend_alone_marked_or_not():
    kappa = samples.indices()
    kappa[-1, 0] += 0.2
    marked, unmarked = (stmort.TrendChangeCBD(shocks=s).fit(samples.panel(kappa)) for s in ([2019], []))
    for fit in (marked, unmarked):
        drawn = np.median(samples.drawn_indices(fit.forecast(2039))[:, :, 0], axis=0)
        assert drawn[39] == pytest.approx(kappa[-1, 0], abs=1e-3)
        assert drawn[-1] == pytest.approx(samples.trend()[-1, 0] - 20 * 0.02, abs=0.03)
    assert "far off its trend in 2019" in " ".join(unmarked.notes) and "2019" not in " ".join(marked.notes)


def test_a_short_history_says_so_and_points_to_pooling():
    with pytest.raises(stmort.DataError, match=r"L0 \(male\) is too short: 10 usable.*--pooling bayesian"):
        stmort.TrendChangeCBD(shocks=SHORT).fit(samples.panel())
    with pytest.raises(stmort.DataError, match="Even with pooling"):
        stmort.TrendChangeCBD(pooling="average", shocks=range(1980, 2016)).fit(samples.panel())
    with pytest.raises(stmort.DataError, match="Pool with the bundled"):
        stmort.TrendPool.from_panel(samples.panel(), shocks=SHORT)
    with pytest.raises(stmort.ModelError, match="Pooling needs two populations"):
        stmort.TrendChangeCBD(pooling="average", reference=None).fit(samples.panel())


@pytest.mark.parametrize("pooling", POOLINGS[1:])
def test_a_short_history_borrows_from_the_bundled_populations(pooling):
    bundled = stmort.TrendPool(stmort.TrendPool.bundled().populations[1:3]) if pooling == "joint" else "hmd"
    fit = stmort.TrendChangeCBD(pooling=pooling, reference=bundled, shocks=SHORT).fit(samples.panel())
    assert fit.converged and "AUT:female" in fit.pooled_with and "L0:male" not in fit.pooled_with
    assert 0.01 < fit.parameters["kappa1_p"][0] < 0.08 and -5 < fit.parameters["kappa1_mu"][0] < -4
    assert fit.populations[0].calibrations[0].heaviest.slope == pytest.approx(-0.02, abs=0.003)
    assert "no estimate to the pool: L0 (male)" in " ".join(fit.notes)


def test_longevity_agrees_with_a_life_table_of_the_forecast():
    fit = samples.fitted()
    values = (
        fit.longevity(2039, interest=0.03, draws=500).set_index(["basis", "measure", "year"]).sort_index()
    )
    assert len(values) == 2 * 2 * 21 and (values["q995"] > values["upper"]).all()

    # The median path, by a plain product of survival probabilities to age 100.
    level, slope = (c.heaviest.at(np.arange(2022, 2057)) for c in fit.populations[0].calibrations)
    for basis, year in (("period", 0), ("cohort", slice(None))):
        alive = np.cumprod(1 / (1 + np.exp(level[year] + slope[year] * samples.OFFSETS[5:])))
        annuity = 1 + alive @ 1.03 ** -np.arange(1, 36)
        assert values.loc[(basis, "annuity", 2022), "median"] == pytest.approx(annuity, rel=0.01)
        assert values.loc[(basis, "ex", 2022), "median"] == pytest.approx(0.5 + alive.sum(), rel=0.02)


@pytest.mark.parametrize(("wild", "warned"), [(2, False), (10, True)])
def test_paths_on_which_nobody_dies_leave_the_mean_believable_and_a_wild_tail_is_named(wild, warned, caplog):
    fit = samples.fitted()

    def paths(to):
        """1,000 paths with a hazard of 0.05 at every age, but for a few with almost none."""
        years = np.arange(2019, to + 1)
        drawn = np.full((1000, 1, len(fit.panel.ages), len(years)), np.log(0.05))
        drawn[:wild] = -20
        process = stmort.Process(lambda state, count, seed: [state], drawn, on_host=True)
        return stmort.Forecast(fit, propagate(process, ("A",), fit.panel.ages, years, n_draws=1000))

    table = longevity_table(paths, range(2019, 2020), age=65, interest=0.0, level=95)
    np.testing.assert_allclose(table["mean"], table["median"] + (60 - table["median"]) * wild / 1000)
    warn_of_wild_tails(table, reverting=False)
    assert ("not to be believed: period values from 2019, cohort" in caplog.text) == warned


def test_both_models_enter_a_backtest_and_a_reference_from_the_future_is_flagged(caplog):
    kappa = np.concatenate([samples.indices(), samples.trend()[-1] + np.outer(range(1, 21), [-0.02, 2e-4])])
    models = {"trend": stmort.TrendChangeCBD(), "walk": stmort.CBD()}
    scores = stmort.backtest(samples.panel(kappa), models, origins=2019, horizon=20).by("overall")
    errors = scores.set_index("model")["rmse"]
    assert errors["trend"] < 0.02 < errors["walk"] and "test years" not in caplog.text
    stmort.TrendChangeCBD(pooling="average").check(samples.panel().select(years=(None, 2000)), 2010)
    assert "have seen the test years" in caplog.text


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"pooling": "bayes"}, "Unknown pooling 'bayes'"),
        ({"intervals": "wide"}, "Unknown intervals 'wide'"),
        ({"slopes": True}, "choose free, reverting"),
        ({"slopes": "reverting", "intervals": "paper"}, "need calibrated intervals"),
        ({"reference": "HMD"}, "The reference is"),
        ({"credibility": 1.5}, "share from 0 to 1"),
        ({"credibility": np.nan}, "share from 0 to 1"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(stmort.ModelError, match=words):
        stmort.TrendChangeCBD(**options)
