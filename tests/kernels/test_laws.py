"""Each law's kernel against its published formula, written out again with NumPy or taken from SciPy."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import exp, log, sqrt
from scipy import stats
from scipy.special import expit

from stmort_kernels import laws
from stmort_kernels.laws import annual, cumulative, hazards
from tests.models.laws.planted import PLANTED

x = np.array([0.01, 0.5, 1, 7, 19, 21.4, 26, 50, 80, 100])


def odds_to_q(odds):
    return odds / (1 + odds)


def young(A, B, C, D, E, F):
    return A ** ((x + B) ** C) + D * exp(-E * (log(x) - log(F)) ** 2)


def dead(a0, a1, a2, a3, c):
    return expit(a0 - a1 / x + a2 * x**2 / 2 + a3 / c * exp(c * x))


HAZARDS = {
    "gompertz": lambda a, b: (
        stats.gompertz(a / b, scale=1 / b).pdf(x) / stats.gompertz(a / b, scale=1 / b).sf(x)
    ),
    "makeham": lambda a, b, c: c + a * exp(b * x),
    "perks": lambda a, b, c, d: (c + a * exp(b * x)) / (1 + d * exp(b * x)),
    "beard": lambda a, b, k: a * exp(b * x) / (1 + k * a * exp(b * x)),
    "gamma-gompertz": lambda a, b, gamma: a * b * exp(b * x) / (b + a * gamma * (exp(b * x) - 1)),
    "kannisto": lambda a, b: expit(log(a) + b * x),
    "kannisto-makeham": lambda a, b, c: c + expit(log(a) + b * x),
    "siler": lambda a1, b1, a2, a3, b3: a1 / exp(b1 * x) + a2 + a3 * exp(b3 * x),
    "thiele": lambda a1, b1, a2, b2, c, a3, b3: (
        a1 / exp(b1 * x) + a2 * sqrt(2 * np.pi / b2) * stats.norm(c, b2**-0.5).pdf(x) + a3 * exp(b3 * x)
    ),
    "rogers-planck": lambda a0, a1, b1, a2, b2, c, u, a3, b3: (
        a0 + a1 / exp(b1 * x) + a2 * exp(b2 * (u - x)) * stats.gumbel_r(u, 1 / c).cdf(x) + a3 * exp(b3 * x)
    ),
}
DISTRIBUTIONS = {
    "de-moivre": lambda omega: stats.uniform(0, omega).cdf(x),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale).cdf(x),
    "opperman": lambda a, b, c: 1 - exp(-np.polyval(np.polyint([2 * c, 2 * b, 2 * a]), sqrt(x))),
    "carriere": lambda p1, m1, s1, p2, m2, s2, m3, s3: (
        p1 * stats.weibull_min(m1 / s1, scale=m1).cdf(x)
        + p2 * stats.invweibull(m2 / s2, scale=m2).cdf(x)
        + (1 - p1 - p2) * stats.gompertz(exp(-m3 / s3), scale=s3).cdf(x)
    ),
    "hannerz": dead,
    "hannerz-mixture": lambda a0, a1, alpha, a4, a5, **p: (
        alpha * dead(a0, a1, **p) + (1 - alpha) * dead(a4, a5, **p)
    ),
}
PROBABILITIES = {
    "heligman-pollard": lambda G, H, **p: odds_to_q(young(**p) + G * H**x),
    "heligman-pollard-2": lambda G, H, **p: young(**p) + odds_to_q(G * H**x),
    "heligman-pollard-3": lambda G, H, K, **p: young(**p) + G * H**x / (1 + K * G * H**x),
    "heligman-pollard-4": lambda G, H, K, **p: young(**p) + odds_to_q(G * H ** (x**K)),
    "kostaki": lambda G, H, E1, E2, **p: odds_to_q(young(E=np.where(x > p["F"], E2, E1), **p) + G * H**x),
    "wittstein": lambda a, m, n, M: a ** -((m * x) ** n) / m + a ** -((M - x) ** n),
}


def kernel(module, name, age=x, **changes):
    parameters = {key: np.float64(value) for key, value in (PLANTED[name] | changes).items()}
    return np.asarray(getattr(module, name.replace("-", "_"))(age, **parameters))


def test_no_law_is_left_out():
    assert {*HAZARDS, *DISTRIBUTIONS, *PROBABILITIES} == set(PLANTED)


@pytest.mark.parametrize("name", HAZARDS)
def test_hazards(name):
    np.testing.assert_allclose(kernel(hazards, name), HAZARDS[name](**PLANTED[name]), rtol=1e-10)


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_cumulative_hazards(name):
    found = -np.expm1(-kernel(cumulative, name))
    np.testing.assert_allclose(found, DISTRIBUTIONS[name](**PLANTED[name]), rtol=1e-10, atol=1e-15)


@pytest.mark.parametrize("name", PROBABILITIES)
def test_annual_probabilities(name):
    np.testing.assert_allclose(
        -np.expm1(-kernel(annual, name)), PROBABILITIES[name](**PLANTED[name]), rtol=1e-10
    )


def test_nobody_outlives_a_limiting_age():
    assert np.isposinf(kernel(cumulative, "de-moivre", omega=80)[-2:]).all()
    assert np.isposinf(kernel(annual, "wittstein", M=80)[-2:]).all()


def test_the_mixture_stays_finite_where_survival_underflows():
    assert (kernel(cumulative, "hannerz-mixture", x + 60)[-1:] > 800).all()
    assert np.isfinite(kernel(cumulative, "hannerz-mixture", x + 60)).all()


def test_the_log_rates_are_the_logs_of_the_laws():
    np.testing.assert_allclose(exp(kernel(laws, "siler")), kernel(hazards, "siler"))


least_a2 = jax.jit(cumulative.hannerz_least_a2)


@given(st.floats(-5, 5), st.floats(-22, -6), st.floats(0.03, 0.3))
def test_at_the_least_a2_the_hazard_just_touches_zero(log_a1, log_a3, c):
    a1, a3, age = exp(log_a1), exp(log_a3), np.geomspace(0.01, 1000, 50_000)
    assert least_a2(a1=a1, a3=a3, c=c) == pytest.approx(
        -np.min(a1 / age**3 + a3 * exp(c * age) / age), rel=1e-5
    )
