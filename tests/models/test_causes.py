"""Causes of death, against planted truths. The panels have one shape, so they share compiled programs."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import stmort
from stmort.io.write import write_csv
from stmort.models import fit_parts
from stmort.models.causes import stand_in
from stmort.models.coding import History

AGES = stmort.Ages(np.array([0, 20, 35, 50, 65, 80.0]), np.array([20, 35, 50, 65, 80, np.inf]))
YEARS, LAST, TO = np.arange(2002, 2022), 2021, 2041
PEOPLE, BREAK = 2e6, 2016
USUAL = 1e-4 * np.exp(0.06 * AGES.starts)[:, None]


def planted(cause, sex="male", years=YEARS):
    """The true rates (age, year)."""
    time = years - LAST
    course = {
        "heart": np.exp(-0.02 * time),
        "drugs": 0.2 * np.exp(0.04 * time),
        "dementia": np.where(years < BREAK, 0.2, 0.4),
        "covid": 0.5 * (years >= 2020) * 1.5**time,
        "prostate": 0.2 * (AGES.starts[:, None] >= 50) * (sex == "male"),
        "rabies": 1.2e-5,
    }[cause]
    return USUAL * course * np.ones(len(years))


def panel_of(*causes, sexes=("male",)):
    random, frames = np.random.default_rng(0), []
    for sex in sexes:
        for cause in causes:
            deaths = random.poisson(PEOPLE * planted(cause, sex))[None]
            part = stmort.Panel.from_arrays(
                deaths, np.full(deaths.shape, PEOPLE), sex=sex, locations=["A"], ages=AGES, years=YEARS
            )
            frames.append(part.to_frame().assign(cause=cause))
    return stmort.Panel.from_frame(pd.concat(frames), cause="cause")


PANEL = panel_of("heart", "drugs", "dementia", "covid", "prostate", "rabies")
SEXES = panel_of("heart", "prostate", sexes=("female", "male"))


@pytest.fixture(scope="module")
def fit():
    return stmort.Pooled(breaks={"dementia": BREAK}).fit(PANEL)


@pytest.fixture(scope="module")
def forecast(fit):
    return fit.forecast(TO, draws=200)


def drawn(forecast, cause, sex="male"):
    """(draw, age, year)."""
    return np.exp(forecast.select(sex=sex, cause=cause).draws.log_rates()[:, 0])


def median(forecast, cause, year, sex="male"):
    return np.median(drawn(forecast, cause, sex)[..., year - YEARS[0]], axis=0)


def warned(fit, cause):
    return " ".join(warning for warning in fit.warnings if repr(cause) in warning)


def test_the_causes_sum_to_all_causes_in_every_draw_and_cell(forecast):
    assert_allclose(sum(drawn(forecast, cause) for cause in PANEL.causes), drawn(forecast, "all"), rtol=1e-12)


def test_all_causes_pass_from_the_causes_own_fits_to_the_direct_forecast(fit, forecast):
    *own, direct = (member.forecast(TO, draws=200).draws.log_rates()[:, 0] for member in fit.members)
    summed, total, last = np.log(np.exp(own).sum(axis=0)), np.log(drawn(forecast, "all")), len(YEARS) - 1
    assert_allclose(
        direct, stmort.Pooled().fit(PANEL.select(cause="all")).forecast(TO, draws=200).draws.log_rates()[:, 0]
    )
    assert_allclose(total[..., : last + 1], summed[..., : last + 1])
    assert_allclose(drawn(forecast, "heart") / np.exp(total), np.exp(own[0] - summed))

    of_total, of_sum, of_direct = (
        each[..., last:] - each[..., last, None] for each in (total, summed, direct)
    )
    assert_allclose(of_total[..., 20], of_direct[..., 20])
    assert_allclose(of_total[..., 1:].std(axis=0), of_direct[..., 1:].std(axis=0))
    halfway = (np.median(of_sum, axis=0) + np.median(of_direct, axis=0))[:, 10] / 2
    assert_allclose(np.median(of_total, axis=0)[:, 10], halfway)


def test_without_a_direct_fit_all_causes_are_the_plain_sum_with_a_warning():
    class NoDirectFit(stmort.NoChange):
        def _for_all_causes(self, panel):
            return stmort.NoChange(shocks=tuple(YEARS))

    fit = stmort.fit_parts(PANEL, NoDirectFit())
    assert len(fit.members) == len(PANEL.causes) and "could not be fitted directly" in " ".join(
        fit.all_warnings()
    )


def test_a_new_epidemic_is_a_shock_to_all_causes_in_years_too_few_to_search():
    assert stmort.Pooled()._for_all_causes(PANEL.select(years=(2015, None))).shocks == (2020, 2021)


@pytest.mark.parametrize("cause", ["heart", "drugs"])
def test_a_cause_may_fall_or_rise(fit, cause):
    forecast = fit.forecast(LAST + 5, draws=4000)  # the median of 200 errs by half a percent
    truth = planted(cause, years=np.array([LAST + 5]))[:, 0]
    assert_allclose(median(forecast, cause, LAST + 5)[2:], truth[2:], rtol=0.08)
    assert not warned(fit, cause)


def test_a_named_break_is_kept_out_of_the_trend(fit, forecast):
    own = fit.members[PANEL.causes.index("dementia")].process(10).centre  # before it is scaled to all causes
    assert_allclose(np.exp(own[0, 2:, -1]), planted("dementia")[2:, -1], rtol=0.08)
    assert_allclose(median(forecast, "dementia", BREAK - 1)[3:], planted("dementia")[3:, 0], rtol=0.05)
    assert not warned(fit, "dementia")


def test_the_command_warns_of_a_step_with_the_option_that_names_it(run, tmp_path):
    write_csv(PANEL.to_frame().query("cause in ('heart', 'dementia')"), path := tmp_path / "causes.csv")
    words = "forecast", path, "--to", TO, "--draws", 200, "--no-report", "--out"
    unnamed = run(*words, tmp_path / "unnamed")
    assert f"in {BREAK} and stay there" in unnamed.stderr and f"--breaks 'dementia={BREAK}'" in unnamed.stderr
    named = run(*words, tmp_path / "named", "--breaks", f"dementia={BREAK}")
    assert named.exit_code == 0 and "stay there" not in named.stderr
    table = pd.read_csv(tmp_path / "named" / "forecast.csv").query("cause == 'dementia' and year == 2031")
    assert_allclose(table["rate"][2:], planted("dementia")[2:, -1], rtol=0.08)


@pytest.mark.parametrize(
    ("factors", "years"),
    [
        (np.where(YEARS < 2010, 1, 0.8), [2010]),
        (np.where(YEARS == 2010, 1.5, 1), []),
        (np.where(YEARS < 2010, 1, 1.3 ** (YEARS - 2009.0)), []),
    ],
    ids=["step", "crisis", "surge"],
)
def test_only_a_sudden_and_lasting_change_is_a_step(factors, years):
    heart = PANEL.select(cause="heart")
    assert list(History.of(replace(heart, deaths=heart.deaths * factors)).steps) == years


@pytest.mark.parametrize(
    ("breaks", "panel", "words"),
    [
        ({"dementa": BREAK}, PANEL, "Did you mean 'dementia'"),
        (BREAK, PANEL.select(cause="all"), "not split by cause"),
        ("ICD-10", PANEL, "Breaks are years"),
    ],
)
def test_a_break_that_cannot_be_meant_is_refused(breaks, panel, words):
    for fitted in (lambda model: model.fit(panel), lambda model: stmort.fit_parts(panel, model)):
        with pytest.raises(stmort.ModelError, match=words):
            fitted(stmort.Pooled(breaks=breaks))


def test_a_cause_that_begins_in_2020_does_not_grow_for_ever(fit, forecast):
    last = planted("covid")[:, -1]
    assert_allclose(median(forecast, "covid", LAST)[2:], last[2:], rtol=0.1)
    assert (median(forecast, "covid", 2019) < last / 1000).all()
    assert (median(forecast, "covid", TO) < last / 5).all()
    assert (np.quantile(drawn(forecast, "covid")[..., -1], 0.975, axis=0) < last).all()
    assert "begins in 2020" in warned(fit, "covid")


def test_a_cause_stays_absent_at_ages_that_it_spares(forecast):
    deaths = PEOPLE * np.median(drawn(forecast, "prostate"), axis=0)
    assert deaths[:3].max() < 0.1
    assert_allclose(deaths[3:, len(YEARS)], PEOPLE * planted("prostate")[3:, -1], rtol=0.05)


def test_a_cause_with_too_few_deaths_keeps_its_average(fit, forecast):
    observed = PANEL.select(cause="rabies").deaths.sum()
    deaths = PEOPLE * drawn(forecast, "rabies")
    assert 0 < observed < 20 and "too few to fit" in warned(fit, "rabies")
    assert np.median(deaths[..., : len(YEARS)].sum(axis=(1, 2))) == pytest.approx(observed + 0.5, rel=0.1)
    assert_allclose(np.median(deaths[..., len(YEARS) + 4].sum(1)), (observed + 0.5) / len(YEARS), rtol=0.15)


@pytest.mark.parametrize("model", [stmort.Pooled(), stmort.LeeCarter(), stmort.CBD()], ids=repr)
def test_a_cause_may_be_absent_in_one_sex(model):
    fit = stmort.fit_parts(SEXES.select(ages=(50, None)) if isinstance(model, stmort.CBD) else SEXES, model)
    forecast = fit.forecast(TO, draws=20)
    assert warned(fit, "prostate").startswith("female, prostate: There are no deaths")
    assert PEOPLE * median(forecast, "prostate", TO, "female").sum() < 0.1
    assert_allclose(median(forecast, "all", TO, "female"), median(forecast, "heart", TO, "female"), rtol=1e-3)


def test_the_command_takes_one_cause_that_a_sex_lacks(run, tmp_path):
    write_csv(SEXES.to_frame(), path := tmp_path / "causes.csv")
    result = run(
        "forecast", path, "--cause", "prostate", "--to", TO, "--draws", 200, "--out", tmp_path / "out"
    )
    assert result.exit_code == 0 and "no deaths from 'prostate'" in result.stderr
    assert "too wide" not in result.stderr


def test_an_absent_cause_needs_neither_counts_nor_every_age():
    unknown = np.full(SEXES.deaths.shape, np.nan)
    no_oldest = np.where(AGES.starts[:, None] < 80, SEXES.exposure, np.nan)
    for panel in replace(SEXES, deaths=unknown, exposure=unknown), replace(SEXES, exposure=no_oldest):
        fit = stand_in(stmort.Pooled(), panel.select(sex="female", cause="prostate"), "")
        assert np.exp(fit.forecast(TO, draws=20).draws.log_rates()).max() < 1e-6


def test_unknown_deaths_are_not_taken_for_none():
    deaths = np.where(SEXES.deaths.sum(axis=(2, 3, 4), keepdims=True) > 0, SEXES.deaths, np.nan)
    panel = replace(SEXES, deaths=deaths, rates=deaths / SEXES.exposure)
    with pytest.raises(stmort.DataError, match=r"female, prostate: No count .* --absent zero"):
        stmort.fit_parts(panel, stmort.NoChange())


def test_a_suppressed_count_is_not_too_few_for_being_hidden():
    rare = panel_of("heart", "rabies")
    hidden = (rare.deaths > 0) & (rare.deaths < 10)
    blanked = {name: np.where(hidden, np.nan, getattr(rare, name)) for name in ("deaths", "rates")}
    assert not stmort.fit_parts(replace(rare, suppressed=hidden, **blanked), stmort.NoChange()).warnings


@dataclass(frozen=True, kw_only=True)
class Fussy(stmort.NationalDrift):
    """It refuses drugs, and does not converge for dementia."""

    def fit(self, panel):
        if panel.causes == ("drugs",):
            raise stmort.ModelError("It rises.")
        fit = stmort.NationalDrift().fit(panel)
        return replace(fit, status=stmort.Status(False, "outer")) if panel.causes == ("dementia",) else fit


def test_a_cause_that_fails_is_forecast_as_no_change_and_the_others_go_on():
    fit = stmort.fit_parts(PANEL, Fussy())
    forecast = fit.forecast(TO, draws=20)
    assert "It rises." in warned(fit, "drugs") and "Not converged" in warned(fit, "dementia")
    for cause, model in [("drugs", stmort.NoChange()), ("heart", stmort.NationalDrift())]:
        alone = model.fit(PANEL.select(cause=cause)).forecast(TO, draws=20)
        assert_allclose(np.log(drawn(forecast, cause)), alone.draws.log_rates()[:, 0])


def test_a_failure_stops_the_fit_if_asked_to_or_if_every_cause_fails():
    with pytest.raises(stmort.ModelError, match="male, drugs: It rises"):
        stmort.fit_parts(PANEL, Fussy(), strict=True)
    with pytest.raises(stmort.ModelError, match="Too few years"):
        stmort.Pooled().fit(SEXES.select(years=(2020, 2021)))
    with pytest.raises(stmort.DataError, match="no deaths"):
        stmort.fit_parts(SEXES.select(sex="female", cause="prostate"), stmort.Pooled())


def test_the_quick_solver_of_a_long_history_gives_the_dense_ones_fit():
    years = np.arange(1994, 2022)
    deaths = np.random.default_rng(1).poisson(PEOPLE * planted("dementia", years=years))[None]
    panel = stmort.Panel.from_arrays(
        deaths, np.full(deaths.shape, PEOPLE), ages=AGES, years=years, locations=["A"]
    )
    panel = replace(panel, causes=("dementia",))
    quick, dense = (stmort.Pooled(breaks=BREAK, solver=solver).fit(panel) for solver in (None, "dense"))
    assert quick.solver == "markov" and quick.loglik == pytest.approx(dense.loglik, abs=0.1)
    assert_allclose(quick.mode, dense.mode, atol=0.002)


def test_it_is_saved_whole(fit, forecast, tmp_path):
    stmort.save_fit(fit, tmp_path / "fit.stmort")
    loaded = stmort.load_fit(tmp_path / "fit.stmort")
    assert loaded.to_dict() == fit.to_dict() and loaded.model.breaks == (("dementia", BREAK),)
    assert loaded.forecast(TO, draws=200).to_frame().equals(forecast.to_frame())


@pytest.mark.parametrize("model", [stmort.Pooled(), Fussy()], ids=["pooled", "failing"])
def test_one_thread_several_and_a_cluster_give_the_same_fit(model, monkeypatch):
    distributed, panel = pytest.importorskip("distributed"), panel_of("heart", "drugs", "rabies")

    def result(threads, cluster=None):
        monkeypatch.setattr(fit_parts, "thread_count", lambda: threads)
        fit = stmort.fit_parts(panel, model, cluster=cluster)
        return fit.warnings, drawn(fit.forecast(TO, draws=4), "all").tolist()

    with distributed.Client(processes=False, n_workers=2, dashboard_address=None) as client:
        assert result(1) == result(3) == result(1, client)
