import numpy as np
import pytest

from stmort import APC, M7, Ages, HyndmanUllah, ModelError, Panel, Plat, RenshawHaberman, backtest
from stmort.models.classical import poisson
from tests.models.rivals import COHORT, OLD_AGES, OLD_TRUTH, OLD_YEARS, centre, old_panel, rates_only

EVERY_MODEL = pytest.mark.parametrize("model", COHORT.values(), ids=COHORT)


def grouped(starts, n_years):
    ages = Ages(starts, [*starts[1:], np.inf])
    deaths = np.full((1, len(ages), n_years), 100.0)
    return Panel.from_arrays(
        deaths, 1e4 + deaths, locations=["A"], ages=ages, years=2000 + np.arange(n_years)
    )


@EVERY_MODEL
def test_ten_year_ages_and_six_years_are_refused_before_any_fit(model):
    with pytest.raises(ModelError, match=r"up to 10 years wide it needs at least 11 years .* has 6"):
        backtest(grouped(range(0, 90, 10), 8), [model], horizon=2)


@pytest.mark.parametrize(
    ("model", "starts", "message"),
    [
        (APC(), [60, 65], "at least 6 cohorts .* give 5"),
        (APC(clip=0), [60], "cannot be identified on 1 age groups"),
        (M7(clip=0), [60, 61, 62], "cannot be identified on 3 age groups"),
        (Plat(), range(60, 65), "fewer cohorts left out than clip=3"),
    ],
)
def test_too_few_ages_are_refused_with_what_is_needed(model, starts, message):
    with pytest.raises(ModelError, match=message):
        model.fit(grouped(starts, 16))


def test_rates_alone_and_bad_options_are_refused():
    with pytest.raises(ModelError, match="only rates"):
        APC().fit(rates_only(old_panel()))
    for build in (lambda: APC(clip=-1), lambda: Plat(clip=1.5), lambda: HyndmanUllah(order=0)):
        with pytest.raises(ModelError, match="whole number of at least"):
            build()


def test_a_planted_cohort_is_followed_through_five_year_groups():
    def planted(years):
        born = years - OLD_AGES.midpoints[:, None]
        return OLD_TRUTH[..., :1] - 0.02 * (years - 2000) + 0.15 * np.exp(-(((born - 1940) / 8) ** 2))

    panel = old_panel(1e6 * np.exp(planted(OLD_YEARS)), 1e6)
    error = centre(APC(), panel, 8) - planted(np.arange(2000, 2024))
    assert np.abs(error[:, 2:]).max() < 0.012  # the youngest ages hold cohorts that were never seen


def test_m7_gains_a_level_for_each_age_only_where_the_panel_has_the_young():
    young, old = M7().fit(grouped(range(0, 90, 5), 16)), M7().fit(old_panel())
    assert "a" in young.parameters and "level for each age" in young.notes[0]
    assert "a" not in old.parameters and old.notes == ()


@EVERY_MODEL
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("where", "value"), [(np.s_[:, 0], 0), (np.s_[:], 50), (1, np.nan), (np.s_[..., [0, 5, 15]], np.nan)]
)
def test_awkward_panels_fit(model, where, value):
    deaths = old_panel().deaths[0].copy()
    deaths[where] = value
    rates = model.fit(old_panel(deaths)).forecast(2018, draws=20).rates()
    assert (rates < 1).all()


def test_a_search_that_does_not_end_gets_a_prior_and_says_so(monkeypatch):
    monkeypatch.setattr(poisson, "MOST_STEPS", 1)
    fit = RenshawHaberman().fit(old_panel())
    assert fit.converged
    assert "for North, East, so the cohort effect there has a normal prior" in fit.notes[0]
    np.testing.assert_allclose(fit.process(0).centre, OLD_TRUTH, atol=0.1)


@pytest.mark.parametrize("model", [RenshawHaberman(), M7(), Plat()], ids=lambda model: type(model).__name__)
def test_no_large_cohort_effect_is_found_in_noise(model, monkeypatch):
    """The likelihood alone can peak at large effects that period terms cancel in the fitted years only."""
    panels = [old_panel(exposure=1000, seed=seed) for seed in range(4)]

    def largest_effect_and_error():
        fits = [model.fit(panel) for panel in panels]
        errors = [fit.process(7).centre[..., -1] - (OLD_TRUTH[..., -1] - 0.02 * 7) for fit in fits]
        return np.abs([fit.parameters["g"] for fit in fits]).max(), np.mean(np.square(errors))

    effect, error = largest_effect_and_error()
    monkeypatch.setattr(poisson, "LARGEST_COHORT", np.inf)
    free_effect, free_error = largest_effect_and_error()
    assert effect < 0.3 < free_effect
    assert error < free_error
