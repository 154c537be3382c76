"""How a cell's observation depends on its log rate.

Under a count likelihood a suppressed cell contributes the probability of its range. The Gaussian leaves
such cells out, and cells with no deaths too.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from stmort._core.censoring import n_possible
from stmort.engine.latent.cells import Observations
from stmort.engine.settings import Setting, Specification, named_settings, resolve_setting
from stmort.errors import DataError, ModelError
from stmort.terms.starting_values import WIDEST_RANGE, StartingValues
from stmort_kernels import likelihoods as kernels

__all__ = ["Binomial", "CellLikelihood", "Gaussian", "Likelihood", "NegativeBinomial", "Poisson"]


@dataclass(frozen=True)
class Likelihood(Specification, ABC):
    """The base class of likelihoods. Write a frozen dataclass that defines `cell`.

        log L = sum over cells of cell(deaths, exposure, log rate)

    Missing and suppressed cells, and all derivatives, are then taken care of. A field that holds a
    `stmort.Parameter` is estimated, under the field's name. For a plain function, use `CellLikelihood`.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import jax.numpy as jnp
    >>> from jax.scipy.stats import poisson
    >>> @dataclass(frozen=True)
    ... class Undercount(stmort.likelihoods.Likelihood):
    ...     completeness: float = 0.9
    ...     def cell(self, values, exposure, log_rate):
    ...         return poisson.logpmf(values, self.completeness * exposure * jnp.exp(log_rate))
    >>> model = stmort.Pooled(likelihood=Undercount(0.85))
    """

    constant_weight: ClassVar[bool] = False  # whether every cell has the same second derivative

    def path_to(self, attribute: str, path: str) -> str:
        return attribute

    def resolve(self, initial: StartingValues) -> "Likelihood":
        """This likelihood for one panel, with a `Parameter` for each setting that is to be estimated.

        Parameters
        ----------
        initial
            The panel, with crude summaries from which to take starting values.
        """
        return self

    @abstractmethod
    def cell(self, values: Array, exposure: Array, log_rate: Array) -> Array:
        """The log-density of each cell, in JAX. It may depend on no other cell's log rate.

        Parameters
        ----------
        values
            The deaths, or whatever else `observe` gives.
        exposure
            The person-years.
        log_rate
            The log of the death rate.
        """

    def censored(self, counts: Array, exposure: Array, log_rate: Array) -> Array:
        """The log-probability, for each suppressed cell, that its deaths are one of `counts`.

        Parameters
        ----------
        counts
            The counts that a suppressed cell may hold. Where cells have ranges of their own, as sums do, each
            has a column, which ends in NaN if it is short.
        exposure, log_rate
            As for `cell`.
        """
        return kernels.censored(lambda count: self.cell(count, exposure, log_rate), counts)

    def observe(self, initial: StartingValues) -> Observations:
        """The arrays that `cell` is given, and which cells count.

        Parameters
        ----------
        initial
            The panel, with its crude summaries.
        """
        panel, cells = initial.panel, initial.panel.cells()
        if not panel.has_counts:
            raise ModelError(
                f"The {type(self).__name__} likelihood needs deaths and exposures, and the panel holds only "
                "rates. Give exposures, or choose the Gaussian likelihood."
            )
        bounds = panel.bounds()[:, 0, cells.suppressed]
        ranges = np.stack([bounds[0], n_possible(bounds)])
        steps = ranges[1].max(initial=0)
        if steps > WIDEST_RANGE + 1:
            raise ModelError(
                f"A suppressed range may span {WIDEST_RANGE:,} counts at most: treat these as missing."
            )
        deaths = np.where(cells.observed, cells.deaths, 0.0)
        exposure = np.where(initial.known, cells.exposure, 1.0)
        suppressed = np.flatnonzero(cells.suppressed)
        data = Observations(cells.observed, deaths, exposure, suppressed, np.arange(steps))
        if (ranges != ranges[:, :1]).any():
            return data._replace(ranges=ranges)
        return data._replace(suppressed_counts=ranges[0, :1] + data.suppressed_counts)

    def log_density(self, data: Observations, log_rates: Array) -> Array:
        """`cell` where a value was observed, `censored` where it was suppressed, and zero elsewhere.

        Parameters
        ----------
        data
            What `observe` gave.
        log_rates
            One for each cell.
        """
        densities = self.cell(data.values, data.exposure, jnp.where(data.used, log_rates, 0.0))
        densities = jnp.where(data.used, densities, 0.0)
        if not len(data.suppressed):
            return densities
        exposure, log_rate = data.exposure.ravel()[data.suppressed], log_rates.ravel()[data.suppressed]
        censored = self.censored(data.possible_counts(), exposure, log_rate)
        flat = densities.ravel().at[data.suppressed].set(censored, unique_indices=True)
        return flat.reshape(log_rates.shape)

    def overdispersion(self) -> float:
        """The log-scale sd of lognormal scatter in a cell's own rate. Forecast intervals include it."""
        return 0.0


