"""Laws defined by their hazard at an exact age."""

import jax.numpy as jnp
from jax import Array


def gompertz(age: Array, *, a: Array, b: Array) -> Array:
    """`a exp(b x)` (Gompertz 1825)."""
    return a * jnp.exp(b * age)


def makeham(age: Array, *, a: Array, b: Array, c: Array) -> Array:
    """`a exp(b x) + c` (Makeham 1867)."""
    return gompertz(age, a=a, b=b) + c


def perks(age: Array, *, a: Array, b: Array, c: Array, d: Array) -> Array:
    """`(c + a exp(b x)) / (1 + d exp(b x))` (Perks 1932)."""
    growth = jnp.exp(b * age)
    return (c + a * growth) / (1 + d * growth)


def beard(age: Array, *, a: Array, b: Array, k: Array) -> Array:
    """`a exp(b x) / (1 + k a exp(b x))`, which levels off at `1 / k` (Beard 1971)."""
    return 1 / (jnp.exp(-b * age) / a + k)


def gamma_gompertz(age: Array, *, a: Array, b: Array, gamma: Array) -> Array:
    """Gompertz's law under a gamma frailty of variance `gamma` (Vaupel, Manton and Stallard 1979)."""
    return gompertz(age, a=a, b=b) / (1 + gamma * a / b * jnp.expm1(b * age))


def kannisto(age: Array, *, a: Array, b: Array) -> Array:
    """`a exp(b x) / (1 + a exp(b x))` (Thatcher, Kannisto and Vaupel 1998)."""
    return 1 / (jnp.exp(-b * age) / a + 1)


def kannisto_makeham(age: Array, *, a: Array, b: Array, c: Array) -> Array:
    """Kannisto's hazard plus the constant `c` (Thatcher, Kannisto and Vaupel 1998)."""
    return kannisto(age, a=a, b=b) + c


def siler(age: Array, *, a1: Array, b1: Array, a2: Array, a3: Array, b3: Array) -> Array:
    """`a1 exp(-b1 x) + a2 + a3 exp(b3 x)` (Siler 1983)."""
    return a1 * jnp.exp(-b1 * age) + a2 + a3 * jnp.exp(b3 * age)


def thiele(
    age: Array, *, a1: Array, b1: Array, a2: Array, b2: Array, c: Array, a3: Array, b3: Array
) -> Array:
    """`a1 exp(-b1 x) + a2 exp(-b2 (x - c)^2 / 2) + a3 exp(b3 x)` (Thiele 1872)."""
    return a1 * jnp.exp(-b1 * age) + a2 * jnp.exp(-b2 * (age - c) ** 2 / 2) + a3 * jnp.exp(b3 * age)


def rogers_planck(
    age: Array,
    *,
    a0: Array,
    a1: Array,
    b1: Array,
    a2: Array,
    b2: Array,
    c: Array,
    u: Array,
    a3: Array,
    b3: Array,
) -> Array:
    """`a0 + a1 exp(-b1 x) + a2 exp(-b2 (x - u) - exp(-c (x - u))) + a3 exp(b3 x)` (Rogers, Planck 1983)."""
    hump = a2 * jnp.exp(-b2 * (age - u) - jnp.exp(-c * (age - u)))
    return a0 + a1 * jnp.exp(-b1 * age) + hump + a3 * jnp.exp(b3 * age)
