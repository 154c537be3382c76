"""A sum with a suppressed part has a range of its own, and every model and measure reads that one."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stmort
from stmort import Panel
from stmort.engine.latent.cells import CellDensity
from stmort.engine.latent.poisson import PoissonDensity
from stmort.likelihoods import Binomial, NegativeBinomial, Poisson
from stmort.measures.checks.data import check_panel
from stmort.measures.lifetable.suppressed import fill_suppressed
from stmort.models.relational.matching import total
from stmort.models.stacking import stack
from stmort.terms.starting_values import StartingValues

AGES, YEARS = np.arange(60, 90, 5), np.arange(2005, 2020)
LABELS = {"locations": ["Alder", "Birch", "Cedar", "Damson"], "ages": [f"{x}-{x + 4}" for x in AGES]}


def known_and_hidden(fraction=0.0):
    """The same deaths in full, and as ranges of three widths: all of one age, and half of the other cells."""
    random = np.random.default_rng(0)
    rates = 0.01 * np.exp(0.09 * (AGES[:, None] - 60) - 0.02 * (YEARS - 2005))
    exposure = np.full((4, *rates.shape), 1e5)
    deaths = random.poisson(rates * exposure) + fraction
    known = Panel.from_arrays(deaths, exposure, years=YEARS, **LABELS)
    suppressed = random.random(known.deaths.shape) < 0.5
    suppressed[:, :, 2] = True
    half = random.choice([2, 4, 9], suppressed.shape)
    return known, replace(known, suppressed=suppressed, suppressed_bounds=[deaths - half, deaths + half])


KNOWN, HIDDEN = known_and_hidden()


@pytest.mark.parametrize("likelihood", [Poisson(), NegativeBinomial(0.2), Binomial()], ids=repr)
def test_each_cell_has_the_probability_of_its_own_range(likelihood):
    (least, most), cells = HIDDEN.bounds()[:, 0], HIDDEN.cells()
    rates = 1.01 * KNOWN.rates[0]
    counts = {
        Poisson: stats.poisson(rates * 1e5),
        NegativeBinomial: stats.nbinom(25, 25 / (25 + rates * 1e5)),
        Binomial: stats.binom(np.round(1e5 + (least + most) / 4), -np.expm1(-rates)),
    }[type(likelihood)]
    expected = np.log(counts.cdf(most) - counts.cdf(least - 1))[cells.suppressed]
    data = likelihood.observe(StartingValues.of(HIDDEN))
    in_pieces = CellDensity(likelihood, ())(np.zeros(0), data, np.log(rates)).terms
    at_once = jax.jit(likelihood.log_density)(data, np.log(rates))
    for found in (in_pieces.log_density, at_once):
        np.testing.assert_allclose(found[cells.suppressed], expected, atol=1e-3)
    assert np.isfinite(in_pieces).all()


@pytest.mark.parametrize("ranges", ["their own", "1-9", "0-9", "none"])
@pytest.mark.parametrize("spread", [0.01, 0.5])
def test_the_poissons_closed_form_is_what_jax_differentiates(ranges, spread):
    """Further out in a range's tail, JAX's third derivative loses its digits. SciPy is the check there."""
    random = np.random.default_rng(1)
    panel = known_and_hidden(fraction=0.25)[ranges == "their own"]
    if ranges[0].isdigit():
        bounds = np.multiply.outer([int(ranges[0]), 9], np.ones(panel.deaths.shape))
        panel = replace(HIDDEN, exposure=HIDDEN.exposure / 300, suppressed_bounds=bounds)
    missing = (random.random(panel.deaths.shape) < 0.1) & ~panel.suppressed
    data = Poisson().observe(
        StartingValues.of(replace(panel, deaths=np.where(missing, np.nan, panel.deaths)))
    )
    log_rates = np.log(KNOWN.rates[0]) + random.normal(0, spread, data.used.shape)
    patch = np.arange(log_rates.size).reshape(log_rates.shape)[1:, ::2]
    for arguments in [(data, log_rates), (data.take(patch), log_rates[1:, ::2])]:
        closed, by_jax = (
            kind(Poisson(), ())(np.zeros(0), *arguments) for kind in (PoissonDensity, CellDensity)
        )
        np.testing.assert_allclose(closed.terms, by_jax.terms, rtol=1e-7, atol=1e-7)


def test_a_patch_of_the_map_keeps_its_ranges():
    whole = Poisson().observe(StartingValues.of(HIDDEN))
    part = Poisson().observe(StartingValues.of(HIDDEN.select(locations=["Cedar", "Alder"])))
    np.testing.assert_equal(whole.take(np.arange(whole.used.size).reshape(whole.used.shape)[[2, 0]]), part)


@pytest.mark.parametrize(
    "model",
    [
        stmort.LatentModel(stmort.skeletons.FreeLevels(), [stmort.terms.Trend()]),
        stmort.NoChange(),
        stmort.NationalDrift(small_counts="fill"),
        stmort.APC(),
        stmort.CBD(),
        stmort.LawModel("gompertz"),
    ],
    ids=lambda model: type(model).__name__,
)
def test_narrow_ranges_forecast_as_the_counts_do(model):
    known, hidden = known_and_hidden(0.25)
    if isinstance(model, stmort.CBD):  # which needs two known ages in a year
        hidden = replace(hidden, deaths=known.deaths, suppressed=hidden.suppressed & (AGES >= 70)[:, None])
    one, other = (model.fit(panel).forecast(2020, draws=400).draws.log_rates() for panel in (known, hidden))
    np.testing.assert_allclose(np.median(other, axis=0), np.median(one, axis=0), atol=0.02)


def test_a_law_has_the_likelihood_of_each_range():
    panel = HIDDEN.select(locations="Alder", years=2010)
    fit = stmort.fit_law(panel, "gompertz")
    counts, (least, most) = stats.poisson(1e5 * fit.curve()["rate"]), panel.bounds().reshape(2, -1)
    expected = np.log(counts.cdf(most) - counts.cdf(least - 1)).sum()
    assert fit.loglik == pytest.approx(expected)


def test_a_standard_takes_hidden_counts_at_their_means_and_not_their_middles():
    men = stmort.read_panel("denmark").select(sex="male", ages=(1, 59), years=(2000, None))
    deaths = np.random.default_rng(0).poisson(np.tile(men.deaths / 20, (1, 4, 1, 1))[0])
    labels = {"locations": "abcd", "ages": men.ages, "years": men.years}
    exposure = np.tile(men.exposure[0] / 20, (4, 1, 1))
    hidden = stmort.Panel.from_arrays(deaths, exposure, suppressed=(deaths > 0) & (deaths < 10), **labels)
    assert total(hidden).deaths[0, 0, :39].sum() == pytest.approx(deaths[:, :39].sum(), rel=0.1)


def test_tables_starts_standards_and_checks_read_the_ranges():
    np.testing.assert_allclose(fill_suppressed(HIDDEN), KNOWN.deaths[0], atol=9)
    np.testing.assert_allclose(StartingValues.of(HIDDEN).log_rates, np.log(KNOWN.rates[0]), atol=0.01)
    np.testing.assert_allclose(total(HIDDEN).deaths, total(KNOWN).deaths, rtol=1e-3)
    assert check_panel(HIDDEN) == check_panel(KNOWN) == ()
    assert "suppressed (ranges of their own)" in repr(HIDDEN)


def test_a_joint_fit_of_the_sexes_keeps_the_ranges():
    rows = HIDDEN.to_frame()
    men = rows.assign(sex="male", suppressed_max=rows["suppressed_max"] + 1)
    panel = Panel.from_frame(pd.concat([rows.assign(sex="female"), men, rows]))
    bounds = stack(panel, "sex").bounds()[:, 0]
    np.testing.assert_array_equal(bounds, np.concatenate([panel.bounds()[:, s] for s in (0, 1)], axis=2))


def test_sums_that_say_little_of_an_age_get_a_warning():
    bounds = HIDDEN.bounds()
    bounds[1, :, :, 2] *= 1.5
    (warning,) = check_panel(replace(HIDDEN, suppressed_bounds=bounds))
    assert warning.startswith("Summed deaths at age 70-74 have suppressed parts")
