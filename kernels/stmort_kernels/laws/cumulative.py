"""Laws defined by their survival function S. Each returns the cumulative hazard, `-log S`, after birth."""

import jax
import jax.numpy as jnp
from jax import Array, lax


def de_moivre(age: Array, *, omega: Array) -> Array:
    """`S = 1 - x / omega`, and 0 from the age omega (De Moivre 1725)."""
    return jnp.where(age < omega, -jnp.log1p(-jnp.where(age < omega, age, 0.0) / omega), jnp.inf)


def weibull(age: Array, *, shape: Array, scale: Array) -> Array:
    """`S = exp(-(x / scale)^shape)` (Weibull 1951)."""
    return jnp.exp(shape * (jnp.log(age) - jnp.log(scale)))


def opperman(age: Array, *, a: Array, b: Array, c: Array) -> Array:
    """The hazard is `a / sqrt(x) + b + c sqrt(x)` (Opperman 1870)."""
    return 2 * a * jnp.sqrt(age) + b * age + 2 / 3 * c * age**1.5


def carriere(
    age: Array, *, p1: Array, m1: Array, s1: Array, p2: Array, m2: Array, s2: Array, m3: Array, s3: Array
) -> Array:
    """A mixture of Weibull, inverse Weibull and Gompertz lives, in shares p1, p2 and the rest.

    Each part has a location m and a dispersion s, in years (Carriere 1992).
    """
    child = jnp.exp(-weibull(age, shape=m1 / s1, scale=m1))
    youth = -jnp.expm1(-weibull(age, shape=-m2 / s2, scale=m2))
    adult = jnp.exp(jnp.exp(-m3 / s3) - jnp.exp((age - m3) / s3))
    return -jnp.log(p1 * child + p2 * youth + (1 - p1 - p2) * adult)


def _log_odds(age: Array, a0: Array, a1: Array, a2: Array, a3: Array, c: Array) -> Array:
    return a0 - a1 / age + a2 * age**2 / 2 + a3 * jnp.exp(c * age) / c


def hannerz(age: Array, *, a0: Array, a1: Array, a2: Array, a3: Array, c: Array) -> Array:
    """The log odds of dying by the age x are `a0 - a1 / x + a2 x^2 / 2 + a3 exp(c x) / c` (Hannerz 2001)."""
    return jax.nn.softplus(_log_odds(age, a0, a1, a2, a3, c))


def hannerz_mixture(
    age: Array, *, a0: Array, a1: Array, a2: Array, a3: Array, c: Array, alpha: Array, a4: Array, a5: Array
) -> Array:
    """A share alpha follow `hannerz`, and the rest have a4 and a5 for a0 and a1 (Hannerz 2001)."""
    natural, accident = _log_odds(age, a0, a1, a2, a3, c), _log_odds(age, a4, a5, a2, a3, c)
    shift = lax.stop_gradient(jnp.maximum(jnp.minimum(natural, accident), 0.0))  # keeps S from underflowing

    def alive(log_odds: Array) -> Array:
        return 1 / (jnp.exp(-shift) + jnp.exp(log_odds - shift))

    return shift - jnp.log(alpha * alive(natural) + (1 - alpha) * alive(accident))


def hannerz_least_a2(*, a1: Array, a3: Array, c: Array) -> Array:
    """The smallest a2 at which Hannerz's hazard is nowhere negative, for positive a1, a3 and c.

    That is minus the least value of `a1 / x^3 + a3 exp(c x) / x`, which lies where y = c x solves
    `y + log(y - 1) + 2 log(y) = log(3 a1 c^2 / a3)`. Newton's method finds v = log(y - 1) from above.
    """
    target = lax.stop_gradient(jnp.log(3 * a1 * c**2 / a3))

    def improve(_: int, v: Array) -> Array:
        y = 1 + jnp.exp(v)
        return v - (y + v + 2 * jnp.log(y) - target) / (y + 2 * (y - 1) / y)

    v = lax.fori_loop(0, 8, improve, jnp.log(jnp.maximum(target, 1.0)))
    age = (1 + jnp.exp(v)) / lax.stop_gradient(c)
    return -(a1 / age**3 + a3 * jnp.exp(c * age) / age)
