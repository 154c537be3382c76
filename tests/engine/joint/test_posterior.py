"""`integrate` and `sample`, against posteriors that are summed on a grid."""

from functools import cache

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import stmort
from stmort.engine import sampling
from tests.engine.joint import gaussian
from tests.engine.joint.gaussian import GROUPS, MEANS, SIZE, WITHIN, Y

SHARES = [0.5, 0.025, 0.975]


def quantiles(grid, masses):
    return np.interp(SHARES, (np.cumsum(masses) - masses / 2) / masses.sum(), grid)


def test_quadrature_gives_the_posterior_of_the_one_way_model(caplog):
    between, within = np.linspace(0.2, 12, 600)[:, None], np.linspace(0.2, 1.5, 300)[None]
    total = between + within / SIZE  # the variance of a group's mean. The grand mean is integrated by hand
    log_density = -GROUPS * (SIZE - 1) / 2 * (np.log(2 * np.pi * within) + WITHIN / within)
    log_density = (
        log_density - (GROUPS - 1) / 2 * np.log(2 * np.pi * total) - GROUPS * MEANS.var() / total / 2
    )
    masses = np.exp(log_density) / np.sqrt(float(SIZE) ** GROUPS * GROUPS) * (11.8 / 599) * (1.3 / 299)

    def mixed(mean, variance):
        grid = np.linspace(-6, 6, 241)
        shares = [np.sum(masses * special.ndtr((x - mean) / np.sqrt(variance))) / masses.sum() for x in grid]
        return np.interp(special.ndtri(SHARES), special.ndtri(np.clip(shares, 1e-9, 1 - 1e-9)), grid)

    shrinkage = between / total
    expected = {
        "between": quantiles(between[:, 0], masses.sum(axis=1)),
        "within": quantiles(within[0], masses.sum(axis=0)),
        "mean": mixed(Y.mean(), total / GROUPS),
        "u": mixed(shrinkage * (MEANS[0] - Y.mean()), shrinkage * (within / SIZE + between / GROUPS)),
    }
    found = gaussian.fitted().integrate()
    for name, exact in expected.items():
        ours = [np.ravel(part[name])[0] for part in (found.median, found.lower, found.upper)]
        np.testing.assert_allclose(ours, exact, atol=0.003 * np.ptp(exact), err_msg=name)
    assert found.log_evidence == pytest.approx(np.log(masses.sum()), abs=0.005)
    assert not caplog.text


@cache
def bounded():
    """Independent parameters, of which the estimate of `a` lies on its bound. `b` has only an upper one."""

    def joint_nll(p):
        return p["a"] + (p["b"] - 0.5) ** 2 / 2 - 3 * jnp.log(p["c"]) - jnp.log1p(-p["c"]) + p["held"]

    start, bounds = {"a": 1.0, "b": 0.0, "c": 0.5, "held": 0.0}, {"a": (0, None), "b": (None, 1), "c": (0, 1)}
    exact = {"a": stats.expon(), "b": stats.truncnorm(-np.inf, 0.5, loc=0.5), "c": stats.beta(4, 2)}
    return stmort.laplace(joint_nll, start, fixed=["held"], bounds=bounds).fit(), exact


def test_the_prior_is_flat_within_every_kind_of_bound():
    fit, exact = bounded()
    found, sample = fit.integrate(), fit.sample(2000, acceptance=0.9)
    for name, distribution in exact.items():
        ours = [part[name] for part in (found.median, found.lower, found.upper)]
        np.testing.assert_allclose(distribution.cdf(ours), SHARES, atol=0.002)
        assert stats.kstest(sample[name], distribution.cdf).statistic < 0.06
    assert sample["held"].tolist() == [0] * 2000
    assert sample.to_frame().parameter.tolist() == ["a", "b", "c"]


def test_an_improper_posterior_is_refused():
    fit = stmort.laplace(lambda p: -jnp.log(0.1 + jnp.exp(-(p["a"] ** 2) / 2)), {"a": 0.3}).fit()
    with pytest.raises(stmort.ModelError, match=r"a has a tail that does not end.*Add a prior"):
        fit.integrate()
    fit = stmort.laplace(lambda p: jnp.log1p(jnp.exp(p["a"])), {"a": 0.0}).fit()
    with pytest.raises(stmort.ModelError, match=r"no mode in a\..*Add a prior"):
        fit.sample()