@dataclass(frozen=True)
class Gaussian(Likelihood):
    """Observed log rates are normal about the predicted ones. It needs no counts.

        log(deaths / exposure) ~ N(log rate, sd^2)

    Cells that are suppressed or have no deaths are left out, which biases small populations' rates upwards.

    Parameters
    ----------
    sd
        Stands for the sampling noise, and is the same in every cell. Estimated, as `sigma_obs`, unless given.
    """

    sd: Setting = None
    constant_weight: ClassVar[bool] = True

    def path_to(self, attribute: str, path: str) -> str:
        return "sigma_obs"

    def resolve(self, initial: StartingValues) -> Likelihood:
        if self.sd == 0:
            raise ModelError("The Gaussian likelihood's sd must be above 0.")
        return replace(self, sd=resolve_setting(self.sd, "Gaussian's sd", initial.noise, 0.0))

    def observe(self, initial: StartingValues) -> Observations:
        rates = initial.panel.cells().rates
        used = rates > 0
        if not used.any():
            raise DataError(
                "No cell has a rate above zero, which the Gaussian likelihood needs: use the Poisson."
            )
        log_rates = np.log(np.where(used, rates, 1.0))
        return Observations(used, log_rates, np.ones(used.shape), np.zeros(0, int), np.zeros(0))

    def cell(self, values: Array, exposure: Array, log_rate: Array) -> Array:
        return kernels.gaussian(values, log_rate, self.sd)


@dataclass(frozen=True)
class Poisson(Likelihood):
    """The usual likelihood for counts of deaths, which may be fractional.

    deaths ~ Poisson(rate * exposure)
    """

    def observe(self, initial: StartingValues) -> Observations:
        from scipy.special import gammaln, xlogy

        data = super().observe(initial)
        return data._replace(constants=xlogy(data.values, data.exposure) - gammaln(data.values + 1))

    def cell(self, values: Array, exposure: Array, log_rate: Array) -> Array:
        return kernels.poisson(values, log_rate + jnp.log(exposure))


@dataclass(frozen=True)
class NegativeBinomial(Likelihood):
    """For counts that vary more than Poisson ones: each cell's rate has gamma noise of its own.

        E[deaths] = mu = rate * exposure,    Var[deaths] = mu + (dispersion * mu)^2

    Parameters
    ----------
    dispersion
        The standard deviation of that noise, whose mean is 1. Estimated unless given.
    """

    dispersion: Setting = None

    def resolve(self, initial: StartingValues) -> Likelihood:
        if self.dispersion == 0:
            return Poisson()
        return replace(self, dispersion=resolve_setting(self.dispersion, "The dispersion", 0.03, 0.0))

    def cell(self, values: Array, exposure: Array, log_rate: Array) -> Array:
        return kernels.negative_binomial(values, log_rate + jnp.log(exposure), self.dispersion**-2)

    def overdispersion(self) -> float:
        return float(np.sqrt(np.log1p(self.dispersion**2)))


