"""The verbs that every model shares: `model.fit(panel)` and `fit.forecast(to=year)`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import numpy as np

from stmort.engine.devices import on_device
from stmort.engine.propagator import Process, propagate
from stmort.engine.status import Status
from stmort.errors import ConvergenceError, ModelError
from stmort.models.forecast import Forecast
from stmort.models.summary import fit_html, fit_text
from stmort.panel import Panel

LONGEST_HORIZON = 200


@runtime_checkable
class Model(Protocol):
    """A frozen specification, apart from its data and its fit."""

    def fit(self, panel: Panel) -> "Fit":
        """Fit to a panel of one sex."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit(ABC):
    """A model fitted to a panel of one sex.

    `parameters` and `std_errors` map names to numbers or arrays, on the natural scale. A standard error is
    NaN where there is none, as at a bound. `notes` say what was left out, and `warnings` what may make the
    forecast wrong.
    """

    model: Any
    panel: Panel
    status: Status
    loglik: float
    parameters: dict[str, Any]
    std_errors: dict[str, Any] = field(default_factory=dict)
    solver: str | None = None
    device: str = "cpu"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def converged(self) -> bool:
        return self.status.converged

    @property
    def shocks(self) -> tuple[int, ...]:
        """The fitted years that were kept out of the trend, whether they were marked or found."""
        marked = getattr(self.model, "shocks", None) or ()
        return tuple(year for year in marked if year in self.panel.years)

    def log_rates_without_shocks(self, horizon: int) -> np.ndarray | None:
        """The median log rates (location, age, year) that the trend alone gives, over the panel's years and
        `horizon` more. None if the model has no shock that it can take away."""
        return None

    @abstractmethod
    def process(self, horizon: int) -> Process:
        """How random numbers become log rates, for the panel's years and `horizon` more."""

    def forecast(
        self, to: int, *, draws: int | None = None, seed: int = 0, device: str | None = None
    ) -> Forecast:
        """Joint draws of every cell, from the first fitted year to the year `to`."""
        if not self.converged:
            raise ConvergenceError(f"This fit cannot forecast. {self.status}")
        horizon = check_horizon(self.panel, to)
        years = np.arange(self.panel.years[0], int(to) + 1)
        with on_device(device):
            process = self.process(horizon)
            drawn = propagate(process, self.panel.locations, self.panel.ages, years, n_draws=draws, seed=seed)
        return Forecast(self, drawn)

    def to_dict(self) -> dict[str, Any]:
        """This fit's entry in `fit.json`. Numbers that don't exist are None."""
        return plain(
            {
                "sex": self.panel.sex,
                "warnings": list(dict.fromkeys([*self.panel.warnings, *self.warnings])),
                "model": type(self.model).__name__,
                "years": [self.panel.years[0], self.panel.years[-1]],
                "shocks": self.shocks,
                "converged": self.converged,
                "status": str(self.status),
                "failed_step": self.status.failed_step,
                "flat": self.status.flat,
                "at_bound": self.status.at_bound,
                "loglik": self.loglik,
                "parameters": self.parameters,
                "std_errors": self.std_errors,
                "solver": self.solver,
                "device": self.device,
                "notes": self.notes,
            }
        )

    def __repr__(self) -> str:
        return fit_text(self)

    def _repr_html_(self) -> str:
        return fit_html(self)


def check_horizon(panel: Panel, to: int) -> int:
    """The number of years from the panel's last to `to`, if a forecast can go that far."""
    last = int(panel.years[-1])
    if to not in range(last, last + LONGEST_HORIZON + 1):
        raise ModelError(
            f"Cannot forecast to {to!r}: the data end in {last}, so choose a year from {last} to "
            f"{last + LONGEST_HORIZON}, or fit fewer years."
        )
    return int(to) - last


def plain(value: Any) -> Any:
    """`value` in JSON's own types, with None for numbers that are not finite."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return None if isinstance(value, float) and not np.isfinite(value) else value
