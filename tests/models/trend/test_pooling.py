from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import softmax

import stmort
from benchmarks.trend_simulated import pooling_errors, shared_panel
from stmort.models.trend import pooling
from stmort.models.trend.search import Search

LENGTHS = np.array([40, 50, 60, 70])
SHARES = LENGTHS / LENGTHS.sum()


@pytest.fixture(scope="module")
def panel():
    return shared_panel(1, LENGTHS)


@pytest.fixture(scope="module")
def pool(panel):
    return stmort.TrendPool.from_panel(panel)


@pytest.fixture(scope="module")
def levels(pool):
    return [population.calibrations[0] for population in pool.populations]


@pytest.fixture(scope="module")
def atoms(levels):
    return np.array([level.estimate.mean for level in levels])


@pytest.fixture(scope="module")
def pooled(panel, pool):
    """The estimate for kappa1 of the last population."""
    return lambda way, **options: (
        stmort.TrendChangeCBD(pooling=way, reference=pool, **options).fit(panel).estimates[-1][0]
    )


def log_density(line, n_chances, theta):
    p, mu, sigma = theta
    sizes = stats.lognorm.logpdf(line.sizes, sigma, scale=np.exp(mu)).sum()
    return sizes + line.k * np.log(p) + (n_chances - line.k) * np.log1p(-p)


def test_likelihood_maximises_the_papers_product_with_the_penalty_on_sigma(pooled, levels):
    def loss(theta):
        terms = [line.weight * log_density(line, c.n_chances, theta) for c in levels for line in c.lines]
        return 0.3**2 / (2 * theta[2] ** 2) - sum(terms)

    best = optimize.minimize(loss, [0.03, -4.5, 0.3], method="Nelder-Mead")
    np.testing.assert_allclose(pooled("likelihood").mean, best.x, atol=2e-4)


def test_average_and_sampling_share_moments_weighted_by_years(pooled, atoms):
    average, sampling = pooled("average"), pooled("sampling")
    for estimate in (average, sampling):
        np.testing.assert_allclose(estimate.mean, SHARES @ atoms)
        np.testing.assert_allclose(estimate.covariance, np.cov(atoms.T, aweights=SHARES, ddof=0))
    np.testing.assert_array_equal(sampling.table()[0], atoms)
    assert len(average.table()[0]) > 1000


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_credibility_gives_the_target_its_share_and_scales_the_rest(pooled, share):
    expected = [*((1 - share) * LENGTHS[:3] / LENGTHS[:3].sum()), share]
    np.testing.assert_allclose(pooled("credibility", credibility=share).probabilities, expected)


def test_bayes_weighs_each_set_by_its_likelihood_summed_over_k(pooled, levels, atoms):
    target = levels[-1]
    terms = [
        [
            log_density(line, target.n_chances, theta) - line.k * np.log(2) - line.misfit
            for line in target.lines
        ]
        for theta in atoms
    ]
    expected = softmax(np.log(SHARES) + np.logaddexp.reduce(terms, axis=1))
    np.testing.assert_allclose(pooled("bayesian").probabilities, expected)


def test_the_joint_fit_is_a_fixed_point_of_search_and_estimate(panel, pool):
    fit = stmort.TrendChangeCBD(pooling="joint", reference=pool).fit(panel)
    levels, theta = [population.calibrations[0] for population in fit.populations], fit.estimates[0][0].mean
    assert fit.converged and np.ptp(fit.parameters["kappa1_p"]) == 0
    np.testing.assert_allclose(
        pooling.maximum_likelihood([c.weighted(theta) for c in levels]).mean, theta, 1e-3
    )
    for level in levels:
        afresh = Search(level.values, level.variance).best(theta)
        assert tuple(level.years[list(min(afresh, key=afresh.get))]) == level.heaviest.years


def test_a_joint_fit_that_does_not_settle_cannot_forecast(panel, pool, monkeypatch):
    monkeypatch.setattr(pooling, "MOST_SEARCHES", 1)
    fit = stmort.TrendChangeCBD(pooling="joint", reference=replace(pool)).fit(panel)
    for verb in (fit.forecast, fit.longevity):
        with pytest.raises(stmort.ConvergenceError, match="did not settle"):
            verb(2000)


def test_pooled_estimates_of_32_populations_err_less_than_single_ones():
    errors = pooling_errors(shared_panel(0, [25, 40] * 16), ["none", "likelihood", "average"])
    assert (errors.loc[["likelihood", "average"], "kappa1_p"] < errors.loc["none", "kappa1_p"]).all()
    assert (errors.loc[["likelihood", "average"]].sum(axis=1) < errors.loc["none"].sum()).all()


def test_given_weights_go_by_location_or_by_location_and_sex(pooled):
    np.testing.assert_allclose(
        pooled("sampling", weights={"L0": 3, "L2:male": 1}).probabilities, [0.75, 0, 0.25, 0]
    )
    np.testing.assert_allclose(pooled("bayesian", weights={"L1": 2}).probabilities, [0, 1, 0, 0])


@pytest.mark.parametrize(
    ("way", "weights", "words"),
    [
        ("average", {"L0": -1, "L1": 2}, "cannot be negative"),
        ("average", {"L0": np.nan}, "must be finite"),
        ("sampling", {"L0": 0, "L1": 0}, "all zero"),
        ("sampling", {"L0": 1, "L0:male": 0}, "all zero"),
        ("sampling", [1, 2, 3, 4], "map names to numbers"),
        ("sampling", {"L0": "heavy"}, "map names to numbers"),
        ("bayesian", {"L0:mael": 1}, "Did you mean 'L0:male'"),
        ("credibility", {"L3": 1}, "besides the target"),
        ("likelihood", {"L0": 1}, "takes no weights"),
    ],
)
def test_bad_weights_are_refused(pooled, way, weights, words):
    with pytest.raises(stmort.ModelError, match=words):
        pooled(way, weights=weights)
