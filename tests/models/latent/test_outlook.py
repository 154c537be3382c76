"""What the default model expects after a crisis, and decades ahead. The data are simulated."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stmort import Ages, Ensemble, ModelError, NoChange, Panel, Pooled, fit_parts, load_fit, save_fit
from stmort.models.latent.age_order import in_order
from stmort.models.latent.catch_up import gaps_to_leaders, leaders_rates
from stmort.models.latent.future_crises import past_crises
from stmort.models.latent.local_shocks import local_shocks
from stmort.models.latent.national import learnt_settings
from stmort.models.stacking import StackedAges
from stmort.pricing import value

AGES = Ages(np.arange(20, 90, 10), np.r_[30:90:10, np.inf])
YEARS = np.arange(2000, 2020)
LEADERS = learnt_settings(2019, "leaders")


def true_rates(gap=0.0, pace=0.015, years=YEARS, sex="male"):
    """(age, year), so far above the leaders' in 2018."""
    in_2018 = leaders_rates(AGES, sex, 2018, LEADERS) * np.exp(gap)
    return in_2018[:, None] * np.exp(-np.reshape(pace, (-1, 1)) * (years - 2018))


def panel_of(rates, places=1, people=1e6, seed=0, sex="male", years=YEARS):
    exposure = np.full((places, *rates.shape[-2:]), people)
    deaths = np.random.default_rng(seed).poisson(rates * exposure)
    names = [f"place {i}" for i in range(places)]
    return Panel.from_arrays(deaths, exposure, locations=names, ages=AGES, years=years, sex=sex)


def excess_ahead(rises, horizon=6):
    """The forecast's log rates over the true trend, in the years after the data end with these `rises`."""
    rates = true_rates()
    rates[:, -len(rises) :] *= np.exp(rises)
    centre = Pooled(catch_up=False, no_change=0).fit(panel_of(rates)).process(horizon).centre[0]
    return (centre - np.log(true_rates(years=np.arange(2000, 2020 + horizon))))[:, -horizon:].mean(axis=0)


@pytest.mark.parametrize("rises", [[0.1, 0.1], [0.15, 0.35], [0.15, 0.3, 0.45, 0.6, 0.75]])
def test_a_crisis_does_not_become_the_trend_however_it_grew(rises):
    assert abs(excess_ahead(rises)[-1]) < 0.25 * rises[-1]


def test_a_large_crisis_fades_faster_than_a_small_one_and_a_new_one_slowest():
    large, small, new = (excess_ahead(rises)[0] / rises[-1] for rises in ([0.4, 0.4], [0.1, 0.1], [0.2]))
    assert large + 0.1 < small < new + 0.1 and new > large + 0.3


@pytest.fixture(scope="module")
def struck():
    rates = np.tile(true_rates(), (8, 1, 1))
    rates[2, :, -1] += 0.01
    return panel_of(rates, places=8, people=1e5)


def test_a_disaster_in_one_place_is_fitted_named_and_gone_the_next_year(struck, tmp_path):
    fit = Pooled(catch_up=False).fit(struck)
    assert "place 2 in 2019" in fit.warnings[0] and fit.shocks == ()
    save_fit(fit, tmp_path / "fit.stmort")
    rates = load_fit(tmp_path / "fit.stmort").forecast(2025, draws=2).rates()[0]
    np.testing.assert_allclose(rates[2, :, 19], true_rates()[:, -1] + 0.01, rtol=0.15)
    np.testing.assert_allclose(rates[2, :, 20:], rates[3, :, 20:], rtol=0.1)


@pytest.mark.parametrize("people", [300, 1e4, 1e6])
def test_chance_lasting_steps_and_the_return_from_a_dip_are_no_local_shocks(people):
    rates = np.tile(true_rates(), (300, 1, 1))
    rates[0, :, 10:] *= 1.5
    rates[1, :, 10:] /= 1.5
    rates[2, :, -2] *= 0.7
    assert local_shocks(panel_of(rates, places=300, people=people)) == []


@pytest.mark.parametrize("year", [0, 9, 19])
def test_a_local_shock_is_found_in_any_year_beside_missing_cells(year):
    rates = np.tile(true_rates(), (10, 1, 1))
    rates[4, :, year] *= 1.4
    data = panel_of(rates, places=10)
    deaths = data.deaths.copy()
    deaths[0, 7, :, : year or 3] = deaths[0, 4, 0, 1::7] = deaths[..., 10] = np.nan
    data = replace(data, deaths=deaths)
    ((place, found, rise),) = local_shocks(data)[0].rises
    assert (place, found) == ("place 4", YEARS[year])
    np.testing.assert_allclose(rise[2:], np.log(1.4), atol=0.07)


@pytest.mark.parametrize(("gap", "expected"), [(0.5, 0.5), (-0.5, 0.0)])
def test_a_planted_gap_to_the_leaders_is_measured_and_never_negative(gap, expected):
    gaps = gaps_to_leaders(panel_of(true_rates(gap), people=1e7), (), LEADERS)
    np.testing.assert_allclose(gaps, expected, atol=0.03)


def test_a_laggard_closes_the_learnt_share_of_its_gap_with_a_wider_interval():
    data = panel_of(true_rates(0.6))
    closing, staying = (
        np.log(Pooled(catch_up=choice).fit(data).forecast(2119, draws=400).rates()[:, 0, 3])
        for choice in (True, False)
    )
    np.testing.assert_allclose(closing[0, :23], staying[0, :23], atol=1e-4)
    share = 1 - np.exp(-LEADERS["catch_up"] * (100 - 8.5))  # it sets in between the 3rd year and the 15th
    assert staying[0, -1] - closing[0, -1] == pytest.approx(0.6 * share, rel=0.05)
    assert np.ptp(closing[:, -1]) > np.ptp(staying[:, -1])


