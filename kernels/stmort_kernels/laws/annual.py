"""Laws defined by q, the probability of dying within a year of reaching the age x.

Each function returns `-log(1 - q)`: the constant hazard over that year that gives the law's q.
"""

import jax.numpy as jnp
from jax import Array


def _from_probability(q: Array) -> Array:
    """Infinite where the formula's q passes 1: nobody outlives that year."""
    return jnp.where(q >= 1, jnp.inf, -jnp.log1p(-jnp.where(q >= 1, 0.0, q)))


def _childhood(age: Array, A: Array, B: Array, C: Array) -> Array:
    return jnp.exp(jnp.log(A) * jnp.exp(C * jnp.log(age + B)))


def _hump(age: Array, D: Array, E: Array, F: Array) -> Array:
    """`D exp(-E log(x / F)^2)`, whose limit at birth is 0."""
    distance = jnp.log(jnp.where(age > 0, age, 1.0)) - jnp.log(F)
    return jnp.where(age > 0, D * jnp.exp(-E * distance**2), 0.0)


def _senescence(age: Array, G: Array, H: Array) -> Array:
    return G * jnp.exp(age * jnp.log(H))


def heligman_pollard(
    age: Array, *, A: Array, B: Array, C: Array, D: Array, E: Array, F: Array, G: Array, H: Array
) -> Array:
    """`q / (1 - q) = A^((x + B)^C) + D exp(-E log(x / F)^2) + G H^x` (Heligman and Pollard 1980)."""
    return jnp.log1p(_childhood(age, A, B, C) + _hump(age, D, E, F) + _senescence(age, G, H))


def heligman_pollard_2(
    age: Array, *, A: Array, B: Array, C: Array, D: Array, E: Array, F: Array, G: Array, H: Array
) -> Array:
    """The same terms add up to q itself, the last as `G H^x / (1 + G H^x)` (Heligman and Pollard 1980)."""
    return heligman_pollard_3(age, A=A, B=B, C=C, D=D, E=E, F=F, G=G, H=H, K=jnp.ones(()))


def heligman_pollard_3(
    age: Array, *, A: Array, B: Array, C: Array, D: Array, E: Array, F: Array, G: Array, H: Array, K: Array
) -> Array:
    """The last term of q is `G H^x / (1 + K G H^x)` (Heligman and Pollard 1980)."""
    old = _senescence(age, G, H)
    divisor = jnp.maximum(1 + K * old, old)  # a negative K takes the term to 1, where it stays
    return _from_probability(_childhood(age, A, B, C) + _hump(age, D, E, F) + old / divisor)


def heligman_pollard_4(
    age: Array, *, A: Array, B: Array, C: Array, D: Array, E: Array, F: Array, G: Array, H: Array, K: Array
) -> Array:
    """The last term of q is `G H^(x^K) / (1 + G H^(x^K))` (Heligman and Pollard 1980)."""
    old = _senescence(age**K, G, H)
    return _from_probability(_childhood(age, A, B, C) + _hump(age, D, E, F) + old / (1 + old))


def kostaki(
    age: Array, *, A: Array, B: Array, C: Array, D: Array, E1: Array, E2: Array, F: Array, G: Array, H: Array
) -> Array:
    """Heligman and Pollard's odds, with E1 for E up to the age F and E2 beyond it (Kostaki 1992)."""
    return heligman_pollard(age, A=A, B=B, C=C, D=D, E=jnp.where(age <= F, E1, E2), F=F, G=G, H=H)


def wittstein(age: Array, *, a: Array, m: Array, n: Array, M: Array) -> Array:
    """`q = a^(-(m x)^n) / m + a^(-(M - x)^n)`, which reaches 1 by the age M (Wittstein 1883)."""
    young = jnp.exp(-jnp.log(a) * m**n * age**n) / m
    left = jnp.where(age < M, M - age, 1.0)
    return _from_probability(young + jnp.where(age < M, jnp.exp(-jnp.log(a) * left**n), 1.0))