@dataclass(frozen=True)
class Binomial(Likelihood):
    """Deaths among the people alive at the start of the year.

        deaths ~ Binomial(exposure + deaths / 2, 1 - exp(-rate))

    For the people at risk in a suppressed cell, the middle of its range stands in for the deaths.
    """

    def observe(self, initial: StartingValues) -> Observations:
        data, panel = super().observe(initial), initial.panel
        fewest = np.where(panel.cells().suppressed, panel.bounds()[0, 0], data.values)
        impossible = fewest > 2 * data.exposure
        if impossible.any():
            place, age, year = np.argwhere(impossible)[0]
            raise DataError(
                f"{panel.locations[place]}, age {panel.ages.labels[age]}, {panel.years[year]} has more "
                "deaths than people at risk, which no binomial allows. Leave out the oldest ages, or use "
                "the Poisson."
            )
        return data

    def cell(self, values: Array, exposure: Array, log_rate: Array) -> Array:
        return kernels.binomial_hazard(values, exposure + values / 2, log_rate)

    def censored(self, counts: Array, exposure: Array, log_rate: Array) -> Array:
        # Trials that grew with the count would give probabilities that sum to more than one.
        trials = exposure + (counts[0] + jnp.minimum(jnp.nanmax(counts, axis=0), 2 * exposure)) / 4

        def log_density(count: Array) -> Array:
            density = kernels.binomial_hazard(jnp.minimum(count, trials), trials, log_rate)
            return jnp.where(count <= trials, density, -jnp.inf)  # a range may reach past the people at risk

        return kernels.censored(log_density, counts)


@dataclass(frozen=True, init=False)
class CellLikelihood(Likelihood):
    """A likelihood from a JAX function of your own.

    Parameters
    ----------
    log_density
        `log_density(deaths, exposure, log_rate, **parameters)` gives one log-density a cell.
    parameters
        Maps each further argument's name to a `Parameter`, or to a number that stays fixed.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> from jax.scipy.stats import poisson
    >>> def undercount(deaths, exposure, log_rate, completeness):
    ...     return poisson.logpmf(deaths, completeness * exposure * jnp.exp(log_rate))
    >>> likelihood = stmort.likelihoods.CellLikelihood(undercount, {"completeness": 0.9})
    """

    function: Callable[..., Array]
    names: tuple[str, ...]
    settings: tuple[Setting, ...]

    def __init__(
        self, log_density: Callable[..., Array], parameters: Mapping[str, Setting] | None = None
    ) -> None:
        parameters = parameters or {}
        vars(self).update(function=log_density, names=tuple(parameters), settings=named_settings(parameters))

    def cell(self, values: Array, exposure: Array, log_rate: Array) -> Array:
        deaths = jnp.broadcast_to(values, log_rate.shape)  # suppressed cells may share one count
        parameters = dict(zip(self.names, self.settings, strict=True))
        densities = self.function(deaths, exposure, log_rate, **parameters)
        if np.shape(densities) != log_rate.shape:
            raise ModelError("A CellLikelihood must give one log-density a cell, not their sum.")
        return densities


_BY_NAME: dict[str, type[Likelihood]] = {
    "gaussian": Gaussian,
    "poisson": Poisson,
    "negative-binomial": NegativeBinomial,
    "binomial": Binomial,
}
LIKELIHOOD_NAMES = tuple(_BY_NAME)


def as_likelihood(likelihood: Likelihood | str) -> Likelihood:
    if isinstance(likelihood, Likelihood):
        return likelihood
    name = str(likelihood).lower().replace("_", "-")
    if name not in _BY_NAME:
        raise ModelError(f"Unknown likelihood {likelihood!r}: choose from {', '.join(_BY_NAME)}.")
    return _BY_NAME[name]()
