"""Groups in one fit, on a simulated nation whose smallest group is tiny and whose gap widens."""

from dataclasses import replace

import numpy as np
import pytest
from simulate import grid, simulate, with_covariate, with_groups

from stmort import Ages, ModelError, Panel, Pooled, load_fit, save_fit
from stmort.models.fit_parts import plan_parts

AGES = Ages(np.r_[0, 15, 35, 50, 65, 75, 85], np.r_[15, 35, 50, 65, 75, 85, np.inf])
FITTED, AHEAD, SHOCK = 14, 6, 2008
NATION, COMMON = simulate(grid(1, 1), [2e7], AGES, FITTED + AHEAD)
SHARES = {"large": 0.7, "poor": 0.3, "tiny": 3e-4}
WIDENING = 0.012 * np.arange(FITTED + AHEAD)
TRUTH = np.array([COMMON, COMMON + 0.1 + WIDENING, COMMON + 0.3]) + 0.2 * (NATION.years == SHOCK)


def nation():
    """Counts of 1-9 are suppressed in the tiny group, and the poor have no rows for the first year."""
    exposure = np.multiply.outer(list(SHARES.values()), NATION.exposure)
    deaths = np.random.default_rng(1).poisson(exposure * np.exp(TRUTH[:, None])).astype(float)
    deaths[1, ..., 0] = np.nan
    hidden = (deaths > 0) & (deaths < 10)
    arrays = {"deaths": deaths, "exposure": exposure, "rates": deaths, "suppressed": hidden}
    whole = replace(NATION, groups=tuple(SHARES), suppressed_range=(1, 9), **arrays)
    return whole.select(years=(None, 2000 + FITTED - 1))


@pytest.fixture(scope="module")
def fit():
    return Pooled().fit(nation())


@pytest.fixture(scope="module")
def forecast(fit):
    return fit.forecast(2000 + FITTED + AHEAD - 1, draws=400)


def drawn(forecast, group):
    return forecast.select(group=group).draws.log_rates()[:, 0]


def test_the_groups_are_one_fit_which_finds_their_shock(fit):
    assert fit.converged and len(fit.members) == 1 and fit.solver == "groupwise"
    assert fit.shocks == (
        SHOCK - 2,
        SHOCK - 1,
        SHOCK,
    )  # by chance, the truth rose 18% in the two years before


def test_a_tiny_group_borrows_its_age_pattern_and_its_trend(forecast):
    error = np.median(drawn(forecast, "tiny"), axis=0) - TRUTH[2]
    few = np.nansum(nation().exposure[2, 0, 0] * np.exp(TRUTH[2, 0, :, :FITTED]), axis=1)
    alone = np.sqrt(np.mean(1 / few))  # the sampling error of its levels, had it known all else
    assert np.sqrt(np.mean(error[0, :, :FITTED] ** 2)) < 0.7 * alone


def test_a_widening_gap_goes_on_widening_and_its_interval_holds_the_truth(forecast):
    gap = (drawn(forecast, "poor") - drawn(forecast, "large"))[:, 3:].mean(axis=1)
    change, true = gap[:, -1] - gap[:, FITTED - 1], WIDENING[-1] - WIDENING[FITTED - 1]
    low, quartile, high = np.quantile(change, [0.025, 0.25, 0.975])
    assert low < true < high and quartile > 0  # the pace is damped, so the median falls short
    assert gap[:, -1].std() < drawn(forecast, "large")[:, 3:, -1].mean(axis=1).std()


def test_the_order_of_the_groups_changes_no_estimate(fit):
    panel = nation()
    other = Pooled().fit(panel._take("group", [2, 0, 1], groups=("tiny", "large", "poor")))
    assert other.parameters == pytest.approx(fit.parameters, rel=1e-4)
    ours, theirs = (np.split(one.members[0].mode, 3, axis=1) for one in (fit, other))
    np.testing.assert_allclose(ours, [theirs[1], theirs[2], theirs[0]], atol=1e-5)


def test_a_saved_fit_forecasts_the_same(fit, forecast, tmp_path):
    save_fit(fit, tmp_path / "fit.stmort")
    again = load_fit(tmp_path / "fit.stmort").forecast(2000 + FITTED + AHEAD - 1, draws=400)
    np.testing.assert_array_equal(drawn(again, "tiny"), drawn(forecast, "tiny"))


def test_a_composed_model_takes_only_as_many_groups_as_it_was_written_for():
    panel = nation()
    with pytest.raises(ModelError, match="composed for 3 groups"):
        Pooled(shocks=()).compose(panel).check(panel._take("group", [0, 1], groups=("large", "poor")))


def test_a_group_that_is_absent_from_a_place_is_estimated_there_and_has_no_weight():
    towns, ages = grid(2, 5), Ages(np.r_[50, 65, 80], np.r_[65, 80, np.inf])
    scores = np.array([0.0, 1, -1, 2, 0, -2, 1, 0, -1, 0])
    whole = with_covariate(simulate(towns, np.full(10, 2e5), ages, 4), scores, np.full(3, 0.2))
    panel, truth = with_groups(whole, towns, [0.8, 0.2], 1.0)
    rows = panel.to_frame().query("not (group == 'group 2' and location == 'place 03')")
    model = Pooled(towns, covariates=dict(zip(towns.locations, scores, strict=True)))
    fit = model.fit(Panel.from_frame(rows))
    assert len(fit.members) == 1 and "group 2 in place 03" in " ".join(fit.notes)
    there = fit.forecast(2005, draws=100).select(locations=["place 03"])
    total, present, absent = (there.select(group=group).rates()[0] for group in ("all", *panel.groups))
    np.testing.assert_allclose(total, present)
    np.testing.assert_allclose(np.log(absent[0, :, :4]), truth[1, 3], atol=0.15)


def ones(n_groups, n_places):
    shape = (n_groups, 1, n_places, len(AGES), 30)
    labels = {"groups": range(n_groups), "locations": range(n_places), "years": range(30)}
    arrays = {name: np.ones(shape) for name in ("deaths", "exposure", "rates")}
    return Panel(sexes=("both",), ages=AGES, suppressed=np.zeros(shape), **labels, **arrays)


def test_groups_are_fitted_apart_if_they_are_too_many_or_the_version_is_old():
    assert len(plan_parts(Pooled(), ones(20, 1))) == len(plan_parts(Pooled(), ones(5, 51))) == 1
    assert len(plan_parts(Pooled(), ones(20, 51))) == 20
    assert "too many" in Pooled()._why_apart(ones(20, 51))
    assert len(plan_parts(Pooled(version="0.2"), nation())) == 3
