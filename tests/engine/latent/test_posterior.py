from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import stmort
from stmort.engine.latent.paths import _batches, path
from stmort.engine.propagator import draw_batch
from stmort.errors import ModelError
from stmort.skeletons import FreeLevels
from stmort.structures import AR1, Independent
from stmort.terms import Field
from tests.engine.cuda import host_calls_under_cuda
from tests.engine.latent import oracle

pytestmark = pytest.mark.usefixtures("two_threads")

YEARS, DRAWS = oracle.T + 3, 20_000


@pytest.fixture(scope="module")
def fit():
    """At known values, with a known covariance: what is tested is what follows from them."""
    found = oracle.model("poisson").fit(oracle.panel())
    values = {name: oracle.USUAL[name] for name in found.parameters}
    cells, (mode, covariance) = found.panel.cells(), oracle.laplace(values, "poisson")[1][None]
    mode = mode.reshape(oracle.SHAPE)
    return replace(
        found,
        status=type(found.status)(),
        parameters=values,
        covariance=np.diag([(0.1 * value) ** 2 for value in values.values()]),
        mode=mode,
        mean_score=None,  # the oracle's Gaussian is centred on the mode
        score=np.nan_to_num(cells.deaths - cells.exposure * np.exp(mode)),
        variances=np.diag(covariance).reshape(oracle.SHAPE),
    )


def moments(fit, term, years):
    """The mean, the covariance given the parameters, and the covariance that those add."""
    mean, covariance = oracle.laplace(fit.parameters, "poisson", years)[1][term]
    slopes = oracle.derivatives(
        lambda moved: oracle.laplace(moved, "poisson", years)[1][term][0], fit.parameters, fit.parameters
    )
    return mean, covariance, slopes.T @ fit.covariance @ slopes


def test_draws_have_the_joint_posterior_of_fitted_and_future_years(fit):
    uncertain_trend = replace(fit, covariance=np.diag(np.eye(len(fit.parameters))[0]) * 0.02**2)
    mean, given, added = moments(uncertain_trend, None, YEARS)
    draws = uncertain_trend.forecast(2008, draws=DRAWS).draws.log_rates().reshape(DRAWS, -1)
    sd = np.sqrt(np.diag(given + added))
    np.testing.assert_allclose(draws.mean(axis=0), mean, atol=1e-6)
    np.testing.assert_allclose(
        np.cov(draws.T) / np.outer(sd, sd), (given + added) / np.outer(sd, sd), atol=0.06
    )
    assert (np.diag(added) / sd**2).max() > 0.1  # so the test would notice if the parameters were left out


def test_an_uncertain_sd_widens_the_future_and_leaves_the_median(fit):
    certain = replace(fit, covariance=0 * fit.covariance)
    doubt = np.array([name == "field.sd" for name in fit.parameters]) * 0.5 * fit.parameters["field.sd"]
    narrow, wide = (
        one.forecast(2008, draws=DRAWS).draws.log_rates()[..., -1]
        for one in (certain, replace(fit, covariance=np.diag(doubt**2)))
    )
    np.testing.assert_allclose(np.median(wide, axis=0), np.median(narrow, axis=0), atol=1e-9)
    assert wide.var(axis=0).mean() > 1.1 * narrow.var(axis=0).mean()


def test_a_term_has_its_estimate_and_standard_error(fit):
    mean, given, added = moments(fit, "field", oracle.T)
    effect = fit.effect("field", draws=DRAWS)
    np.testing.assert_allclose(effect["estimate"].values.ravel(), mean, atol=1e-6)
    np.testing.assert_allclose(effect["std_error"].values.ravel(), np.sqrt(np.diag(given + added)), rtol=0.04)
    with pytest.raises(ModelError, match="no term 'cohort'"):
        fit.effect("cohort")


def test_the_variation_table_has_each_terms_spread(fit):
    table, posterior = fit.variation().set_index("term"), oracle.laplace(fit.parameters, "poisson")[1]
    for term in ("age_year", "location", "field"):
        spread = posterior[term][0][fit.panel.cells().observed.ravel()].std()
        assert table.loc[term, "sd"] == pytest.approx(spread, rel=1e-5)
    np.testing.assert_allclose(table[["share", "share_of_departures"]].sum(), 1.0)


def test_the_propagator_lowers_for_cuda_with_no_host_callback(fit):
    process = fit.process(3)
    function = partial(draw_batch, path, process.options, 4)
    assert host_calls_under_cuda(function, process.state, 0, 0) == set()


def test_the_parameters_move_a_draw_alike_whether_they_are_solved_for_in_it_or_apart(fit):
    within, apart = (fit._posterior(fit._names, 3, fit.score, adjust=adjust) for adjust in (False, True))
    drawn = (next(_batches(False, fit._names, one._replace(tolerance=1e-8), 4, 0)) for one in (within, apart))
    np.testing.assert_allclose(*drawn, atol=1e-4)


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("deaths", [1e2, 1e4, 1e6])
def test_a_missing_cell_among_large_counts_keeps_its_whole_variance(monkeypatch, deaths, precision):
    rng, shape = np.random.default_rng(0), (4, 3, 6)
    counts = rng.poisson(deaths * rng.lognormal(0, 0.1, shape)).astype(float)
    counts[-1, -1, -1] = np.nan
    labels = {"locations": list("abcd"), "ages": ["60-69", "70-79", "80+"], "years": range(2000, 2006)}
    panel = stmort.Panel.from_arrays(counts, np.full(shape, 50 * deaths), **labels)
    field = Field(Independent(), AR1(0.5), AR1(0.5), sd=0.1)
    exact = stmort.LatentModel(FreeLevels(), [field], solver="dense").fit(panel)
    for module in ("latent.paths", "noise"):
        monkeypatch.setattr(f"stmort.engine.{module}.SINGLE_FROM", 1 if precision == "single" else np.inf)
    drawn = replace(exact, covariance=0 * exact.covariance).forecast(2005, draws=4000).draws.log_rates()
    np.testing.assert_allclose(drawn.std(axis=0), np.sqrt(exact.variances), rtol=0.06)
