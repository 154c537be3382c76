"""Terms for years of crisis, which take what would otherwise bend the trend."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from stmort.engine.latent.effects import Effect, Separable
from stmort.engine.settings import Setting, resolve_setting
from stmort.errors import ModelError
from stmort.structures import AR1
from stmort.structures.base import Structure
from stmort.terms.base import Axes, Term
from stmort.terms.starting_values import StartingValues
from stmort_kernels import precisions

ByYear = tuple[tuple[int, float], ...]


def as_years(years: Any) -> tuple[int, ...]:
    """One year or several, checked and sorted."""
    given = np.atleast_1d(years if np.isscalar(years) else list(years))
    if given.size and (given.dtype.kind not in "iuf" or (given % 1 != 0).any()):
        raise ModelError(f"Shocks are calendar years, such as (2020, 2021), not {years!r}.")
    return tuple(sorted({int(year) for year in given}))


def as_by_year(values: Any, what: str) -> ByYear:
    """A positive number for each of some years, checked and sorted."""
    try:
        pairs = tuple(sorted((int(year), float(value)) for year, value in dict(values).items()))
    except (TypeError, ValueError):
        pairs = None
    if pairs is None or not all(0 < value < np.inf for _, value in pairs):
        raise ModelError(f"{what} takes positive numbers by year, such as {{2020: 2}}, not {values!r}.")
    return pairs


def impulse_variances(
    shocks: tuple[int, ...],
    initial: StartingValues,
    years: np.ndarray,
    aftershocks: float = 0.0,
    sizes: ByYear = (),
) -> np.ndarray:
    """By year: a fitted shock's size squared, times `aftershocks` to the power of the years since."""
    fitted = np.intersect1d(shocks, initial.panel.years)
    since = years[:, None] - fitted[None, :]
    variances = _in_years(sizes, fitted) ** 2 * aftershocks ** np.abs(since)
    return np.where(since >= 0, variances, 0.0).max(axis=1, initial=0.0)


def _in_years(values: ByYear, years: np.ndarray) -> np.ndarray:
    known = dict(values)
    return np.array([known.get(year, 1.0) for year in years.tolist()])


def faded_covariance(variances: Array, fade: Any) -> Array:
    """The covariance over years of independent impulses with these `variances`, each of which then fades.

    `fade` is the share of last year's effect that is left: one number, or one above zero for each year.
    """
    if jnp.ndim(fade):
        log_left = jnp.cumsum(jnp.log(fade))
        response = jnp.tril(jnp.exp(jnp.tril(log_left[:, None] - log_left[None, :])))
    else:
        response = jnp.tril(precisions.ar1_correlation(fade, len(variances)))
    return (response * variances[None]) @ response.T


def share(value: Any, what: str) -> float:
    """A fixed number from 0 to below 1."""
    if not (isinstance(value, int | float) and 0 <= value < 1):
        raise ModelError(f"{what} must be a number from 0 to below 1, not {value!r}.")
    return float(value)


@dataclass(frozen=True)
class Shocks(Term):
    """A free national age pattern in some years, which is gone in the next.

        effect(x, t) ~ N(0, sd^2), independently for each age x and each t in `years`

    Parameters
    ----------
    years
        The calendar years. Those that are not fitted change nothing.
    sd
        Fixed at 1 unless given, which is so wide that those years say nothing about the trend.
    name
        Labels the effect, and starts the names of its parameters.
    """

    years: tuple[int, ...]
    sd: Setting = 1.0
    default_name: ClassVar[str] = "shocks"

    def __post_init__(self) -> None:
        object.__setattr__(self, "years", as_years(self.years))

    def resolve(self, initial: StartingValues) -> Term:
        return replace(self, sd=self._sd(self.sd, 0.2))

    def inputs(self, initial: StartingValues, years: np.ndarray) -> np.ndarray:
        return impulse_variances(self.years, initial, years)

    def effect(self, axes: Axes, inputs: Any) -> Effect:
        return Separable(self.sd**2 * jnp.eye(len(axes.ages)), jnp.diag(inputs))

    def without_data(self) -> Term:
        return replace(self, years=())

    def likeness(self) -> Hashable:
        return Shocks, self.years


@dataclass(frozen=True)
class FadingShocks(Shocks):
    """A national impulse in some years, each with its own age pattern, which fades afterwards.

        effect(x, t) = sum over s <= t of u(x, s) fade^(t - s)

    In a shock year s, u(., s) has the covariance sd^2 times that of `age`. In the k-th year after one, fitted
    or future, it has `aftershocks`^k of that, which allows for a rebound or a further wave.

    Parameters
    ----------
    years
        The calendar years. Those that are not fitted change nothing.
    sd
        The size of an impulse, in log rates. Estimated unless given.
    age
        The structure of an impulse over age.
    fade
        The share that is left a year later. Estimated unless given; 1 makes the shock last for ever.
    aftershocks
        A fixed number from 0 to below 1.
    sizes
        By shock year, a multiple of `sd`, such as `{2020: 2}`. It is 1 in the others.
    lingering
        By year, a multiple of the odds fade / (1 - fade) from that year to the next. It is 1 in the others.
    chances
        By shock year, the probability that it was one. A fit's `shocks` lists only the likely years.
    name
        Labels the effect, and starts the names of its parameters.
    """

    sd: Setting = None
    age: Structure = field(default_factory=lambda: AR1(0.9, marginal=True))
    fade: Setting = None
    aftershocks: float = 0.0
    sizes: Any = field(default=(), kw_only=True)
    lingering: Any = field(default=(), kw_only=True)
    chances: Any = field(default=(), kw_only=True)
    default_name: ClassVar[str] = "fading"

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("sizes", "lingering", "chances"):
            object.__setattr__(self, name, as_by_year(getattr(self, name), name))
        if self.lingering and self.fade == 0:
            raise ModelError("A shock whose fade is 0 cannot linger: give it another fade.")

    def resolve(self, initial: StartingValues) -> Term:
        return replace(
            self,
            sd=self._sd(self.sd, 0.1),
            age=self._along(self.age, initial.panel.ages.labels),
            fade=1.0 if self.fade == 1 else resolve_setting(self.fade, "A shock's fade", 0.5, 0.0, 1.0),
            aftershocks=share(self.aftershocks, "aftershocks"),
        )

    def inputs(self, initial: StartingValues, years: np.ndarray) -> Any:
        variances = impulse_variances(self.years, initial, years, self.aftershocks, self.sizes)
        return variances, _in_years(self.lingering, years - 1) if self.lingering else None

    def effect(self, axes: Axes, inputs: Any) -> Effect:
        variances, odds = inputs
        fade = self.fade if odds is None else odds * self.fade / (odds * self.fade + 1 - self.fade)
        return Separable(self.sd**2 * self.age.covariance(axes.ages), faded_covariance(variances, fade))

    def without_data(self) -> Term:
        return replace(self, years=(), sizes=(), lingering=(), chances=())

    def likeness(self) -> Hashable:
        return FadingShocks, self.years, self.fade
