"""A fitted latent model: its draws, its effects and their standard errors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from stmort.engine.algebra import algebra, to_device
from stmort.engine.devices import on_device, uses_numpy
from stmort.engine.latent.paths import as_process, with_rough_system
from stmort.engine.latent.posterior import Posterior, adjusted, condition, term_values
from stmort.engine.latent.prior import Prior
from stmort.engine.latent.roots import as_matrix, root_of
from stmort.engine.latent.solvers.base import Solver
from stmort.engine.latent.solvers.choose import solver_for_draws
from stmort.engine.latent.solvers.spectral import Surrogate
from stmort.engine.propagator import Process, propagate
from stmort.engine.sampling import Sample, Settings
from stmort.engine.streams import stream
from stmort.engine.threads import blas_threads_for
from stmort.errors import ModelError
from stmort.models.base import Fit
from stmort.models.latent.age_order import in_order
from stmort.models.latent.covariates import effects_by_age
from stmort.models.latent.national import last_year_with_data
from stmort.models.latent.problem import Problem, ResolvedModel
from stmort.models.latent.sample import require_moderate_size, sample_log_rates
from stmort.terms import AgeSlopes, AgeTrend, Covariate, FadingShocks, Field, Shocks, Trend
from stmort.terms.starting_values import StartingValues
from stmort_kernels.backend import symmetric_root

if TYPE_CHECKING:
    import xarray

NO_CHANGE_FADE = 0.9  # of the weight, each year: the backtests that support it look seven years ahead
NO_CHANGE_AGES, NO_CHANGE_SHARES = (25, 80), (1.0, 0.3)  # progress stalls most often among the young

_condition = algebra(condition, n_static=4)
_adjusted = algebra(adjusted, n_static=2)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class LatentFit(Fit):
    """A fit of `Pooled`, `GeoSiler` or a `LatentModel`. It has all that a `Fit` has, and these too.

    Parameters
    ----------
    model, panel, status, loglik, parameters, std_errors, solver, device, notes, warnings, release
        As in any `Fit`.
    formula
        The skeleton, terms and likelihood, as they were resolved for this panel.
    covariance
        That of `parameters`, in their order.
    std_errors_from
        The curvature behind it: "exact", "surrogate" or "average information".
    monte_carlo_error
        The standard error of `loglik`, which is zero but for the iterative solver.
    levels
        By age: the crude log rates on which a flexible skeleton's prior was centred.
    mode
        By (location, age, year): the posterior mode of the log rates.
    score
        The log-likelihood's derivative in each log rate, at the mode.
    variances
        The posterior variance of each log rate, given the parameters.
    mean_score
        What `score` is to the mode, for the posterior mean, on which draws are centred.
    no_change
        The weight on "no change", as in `LatentModel`.
    ages_in_order
        As in `LatentModel`.
    """

    formula: ResolvedModel
    covariance: np.ndarray
    std_errors_from: str
    monte_carlo_error: float
    levels: np.ndarray
    mode: np.ndarray
    score: np.ndarray
    variances: np.ndarray
    mean_score: np.ndarray | None = None
    no_change: float = 0.0
    ages_in_order: bool = False

    @property
    def shocks(self) -> tuple[int, ...]:
        terms = self.formula.terms
        marked = {year for term in terms if isinstance(term, Shocks) for year in term.years}
        marked.update(*(term.shocks for term in terms if isinstance(term, Field)))
        likely = (year for year in sorted(marked) if self._shock_chances.get(year, 1.0) > 0.5)
        return tuple(year for year in likely if year in self.panel.years)

    @property
    def _shock_chances(self) -> dict[int, float]:
        return dict(
            pair for term in self.formula.terms if isinstance(term, FadingShocks) for pair in term.chances
        )

    @property
    def _centre_score(self) -> np.ndarray:
        return self.score if self.mean_score is None or self.release == "0.2" else self.mean_score

    @cached_property
    def _problem(self) -> Problem:
        return Problem(self.formula, replace(StartingValues.of(self.panel), levels=self.levels))

    @property
    def _values(self) -> np.ndarray:
        return np.array([self.parameters[name] for name in self._problem.space.names], dtype=float)

    @property
    def _solver(self) -> Solver:
        return solver_for_draws(self._problem.dimensions)

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(term.name for term in self.formula.terms)

    def _posterior(
        self, shown: tuple[str, ...], horizon: int, centre: np.ndarray, *, adjust: bool
    ) -> Posterior:
        """`adjust` solves for each parameter's effect apart. Otherwise each draw's own solve takes it in."""
        problem, sd = self._problem, np.sqrt(np.diag(self.covariance))
        scale = np.where(sd > 0, sd, 1.0)
        root = sd[:, None] * symmetric_root(self.covariance / np.outer(scale, scale))
        problem.density.prepare(problem.observations)
        model, solver = problem.effects(horizon)(self._values), self._solver
        with blas_threads_for(solver.largest_matrix(self.mode.shape)):
            precision = jax.device_get(Prior.of(model.effects, self.mode.shape).field.location)
            in_space = root_of(precision, dense=self.release == "0.2")
            arrays = model, root, in_space if uses_numpy() else as_matrix(in_space), problem.data
            posterior = _condition(
                problem.density, solver, shown, horizon, *to_device((*arrays, self.mode, self.score, centre))
            )
            if adjust:
                return _adjusted(solver.exact_system, shown, posterior)
            return with_rough_system(posterior) if isinstance(solver, Surrogate) else posterior

    @on_device("cpu")
    def _term_values(self, horizon: int = 0) -> dict[str, np.ndarray]:
        """Each term's posterior mode (location, age, year), over the fitted years and `horizon` more."""
        effects = self._problem.effects(horizon)(self._values).effects
        with blas_threads_for(len(self.mode)):
            values = term_values(len(self.panel.years) + horizon, effects, self.score)
        return {name: np.asarray(values[name]) for name in self._names}

    def _process(self, shown: tuple[str, ...], posterior: Posterior) -> Process:
        return as_process(self._solver.exact_system, shown, posterior)

    def process(self, horizon: int) -> Process:
        posterior = self._posterior(self._names, horizon, self._centre_score, adjust=self.release == "0.2")
        posterior = posterior._replace(centre=self._as_forecast(np.asarray(posterior.centre), horizon))
        scatter = np.float64(self._problem.density.at(self._values).overdispersion())
        if scatter:  # lognormal, with the mean and variance of the likelihood's gamma noise
            centre = np.asarray(posterior.centre) - scatter**2 / 2
            posterior = posterior._replace(centre=centre, scatter=scatter)
        return self._process(self._names, posterior)

    @on_device("cpu")
    def _long_run_pace(self) -> np.ndarray:
        """The yearly change in each age's log rate that never fades."""
        effects: dict[str, Any] = self._problem.effects()(self._values).effects
        lines = np.zeros(self.mode.shape[1:])
        for term in self.formula.terms:
            if isinstance(term, Trend | AgeTrend):
                lines += np.asarray(effects[term.name].mean[0])
            elif isinstance(term, AgeSlopes):
                lines += np.asarray(effects[term.name].times(self._centre_score[None])[0, 0])
        return lines[:, -1] - lines[:, -2]

    def _as_forecast(self, log_rates: np.ndarray, horizon: int) -> np.ndarray:
        """The sum of the terms (location, age, year), with whatever a forecast adds to it."""
        log_rates = log_rates + self._towards_no_change(horizon)
        jump_off = last_year_with_data(self.panel) - self.panel.years[0]
        return in_order(log_rates, self.panel.ages, jump_off) if self.ages_in_order else log_rates

    def _towards_no_change(self, horizon: int) -> np.ndarray | float:
        """What to add to log rates (age, year), to take back part of the long-run pace in the first years."""
        if not self.no_change:
            return 0.0
        years = np.arange(self.panel.years[0], self.panel.years[-1] + horizon + 1)
        ahead = np.maximum(years - last_year_with_data(self.panel), 0)
        weights = self.no_change * np.interp(self.panel.ages.midpoints, NO_CHANGE_AGES, NO_CHANGE_SHARES)
        summed_fades = (1 - NO_CHANGE_FADE**ahead) / (1 - NO_CHANGE_FADE)
        return -np.outer(weights * self._long_run_pace(), summed_fades)

    @on_device(None)
    def effect(self, term: str | None = None, *, draws: int = 2000, seed: int = 0) -> "xarray.Dataset":
        """One term's estimate in each fitted cell, with a standard error that includes the parameters'.

        Parameters
        ----------
        term
            The term's name. By default, the log rates themselves.
        draws
            The draws behind the errors of one random term among several, or after the iterative solver.
            Other errors are exact.
        seed
            The seed of those draws.

        Returns
        -------
        xarray.Dataset
            `estimate` and `std_error` over (location, age, year).
        """
        import xarray

        if term is not None and term not in self._names:
            raise ModelError(f"The model has no term {term!r}. Its terms are {', '.join(self._names)}.")
        panel, shown = self.panel, self._names if term is None else (term,)
        random = set(self._problem.random_terms)
        posterior = self._posterior(shown, 0, self.score, adjust=True)
        centre, (_, (sensitivity,)) = jax.device_get((posterior.centre, posterior.shown_moves))
        from_parameters = np.sum(sensitivity**2, axis=0)
        if random.isdisjoint(shown):
            variance = from_parameters
        elif random <= set(shown) and self.solver != "iterative":
            variance = from_parameters + self.variances
        else:
            process = self._process(shown, posterior)
            drawn = propagate(process, panel.locations, panel.ages, panel.years, n_draws=draws, seed=seed)
            variance = np.concatenate([block.var(axis=0) for _, block in drawn.by_location()])
        axes = {"location": list(panel.locations), "age": list(panel.ages.labels), "year": panel.years}
        return xarray.Dataset(
            {"estimate": (list(axes), centre), "std_error": (list(axes), np.sqrt(variance))}, axes
        )

    @on_device("cpu")
    def sample(
        self, n_draws: int = 2000, seed: int = 0, *, n_warmup: int = 100, acceptance: float = 0.8
    ) -> Sample:
        """Check the intervals of the fitted log rates against their exact posterior, given the parameters.

        This runs the No-U-Turn sampler on up to 5,000 cells, and needs the extra `sample`.

        Parameters
        ----------
        n_draws, seed
            How many draws, from four chains together, and their seed.
        n_warmup, acceptance
            The steps that each chain takes first, and the acceptance rate that they tune the sampler for.

        Returns
        -------
        Sample
            `log_rate` over (draw, location, age, year), with diagnostics and a `verdict`.
        """
        settings = Settings(n_draws, n_warmup, acceptance)
        require_moderate_size(self.mode.size, len(self._problem.random_terms))
        centre = np.asarray(self._posterior(self._names, 0, self._centre_score, adjust=False).centre)
        arrays = self._values, self.mode, self.score, centre
        return sample_log_rates(self._problem, *arrays, settings, stream(seed, self.panel))

    def variation(self) -> pd.DataFrame:
        """How much of the variation in log rates each term explains.

        Returns
        -------
        pandas.DataFrame
            For each `term`, the `sd` of its estimate over the cells with data, and its `share`: its variance
            over the sum of all terms'. `share_of_departures` leaves the skeleton out.
        """
        known = self._problem.initial.known
        variance = np.array([values[known].var() for values in self._term_values().values()])
        departures = np.append(0.0, variance[1:])
        return pd.DataFrame(
            {
                "term": self._names,
                "sd": np.sqrt(variance),
                "share": variance / (variance.sum() or 1.0),
                "share_of_departures": departures / (departures.sum() or 1.0),
            }
        )

    @property
    def _covariates(self) -> dict[str, dict[str, Any]]:
        """Each covariate's effect by age."""
        terms = [term for term in self.formula.terms if isinstance(term, Covariate)]
        return {
            term.name: effects_by_age(term, self.panel, self.parameters, self.covariance, len(terms))
            for term in terms
        }

    def _estimates(self) -> dict[str, Any]:
        extras: dict[str, Any] = {
            "likelihood": type(self.formula.likelihood).__name__,
            "std_errors_from": self.std_errors_from,
            "monte_carlo_error": self.monte_carlo_error,
        }
        if self._shock_chances:
            extras["shock_chances"] = self._shock_chances
        if covariates := self._covariates:
            extras["covariates"] = covariates
        return super()._estimates() | extras
