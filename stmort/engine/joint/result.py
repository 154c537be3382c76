"""A fitted user's model, and what can be asked of it."""

from collections.abc import Callable
from functools import cached_property
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np
from jax import Array

from stmort.engine.devices import on_device
from stmort.engine.joint.consistency import Check, Simulator, check
from stmort.engine.joint.layout import select
from stmort.engine.joint.limits import Box
from stmort.engine.joint.profile import Profile, profile
from stmort.engine.joint.search import Optimum
from stmort.engine.joint.surface import Surface
from stmort.engine.joint.uncertainty import Derived, JointNormal
from stmort.engine.status import Status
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


def _generator(seed: int) -> np.random.Generator:
    if not isinstance(seed, Integral) or seed < 0:
        raise ModelError(f"The seed must be a whole number from 0, not {seed!r}.")
    return np.random.default_rng(seed)


class LaplaceFit:
    """The maximum of a marginal likelihood, made by `LaplaceModel.fit`.

    `estimates` and `std_errors` are dicts shaped like `start`, random effects included. `covariance` is that
    of the free fixed effects, in the order of `labels`. A standard error is 0 for an entry held by `fixed`,
    and NaN where there is none: at a bound, or in a fit that did not converge.
    """

    def __init__(self, surface: Surface, box: Box, optimum: Optimum, device: str | None, name: str) -> None:
        self._marginal, self._layout = surface.marginal, surface.marginal.layout
        self._box, self._optimum, self._device = box, optimum, device
        found, inner = surface.solve(optimum.x)
        mode = np.asarray(inner.mode)
        self._normal = JointNormal(self._marginal, optimum.x, optimum.covariance, mode, inner.factor)
        self.status: Status = optimum.status
        self.converged: bool = optimum.status.converged
        self.loglik: float = -found.value
        self.aic: float = 2 * found.value + 2 * self._layout.n_fixed
        self.estimates: dict[str, Any] = self._layout.named(optimum.x, mode)
        self.labels: list[str] = self._layout.labels
        self.solver: str = self._marginal.pattern.solver
        self.device: str = name

    @property
    def covariance(self) -> np.ndarray:
        known = np.isnan(self._optimum.limits) & self.converged
        return np.where(np.outer(known, known), self._optimum.covariance, np.nan)

    @cached_property
    def std_errors(self) -> dict[str, Any]:
        """Those of random effects include the uncertainty of the fixed effects."""
        with on_device(self._device):
            random = (
                self._normal.random_errors() if self.converged else np.full(self._layout.n_random, np.nan)
            )
        return self._layout.named(np.sqrt(np.diag(self.covariance)), random, constant=0.0)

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

        `bias_correct` adds its mean over the random effects given the data, which differs from its value at
        their mode. `covariance` adds the covariance matrix of its flattened entries.
        """
        self._require_converged()
        _require_function(function, "derive")
        with on_device(self._device):
            return self._normal.derive(function, bias_correct, covariance)

    def profile(self, name: str, *, level: float = 95) -> Profile:
        """The profile likelihood of one fixed effect, such as `beta[1]`, and its `level`% interval."""
        self._require_converged()
        if not (isinstance(level, Real) and 1 <= level < 100):
            raise ModelError(f"The level is a percentage from 1 to below 100, such as 95, not {level!r}.")
        places = np.unique(self._layout.source[select(self._layout.positions, name, "profile")])
        if len(places) != 1 or places[0] >= self._layout.n_fixed:
            raise ModelError(f"A profile is of one free fixed effect ({', '.join(self.labels)}), not {name}.")
        with on_device(self._device):
            surface = Surface(self._marginal, self._normal.mode)
            return profile(surface, self._box, self._optimum, int(places[0]), name, level)

    def draws(self, n_draws: int = 1000, *, seed: int = 0) -> dict[str, np.ndarray]:
        """Joint normal draws of every parameter, along a new first axis, truncated to the bounds."""
        self._require_converged()
        _require_count(n_draws, "n_draws")
        with on_device(self._device):
            return self._layout.named(*self._normal.draw(n_draws, self._box, _generator(seed)))

    def check(self, simulate: Simulator, *, n_simulations: int = 200, seed: int = 0) -> Check:
        """Test the Laplace approximation on data simulated at the estimates.

        `simulate(estimates, rng)` returns a dict of new random effects, and new `data` drawn given those.
        """
        self._require_converged()
        _require_function(simulate, "check")
        _require_count(n_simulations, "n_simulations")
        with on_device(self._device):
            return check(self._normal, simulate, n_simulations, _generator(seed))

    def to_frame(self) -> "pd.DataFrame":
        """A row for each free fixed effect: `parameter`, `estimate`, `std_error` and `at_bound`."""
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
