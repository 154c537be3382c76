"""A fitted user's model, and what can be asked of it."""

from collections.abc import Callable
from functools import cached_property
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array

from stmort.engine.devices import on_device
from stmort.engine.joint.consistency import Check, Simulator, check
from stmort.engine.joint.layout import select
from stmort.engine.joint.limits import Box
from stmort.engine.joint.profile import Profile, profile
from stmort.engine.joint.residuals import one_step_residuals
from stmort.engine.joint.search import Optimum
from stmort.engine.joint.surface import Surface
from stmort.engine.joint.uncertainty import Derived, JointNormal
from stmort.engine.status import Status
from stmort.engine.streams import stream
from stmort.errors import ConvergenceError, ModelError

if TYPE_CHECKING:
    import pandas as pd

ROWS = 30  # fixed effects that the repr lists


def _require_count(count: int, name: str) -> None:
    if not isinstance(count, Integral) or count < 1:
        raise ModelError(f"`{name}` must be a positive whole number, not {count!r}.")


def _require_function(function: Any, name: str) -> None:
    if not callable(function):
        raise ModelError(f"`{name}` takes a function of the parameters, not {function!r}.")


def _generator(seed: int, identity: int | None = None) -> np.random.Generator:
    if not isinstance(seed, Integral) or seed < 0:
        raise ModelError(f"The seed must be a whole number from 0, not {seed!r}.")
    return np.random.default_rng(seed if identity is None else [seed, identity])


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
        self._layout, self._optimum, self._device = surface.marginal.layout, optimum, device
        found, inner = surface.solve(optimum.x)
        self._normal = JointNormal(surface.marginal, optimum.x, optimum.covariance, inner)
        self._describe(self._normal.mode, -found.value, surface.marginal.solver.name, name)
        self._identity: int | None = stream(0, self.loglik, *jax.tree.leaves(surface.marginal.density.data))

    def _describe(self, mode: np.ndarray, loglik: float, solver: str, device: str) -> None:
        self._box = Box.of(self._layout)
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
        known = np.isnan(self._optimum.limits) & self.converged
        return np.where(np.outer(known, known), self._optimum.covariance, np.nan)

    @cached_property
    def _random_errors(self) -> np.ndarray:
        if not self.converged:
            return np.full(self._layout.n_random, np.nan)
        with on_device(self._device):
            return self._normal.random_errors()

    @cached_property
    def std_errors(self) -> dict[str, Any]:
        """Shaped like `start`. Those of random effects include the uncertainty of the fixed effects.

        It is 0 for an entry held by `fixed`, and NaN at a bound or in a fit that did not converge.
        """
        return self._layout.named(np.sqrt(np.diag(self.covariance)), self._random_errors, constant=0.0)

    def _require_converged(self) -> None:
        if not self.converged:
            raise ConvergenceError(str(self.status))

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
        with on_device(self._device):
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
        if not (isinstance(level, Real) and 1 <= level < 100):
            raise ModelError(f"The level is a percentage from 1 to below 100, such as 95, not {level!r}.")
        places = np.unique(self._layout.source[select(self._layout.positions, name, "profile")])
        if len(places) != 1 or places[0] >= self._layout.n_fixed:
            raise ModelError(f"A profile is of one free fixed effect ({', '.join(self.labels)}), not {name}.")
        with on_device(self._device):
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
        with on_device(self._device):
            generator = _generator(seed, self._identity)
            return self._layout.named(*self._normal.draw(n_draws, self._box, generator))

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
        with on_device(self._device):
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
        with on_device(self._device):
            return one_step_residuals(self._normal, observations, keep, method, support, first, rng)

    def to_frame(self) -> "pd.DataFrame":
        """The free fixed effects as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each, with `parameter`, `estimate`, `std_error` and `at_bound`.
        """
        import pandas as pd

        errors, at_bound = np.sqrt(np.diag(self.covariance)), ~np.isnan(self._optimum.limits)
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