@pytest.mark.parametrize("year", [1900, 1979, 1994, 2023])
def test_the_leaders_come_from_no_later_year(year):
    assert learnt_settings(year, "leaders").get("through", 0) <= year


def test_a_stagnant_past_long_ago_does_not_slow_the_forecast():
    years = np.arange(1940, 2020)
    rates = true_rates(pace=0.02, years=np.maximum(years, 1970))
    whole = panel_of(rates, years=years)
    fits = Pooled().fit(whole), Pooled().fit(whole.select(years=(1980, None)))
    long, short = (np.diff(fit.process(30).centre[0][:, [-31, -1]]).mean() for fit in fits)
    assert long == pytest.approx(short, rel=0.1)


@given(st.integers(0, 1000))
def test_ages_that_are_in_order_stay_so_and_nothing_else_moves(seed):
    ages = StackedAges(np.tile(AGES.starts, 2), np.tile(AGES.ends, 2))
    steps = np.random.default_rng(seed).normal(0.5, 0.4, (5, 14, 6))
    log_rates = steps.cumsum(axis=1)
    ordered = in_order(log_rates, ages, jump_off=1)
    np.testing.assert_array_equal(ordered[..., :2], log_rates[..., :2])
    for adults in (slice(2, 7), slice(9, 14)):
        before, after = (np.diff(x[:, adults], axis=1)[..., 1:] for x in (log_rates, ordered))
        assert (after[before[..., 0] > 0] > 0).all()
        untouched = (before > 0.2).all(axis=1)
        np.testing.assert_allclose(after.mT[untouched], before.mT[untouched], atol=1e-12)
    np.testing.assert_array_equal(ordered[:, [0, 1, 7, 8]], log_rates[:, [0, 1, 7, 8]])


def test_ages_that_improve_at_different_paces_never_cross():
    rates = true_rates(pace=[0.015, 0.015, 0.015, 0.015, -0.01, 0.03, 0.015])
    rates[5] = 1.3 * rates[4, -1] * rates[5] / rates[5, -1]
    old, new = (Pooled(version=v).fit(panel_of(rates)).process(50).centre[0, 2:] for v in ("0.2", "0.3"))
    assert np.diff(old, axis=0).min() < 0 < np.diff(new, axis=0).min()


def test_future_crises_come_as_often_as_past_ones_and_strike_both_sexes_together():
    both = Panel.from_frame(
        pd.concat([panel_of(true_rates(sex=sex), sex=sex).to_frame() for sex in ("female", "male")])
    )
    calm, risky = (
        [
            one.draws.log_rates()
            for one in fit_parts(both, Pooled(future_crises=choice)).forecast(2040).split()
        ]
        for choice in (False, True)
    )
    women, men = (np.abs(a - b)[:, 0].max(axis=1) > 1e-9 for a, b in zip(calm, risky, strict=True))
    assert not men[:, :20].any() and (women == men).mean() > 0.999
    chance, excess = past_crises()
    assert 0.015 < chance < 0.035
    assert men[:, 20:].any(axis=1).mean() == pytest.approx(1 - (1 - chance) ** 21, abs=0.05)
    added = (risky[1] - calm[1])[:, 0, 0, 30:].mean()  # at age 25
    assert added == pytest.approx(chance * excess[:, 1, 1].sum(axis=1).mean(), rel=0.35)


def test_what_cannot_hold_future_crises_refuses_them():
    with pytest.raises(ModelError, match="takes no future_crises"):
        Pooled(version="0.2", future_crises=True)
    with pytest.raises(ModelError, match="cannot mix future crises"):
        Ensemble([Pooled(future_crises=True), NoChange()])


def test_terms_that_were_composed_for_other_ages_are_refused(struck):
    with pytest.raises(ModelError, match="composed for other age groups"):
        Pooled().compose(struck).check(struck.select(ages=(40, None)))


def test_a_year_that_is_marked_for_a_fall_does_not_linger_as_a_crisis_would():
    rates = true_rates()
    rates[:, -1] *= 0.85
    centre = Pooled(shocks=2019, no_change=0).fit(panel_of(rates)).process(2).centre[0]
    assert (centre[:, -2] - np.log(true_rates(years=np.array([2020])))[:, 0]).mean() > 0.6 * np.log(0.85)


def test_catching_up_is_told_and_a_place_that_already_leads_is_warned_of():
    rates = true_rates() * np.exp([0, 1, 1, 1])[:, None, None]
    fit = Pooled().fit(panel_of(rates, places=4))
    assert "above the leading countries'" in fit.notes[-1] and "place 0 is already level" in fit.warnings[0]


def test_a_cause_refuses_future_crises():
    with pytest.raises(ModelError, match="all causes together"):
        Pooled(future_crises=True).check(replace(panel_of(true_rates()), causes=("cancer",)))


def test_a_small_group_that_is_fitted_alone_keeps_its_own_crisis():
    rates = true_rates()
    rates[:, -1] *= 1.4
    parts = {"many": panel_of(true_rates(), people=2e6), "few": panel_of(rates, people=1e5)}
    whole = Panel.from_frame(pd.concat(part.to_frame().assign(group=name) for name, part in parts.items()))
    assert Pooled()._weigh(whole.select(group="few"), whole).likely == (2019,)


def test_future_crises_give_no_value_at_risk_since_it_would_be_too_low(caplog):
    forecast = Pooled(future_crises=True).fit(panel_of(true_rates())).forecast(2075, draws=400)
    members = pd.DataFrame({"sex": ["male"], "age": [70], "pension": [1000]})
    value(forecast, members, interest=0.03)
    assert "no one-year value at risk with future crises" in caplog.text