def pairs(p, rng):
    z = rng.standard_normal(300)
    return {"z": z}, rng.binomial(1, special.expit(p["sd"] * z)[:, None], (300, 2)).astype(float)


PAIRS = pairs({"sd": 2.5}, np.random.default_rng(0))[1]


@cache
def binary():
    def joint_nll(p, y):
        logit = (p["sd"] * p["z"])[:, None]
        return jnp.sum(p["z"] ** 2) / 2 + jnp.sum(jnp.logaddexp(0.0, logit) - y * logit)

    return stmort.laplace(
        joint_nll, {"sd": 1.0, "z": np.zeros(300)}, "z", data=PAIRS, bounds={"sd": (0, None)}
    ).fit()


def test_the_check_shows_the_known_downward_bias_of_binary_pairs():
    check = binary().check(pairs)
    assert check.joint_p_value > 0.01
    assert check.p_value < 1e-6
    assert check.bias["sd"] < -0.2


def test_the_sampler_recovers_the_posterior_of_binary_pairs_and_says_that_laplace_does_not(caplog):
    sd, z = np.linspace(0.5, 6, 551), np.linspace(-8, 8, 801)
    chance, counts = special.expit(np.outer(sd, z)), np.bincount(PAIRS.sum(axis=1).astype(int))
    loglik = sum(
        n * np.log(chance**k * (1 - chance) ** (2 - k) @ stats.norm.pdf(z)) for k, n in enumerate(counts)
    )
    exact = quantiles(sd, special.softmax(loglik))

    sample = binary().sample(1200, n_warmup=100)
    np.testing.assert_allclose(np.quantile(sample["sd"], SHARES), exact, atol=0.08 * np.ptp(exact))
    assert binary().integrate().upper["sd"] < exact[2] - 0.5
    assert (sample.agrees, sample.n_divergent, sample["z"].shape) == (False, 0, (1200, 300))
    assert "The sampler and Laplace disagree. They differ most in sd" in caplog.text


def judged(scores, n_divergent=0):
    statistics = {"diverging": (np.arange(1000) < n_divergent).reshape(4, -1)}
    return sampling.Sample({"x": scores}, {"x": scores}, statistics)


def test_the_verdict_and_the_warnings(caplog):
    scores = np.random.default_rng(0).standard_normal((1000, 50))
    assert judged(scores).agrees
    assert not caplog.text
    assert judged(scores + np.eye(50)[7]).verdict.startswith(
        "The sampler and Laplace disagree. They differ most in x[7]"
    )
    assert judged(scores * 1.6).agrees is False
    assert judged(scores, n_divergent=3).n_divergent == 3
    assert judged(scores, n_divergent=30).agrees is None
    assert "3 of 1,000 draws diverged" in caplog.text and "Raise `acceptance`" in caplog.text
    assert judged(scores + np.repeat(np.arange(4), 250)[:, None]).agrees is None
    assert "R-hat is 1." in caplog.text and "Raise `n_draws`" in caplog.text


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_sample_goes_to_arviz_by_chain():
    scores = np.random.default_rng(0).standard_normal((1000, 50))
    converted = judged(scores, n_divergent=3).to_arviz()
    np.testing.assert_array_equal(converted.posterior["x"][1], scores[250:500])
    assert converted.sample_stats["diverging"].sum() == 3


def test_without_the_extra_it_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(sampling, "find_spec", lambda name: None)
    with pytest.raises(stmort.ModelError, match=r"pip install 'stmort\[sample\]'"):
        bounded()[0].sample()


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.sample(10), "`n_draws` must be a whole number from 40"),
        (lambda fit: fit.sample(acceptance=80), "between 0 and 1"),
        (lambda fit: fit.sample(seed=-1), "seed must be"),
        (lambda fit: fit.integrate(n_points=1), "`n_points` must be a whole number from 3"),
        (lambda fit: fit.integrate(n_points=99), "evaluations.*use `sample`"),
        (lambda fit: fit.bootstrap(lambda p, rng: 0, 5), "pass them as"),
    ],
)
def test_bad_requests(ask, message):
    with pytest.raises(stmort.ModelError, match=message):
        ask(bounded()[0])
