"""A fitted user's model, and what can be asked of it."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np
from jax import Array

from stmort._core.progress import progress
from stmort.engine.cache import keeping_programs
from stmort.engine.devices import on_device
from stmort.engine.joint.bootstrap import Bootstrap, Simulator, bootstrap
from stmort.engine.joint.building import with_data
from stmort.engine.joint.checks import require_finite
from stmort.engine.joint.consistency import Check, check
from stmort.engine.joint.fitting import SEVERAL_MODES, maximise
from stmort.engine.joint.layout import select
from stmort.engine.joint.limits import Box
from stmort.engine.joint.marginal import Marginal
from stmort.engine.joint.posterior import Posterior
from stmort.engine.joint.profile import Profile, profile
from stmort.engine.joint.quadrature import Quadrature, integrate, require_few
from stmort.engine.joint.residuals import one_step_residuals
from stmort.engine.joint.sample import sample
from stmort.engine.joint.search import Optimum
from stmort.engine.joint.surface import Surface
from stmort.engine.joint.uncertainty import Derived, JointNormal
from stmort.engine.sampling import Sample, Settings
from stmort.engine.status import Status
from stmort.engine.streams import generator, stream
from stmort.errors import ConvergenceError, ModelError

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("stmort")

ROWS = 30  # fixed effects that the repr lists


def _require_count(count: int, name: str, least: int = 1) -> None:
    if not isinstance(count, Integral) or count < least:
        wanted = "a positive whole number" if least == 1 else f"a whole number from {least}"
        raise ModelError(f"`{name}` must be {wanted}, not {count!r}.")


def _require_function(function: Any, name: str) -> None:
    if not callable(function):
        raise ModelError(f"`{name}` takes a function of the parameters, not {function!r}.")


def _require_level(level: float) -> None:
    if not (isinstance(level, Real) and 1 <= level < 100):
        raise ModelError(f"The level is a percentage from 1 to below 100, such as 95, not {level!r}.")


def _generator(seed: int, identity: int | None = None) -> np.random.Generator:
    if not isinstance(seed, Integral) or seed < 0:
        raise ModelError(f"The seed must be a whole number from 0, not {seed!r}.")
    return generator(seed) if identity is None else generator(seed, identity)


def fit_marginal(
    marginal: Marginal, guess: np.ndarray, earlier: Optimum | None, device: str | None
) -> "LaplaceFit":
    """Maximise, and warn of whatever may make the result wrong."""
    with on_device(device) as name, keeping_programs(), progress("Likelihood", unit="evaluation") as advance:
        surface, optimum = maximise(marginal, guess, earlier, advance=advance)
        fit = LaplaceFit(surface, Box.of(marginal.layout), optimum, device, name)
    if not fit.converged:
        log.warning("%s", fit.status)
    elif SEVERAL_MODES in fit.status.detail:
        log.warning("%s", SEVERAL_MODES)
    return fit


class LaplaceFit:
    """The maximum of a marginal likelihood, made by `LaplaceModel.fit`.

    Parameters
    ----------
    surface, box, optimum, device, name
        What `LaplaceModel.fit` has found, and where it ran.

    Attributes
    ----------
    status : Status
        How the fit ended. It names any parameter that is flat or at a bound.
    converged : bool
        Whether it found a maximum. If not, the methods that need one raise `ConvergenceError`.
    loglik, aic : float
        The marginal log-likelihood, and Akaike's criterion, which counts the free fixed effects.
    estimates : dict
        Shaped like `start`. A random effect's estimate is its mode.
    labels : list of str
        The names of the free fixed effects, such as `beta[0]`.
    solver, device : str
        What the fit ran on.
    """

    def __init__(self, surface: Surface, box: Box, optimum: Optimum, device: str | None, name: str) -> None:
        self._layout, self._box, self._optimum, self._device = surface.marginal.layout, box, optimum, device
        found, inner = surface.solve(optimum.x)
        self._normal = JointNormal(surface.marginal, optimum.x, optimum.covariance, inner)
        self._describe(self._normal.mode, -found.value, surface.marginal.solver.name, name)
        self._identity: int | None = stream(0, self.loglik, *surface.marginal.density.data.arrays)

    def _describe(self, mode: np.ndarray, loglik: float, solver: str, device: str) -> None:
        self.status: Status = self._optimum.status
        self.converged: bool = self.status.converged
        self.loglik: float = loglik
        self.aic: float = 2 * (self._layout.n_fixed - loglik)
        self.estimates: dict[str, Any] = self._layout.named(self._optimum.x, mode)
        self.labels: list[str] = self._layout.labels
        self.solver: str = solver
        self.device: str = device

    @property
    def parameters(self) -> dict[str, Any]:
        """The `estimates`, under the name that every kind of fit has for them."""
        return self.estimates

    @property
    def covariance(self) -> np.ndarray:
        """Of the free fixed effects, in the order of `labels`."""
        known = self._optimum.free & self.converged
        return np.where(np.outer(known, known), self._optimum.covariance, np.nan)

    @cached_property
    def _random_errors(self) -> np.ndarray:
        if not self.converged:
            return np.full(self._layout.n_random, np.nan)
        with self._running():
            return self._normal.random_errors()

    @cached_property
    def std_errors(self) -> dict[str, Any]:
        """Shaped like `start`. Those of random effects include the uncertainty of the fixed effects.

        It is 0 for an entry held by `fixed`, and NaN at a bound or in a fit that did not converge.
        """
        return self._layout.named(np.sqrt(np.diag(self.covariance)), self._random_errors, constant=0.0)

    @contextmanager
    def _running(self) -> Iterator[None]:
        with on_device(self._device), keeping_programs():
            yield

    def _require_converged(self) -> None:
        if not self.converged:
            raise ConvergenceError(str(self.status))

    def refit(self, data: Any) -> "LaplaceFit":
        """Fit the same model to new data, from this fit's estimates and curvature, with no compilation.

        New group codes that link other random effects are noticed, and then it does compile. So it does if a
        sparse matrix, or anything else that is not a numeric array, has changed.

        Parameters
        ----------
        data
            With the keys and shapes of those given to `laplace`.

        Returns
        -------
        LaplaceFit
            Its estimates are within a hundredth of a standard error of the maximum. This fit is unchanged.
        """
        with self._running():
            guess = self._normal.mode if self.converged else self._layout.random_start
            marginal = with_data(self._normal.marginal, data, np.append(self._optimum.x, guess))
            fit = fit_marginal(marginal, guess, self._optimum if self.converged else None, self._device)
            if not np.isfinite(fit.loglik):  # data that `laplace` would refuse get its error
                start = np.append(self._box.inside(self._box.start), self._layout.random_start)
                require_finite(marginal.density, start)
        return fit

    def bootstrap(self, simulate: Simulator, n: int = 200, *, level: float = 95, seed: int = 0) -> Bootstrap:
        """Refit to many simulated data sets, for standard errors, biases and percentile intervals.

        Parameters
        ----------
        simulate
            `simulate(estimates, rng)` returns new `data`, simulated or resampled. It may instead return a
            pair, as for `check`: a dict of new random effects, and data drawn given those.
        n
            How many data sets.
        level
            The intervals' level, as a percentage.
        seed
            Of the NumPy generator `rng`.

        Returns
        -------
        Bootstrap
            Every fit's `estimates`, a table from `to_frame()`, and the fits that failed.
        """
        self._require_converged()
        _require_function(simulate, "bootstrap")
        _require_count(n, "n", least=2)
        _require_level(level)
        with self._running():
            return bootstrap(self._normal, self._optimum, simulate, n, level, _generator(seed))

    def derive(
        self,
        function: Callable[[dict[str, Array]], Any],
        *,
        bias_correct: bool = False,
        covariance: bool = False,
    ) -> Derived:
        """The estimate and delta-method standard error of a JAX `function` of the parameters.

        Parameters
        ----------
        function
            Takes a dict shaped like `start`, and gives a number or an array.
        bias_correct
            Add its mean over the random effects given the data, which differs from its value at their mode.
        covariance
            Add the covariance matrix of its flattened entries.

        Returns
        -------
        Derived
            With `estimate` and `std_error`, and `corrected` and `covariance` if they were asked for.
        """
        self._require_converged()
        _require_function(function, "derive")
        with self._running():
            return self._normal.derive(function, bias_correct, covariance)

    def profile(self, name: str, *, level: float = 95) -> Profile:
        """The profile likelihood of one fixed effect, and the interval that it gives.

        Parameters
        ----------
        name
            A free fixed effect, such as `beta[1]`.
        level
            The interval's level, as a percentage.

        Returns
        -------
        Profile
            With the interval's `lower` and `upper` ends, and the curve.
        """
        self._require_converged()
        _require_level(level)
        places = np.unique(self._layout.source[select(self._layout.positions, name, "profile")])
        if len(places) != 1 or places[0] >= self._layout.n_fixed:
            raise ModelError(f"A profile is of one free fixed effect ({', '.join(self.labels)}), not {name}.")
        with self._running():
            surface = Surface(self._normal.marginal, self._normal.mode)
            return profile(surface, self._box, self._optimum, int(places[0]), name, level)

    def draws(self, n_draws: int = 1000, *, seed: int = 0) -> dict[str, np.ndarray]:
        """Joint normal draws of every parameter, truncated to the bounds.

        Parameters
        ----------
        n_draws
            How many.
        seed
            The same fit and seed give the same draws. Those of other fits are independent.

        Returns
        -------
        dict
            Shaped like `start`, with the draws along a new first axis.
        """
        self._require_converged()
        _require_count(n_draws, "n_draws")
        with self._running():
            rng = _generator(seed, self._identity)
            return self._layout.named(*self._normal.draw(n_draws, self._box, rng))

    @cached_property
    def _posterior(self) -> Posterior:
        return Posterior.of(self._normal.marginal, self._optimum, self._normal.mode)

    def integrate(self, *, level: float = 95, n_points: int | None = None) -> Quadrature:
        """Posterior intervals that integrate over a few fixed effects, by adaptive quadrature.

        They follow the skew of a variance parameter, and carry it into the random effects. Those are still
        integrated by Laplace's method. The prior is flat within the bounds, times any that `joint_nll` holds.

        Parameters
        ----------
        level
            The intervals' level, as a percentage.
        n_points
            Of the Gauss-Hermite rule: by default 5 for up to three fixed effects, and otherwise 3. For p of
            them it takes about 11 p n_points^(p - 1) evaluations of the likelihood.

        Returns
        -------
        Quadrature
            With every parameter's `median`, `lower` and `upper`.
        """
        self._require_converged()
        _require_level(level)
        if n_points is None:
            n_points = 5 if len(self.labels) <= 3 else 3
        _require_count(n_points, "n_points", least=3)
        require_few(self._layout.n_fixed, self._layout.n_random, n_points)
        with self._running():
            return integrate(self._posterior, n_points, level)

    def sample(
        self, n_draws: int = 2000, seed: int = 0, *, n_warmup: int = 200, acceptance: float = 0.8
    ) -> Sample:
        """Draws from the exact joint density by the No-U-Turn sampler, as a check on Laplace's method.

        The prior is flat within the bounds, times any that `joint_nll` holds. It needs the extra `sample`.

        Parameters
        ----------
        n_draws
            How many, from four chains together.
        seed
            The same fit and seed give the same draws.
        n_warmup
            The steps that each chain takes first, to tune the sampler.
        acceptance
            The rate to tune for. A higher one takes shorter steps, and diverges less.

        Returns
        -------
        Sample
            Arrays by name, as from `draws`, with diagnostics and a `verdict` on Laplace's method.
        """
        self._require_converged()
        settings, own_seed = Settings(n_draws, n_warmup, acceptance), stream(seed, str(self._identity))
        with self._running():
            return sample(self._posterior, settings, own_seed)

    def check(self, simulate: Simulator, *, n_simulations: int = 200, seed: int = 0) -> Check:
        """Test the Laplace approximation on data simulated at the estimates.

        Parameters
        ----------
        simulate
            `simulate(estimates, rng)` returns a dict of new random effects, and new `data` drawn given those.
        n_simulations
            How many data sets to simulate.
        seed
            Of the NumPy generator `rng`.

        Returns
        -------
        Check
            Tests of the simulator and of the approximation, and each fixed effect's bias.
        """
        self._require_converged()
        _require_function(simulate, "check")
        _require_count(n_simulations, "n_simulations")
        with self._running():
            return check(self._normal, simulate, n_simulations, _generator(seed))

    def one_step_residuals(
        self,
        observations: str,
        keep: str = "keep",
        *,
        method: str = "quadrature",
        support: tuple[float | None, float | None] | None = None,
        first: int | None = None,
        seed: int = 0,
    ) -> np.ndarray:
        """Each observation's normal quantile, in its distribution given the observations before it.

            residual[i] = Phi^-1(P(Y[i] <= y[i] | y[0], ..., y[i - 1]))

        If the model is right these are independent and standard normal, which residuals from the fitted
        random effects are not.

        Parameters
        ----------
        observations
            The key in `data` of the observations. They are taken in the order of the flattened array.
        keep
            The key in `data` of an array of ones, by which `joint_nll` multiplies each one's log-density.
        method
            `quadrature` for continuous observations, `discrete` for counts, or the quicker `gaussian`, which
            is exact in a linear Gaussian model.
        support
            The observations' (lower, upper) limits. By default there are none, but counts start at 0.
        first
            Find only so many residuals. Each takes tens of evaluations of the marginal likelihood.
        seed
            For the discrete method, which spreads each count at random over its own probability.

        Returns
        -------
        numpy.ndarray
            Shaped like the observations, with NaN where `keep` is 0, and after the `first`.
        """
        self._require_converged()
        if first is not None:
            _require_count(first, "first")
        rng = _generator(seed)
        with self._running():
            return one_step_residuals(self._normal, observations, keep, method, support, first, rng)

    def to_frame(self) -> "pd.DataFrame":
        """The free fixed effects as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each, with `parameter`, `estimate`, `std_error` and `at_bound`.
        """
        import pandas as pd

        errors, at_bound = np.sqrt(np.diag(self.covariance)), ~self._optimum.free
        return pd.DataFrame(
            {"parameter": self.labels, "estimate": self._optimum.x, "std_error": errors, "at_bound": at_bound}
        )

    def __repr__(self) -> str:
        lines = [f"LaplaceFit: {self.status}", f"Log-likelihood {self.loglik:.4f}, AIC {self.aic:.4f}"]
        if random := ", ".join(self._layout.random_arrays):
            lines.append(f"{self._layout.n_random:,} random effects ({random}), {self.solver} solver")
        if shown := self.labels[:ROWS]:
            width, errors = max(map(len, shown)), np.sqrt(np.diag(self.covariance))
            lines.append(f"{'':<{width}} {'estimate':>12} {'std. error':>12}")
            for label, estimate, error in zip(shown, self._optimum.x, errors, strict=False):
                error_text = "-" if np.isnan(error) else f"{error:.4g}"
                lines.append(f"{label:<{width}} {estimate:>12.6g} {error_text:>12}")
        if len(self.labels) > ROWS:
            lines.append(f"... and {len(self.labels) - ROWS} more: see to_frame()")
        return "\n".join(lines)
