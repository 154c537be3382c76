import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from stmort import DataError, ModelError, Panel, Parameter
from stmort.engine.settings import extract_parameters, insert_values
from stmort.likelihoods import Binomial, CellLikelihood, Gaussian, NegativeBinomial, Poisson, as_likelihood
from stmort.terms.starting_values import StartingValues

# Four counts, a missing cell, a cell with no exposure, and two suppressed cells.
DEATHS = np.array([0, 2, 14, 300, np.nan, 0, np.nan, np.nan])
EXPOSURE = np.array([50, 99, 993, 850, 100, 0, 95.5, 20.5])
RATES = np.array([0.01, 0.03, 0.012, 0.4, 0.1, 0.1, 0.05, 0.3])
SEEN, HIDDEN = slice(0, 4), slice(6, 8)


def initial(deaths=DEATHS, exposure=EXPOSURE, **changes):
    labels = {"locations": ["North"], "ages": ["80+"], "years": range(2000, 2008)}
    hidden = np.arange(8)[None, None] >= 6
    panel = Panel.from_arrays([[deaths]], [[exposure]], suppressed=hidden, **labels)
    return StartingValues.of(Panel(**vars(panel) | changes))


def derivatives(likelihood, initial):
    """A function from rates to each cell's log-density, and its first two derivatives in the log rate."""
    data = jax.device_put(likelihood.observe(initial))

    def log_density(log_rates):
        return likelihood.log_density(data, log_rates.reshape(1, 1, 8)).ravel()

    @jax.jit
    def evaluate(rates):
        slope = jax.grad(lambda log_rates: log_density(log_rates).sum())
        return log_density(jnp.log(rates)), *jax.jvp(slope, (jnp.log(rates),), (jnp.ones(8),))

    return lambda rates: np.array(evaluate(rates))


def own_poisson(deaths, exposure, log_rate, under_reporting):
    assert deaths.shape == exposure.shape == log_rate.shape
    return jax.scipy.stats.poisson.logpmf(deaths, (1 - under_reporting) * exposure * jnp.exp(log_rate))


DISTRIBUTIONS = {
    Poisson(): lambda rates: stats.poisson(rates * EXPOSURE),
    NegativeBinomial(0.2): lambda rates: stats.nbinom(25, 25 / (25 + rates * EXPOSURE)),
    Binomial(): lambda rates: stats.binom([50, 100, 1000, 1000, 1, 1, 98, 23], -np.expm1(-rates)),
    CellLikelihood(own_poisson, {"under_reporting": 0.1}): lambda rates: stats.poisson(
        0.9 * rates * EXPOSURE
    ),
}


@pytest.mark.parametrize("likelihood", DISTRIBUTIONS, ids=lambda likelihood: type(likelihood).__name__)
def test_counts_ranges_and_gaps_against_scipy(likelihood):
    def expected(shift):
        law = DISTRIBUTIONS[likelihood](RATES * np.exp(shift))
        return np.r_[law.logpmf(DEATHS)[SEEN], 0, 0, np.log((law.cdf(9) - law.cdf(0))[HIDDEN])]

    evaluate = derivatives(likelihood, initial(suppressed_range=(1, 9)))
    value, slope, bend = evaluate(RATES)
    below, here, above = map(expected, (-1e-3, 0, 1e-3))
    np.testing.assert_allclose(value, here, atol=1e-10)
    np.testing.assert_allclose(slope, (above - below) / 2e-3, atol=1e-4)
    np.testing.assert_allclose(bend, (above - 2 * here + below) / 1e-6, rtol=1e-4)

    for rate in (1e-30, 1e3):
        value, slope, bend = evaluate(np.full(8, rate))
        assert np.isfinite([value, slope, bend]).all()
        assert (value <= 0).all() and (bend <= 1e-9).all()


def test_a_binomial_range_beyond_the_people_at_risk_is_still_a_probability():
    evaluate = derivatives(
        Binomial(), initial(exposure=np.r_[EXPOSURE[:6], 2.0, 0.1], suppressed_range=(0, 9))
    )
    for rate in (1e-6, 0.3, 30):
        value, _, bend = evaluate(np.full(8, rate))[:, HIDDEN]
        np.testing.assert_allclose(value, [0, -0.15 * rate], atol=1e-12)  # among 3 and 0.15 people
        assert (bend <= 1e-12).all()


@pytest.mark.parametrize(
    ("changes", "year"),
    [({"deaths": np.r_[101, DEATHS[1:]]}, 2000), ({"suppressed_range": (50, 60)}, 2007)],
)
def test_more_deaths_than_a_binomial_allows_are_named(changes, year):
    with pytest.raises(DataError, match=rf"North, age 80\+, {year} has more deaths than people"):
        Binomial().observe(initial(**changes))


def test_the_gaussian_leaves_out_zeros_and_suppressed_cells():
    expected = stats.norm.logpdf(np.log(DEATHS[1:4] / EXPOSURE[1:4]), np.log(RATES[1:4]), 0.3)
    np.testing.assert_allclose(derivatives(Gaussian(0.3), initial())(RATES)[0], np.pad(expected, (1, 4)))


def test_a_users_parameters_keep_their_names_and_take_their_values():
    lifted, found = extract_parameters(CellLikelihood(own_poisson, {"under_reporting": Parameter(0.1, 0, 1)}))
    assert list(found) == ["under_reporting"]
    cell = jax.jit(lambda values: insert_values(lifted, values).cell(jnp.ones(1), jnp.ones(1), jnp.zeros(1)))
    assert cell(np.array([0.5]))[0] == pytest.approx(stats.poisson.logpmf(1, 0.5))


def test_overdispersion_is_about_the_sd_of_the_log_of_gamma_noise():
    assert NegativeBinomial(0.05).overdispersion() == pytest.approx(
        special.polygamma(1, 400) ** 0.5, rel=2e-3
    )
    assert NegativeBinomial(0).resolve(initial()) == Poisson()


def test_names():
    assert as_likelihood("Negative_Binomial") == NegativeBinomial()
    with pytest.raises(ModelError, match="choose from gaussian, poisson"):
        as_likelihood("normal")


def test_what_a_likelihood_cannot_take_is_named():
    only_rates = initial(np.full(8, np.nan), rates=RATES[None, None, None], suppressed=np.zeros((1, 1, 1, 8)))
    with pytest.raises(ModelError, match="holds only rates"):
        Poisson().observe(only_rates)
    with pytest.raises(ModelError, match="1,000 counts at most"):
        Poisson().observe(initial(suppressed_range=(0, 5000)))
    with pytest.raises(DataError, match="No cell has a rate above zero"):
        Gaussian().observe(initial(np.zeros(8)))
    with pytest.raises(ModelError, match="above 0"):
        Gaussian(0).resolve(initial())
    with pytest.raises(ModelError, match="not their sum"):
        CellLikelihood(lambda deaths, exposure, log_rate: 0.0).cell(*3 * [jnp.ones(1)])
