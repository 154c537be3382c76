"""The verbs that every model shares: `model.fit(panel)` and `fit.forecast(to=year)`."""

import logging
from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np
import pandas as pd

from stmort.engine.devices import on_best_device
from stmort.engine.draws import Draws
from stmort.engine.propagator import Process, propagate
from stmort.engine.status import Status
from stmort.engine.streams import stream
from stmort.errors import ConvergenceError, ModelError
from stmort.measures.checks.data import check_panel, warn_about
from stmort.measures.lifetable.regions import borrowed_exposure
from stmort.measures.modelled import Fitted
from stmort.models.forecast import Forecast
from stmort.models.shocks import unmarked_shock
from stmort.models.summary import fit_html, fit_text
from stmort.panel import Panel

log = logging.getLogger("stmort")

LONGEST_HORIZON = 200


@runtime_checkable
class Model(Protocol):
    """A frozen specification, apart from its data and its fit. Any class with this one method is a model."""

    def fit(self, panel: Panel) -> "Fit":
        """Fit the model.

        Parameters
        ----------
        panel : Panel
            Data of one sex.

        Returns
        -------
        Fit
            The estimates, which can forecast if they converged.
        """


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit(Fitted):
    """A model fitted to a panel of one sex.

    A new model subclasses this and defines `process`. Forecasts, life tables, backtests and reports follow.

    Parameters
    ----------
    model : Model
        The specification that was fitted.
    panel : Panel
        The data that it was fitted to.
    status : Status
        Whether the fit converged, and if not, which step failed and what to try.
    loglik : float
        The log-likelihood at the estimates, marginal over any random effects. NaN if the model has none.
    parameters : dict
        The estimates by name, as numbers or arrays on the natural scale.
    std_errors : dict
        Their standard errors. One is NaN or absent where there is none, as at a bound.
    solver : str, optional
        The linear solver, for a model that has a choice of them.
    device : str
        Where the fit ran.
    notes : tuple of str
        What the model left out or assumed.
    warnings : tuple of str
        What the model found that may make its forecast wrong. `all_warnings` adds the checks on the data.
    release : str
        The release whose ways of drawing and of closing life tables it follows. A saved fit keeps its own.

    Examples
    --------
    >>> import stmort
    >>> fit = stmort.LeeCarter().fit(stmort.read_panel("denmark").select(sex="female"))
    >>> fit.converged
    True
    >>> forecast = fit.forecast(to=2030)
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
    release: str = field(default="0.3", metadata={"if_not_saved": "0.2"})

    @property
    def converged(self) -> bool:
        """Whether the estimates can be used. If not, `status` says why."""
        return self.status.converged

    @property
    def shocks(self) -> tuple[int, ...]:
        """The fitted years that were kept out of the trend, whether they were marked or found."""
        marked = getattr(self.model, "shocks", None) or ()
        return tuple(year for year in marked if year in self.panel.years)

    def all_warnings(self) -> tuple[str, ...]:
        """Whatever may make the results wrong.

        Returns
        -------
        tuple of str
            What `check_panel` finds in the data, and then the model's own `warnings`. A model that does not
            search for shocks is also warned of one in the last years.
        """
        return tuple(dict.fromkeys([*check_panel(self.panel), *self._own_warnings()]))

    def _own_warnings(self) -> tuple[str, ...]:
        searched = getattr(self.model, "shocks", ()) is None
        of_shocks = () if searched else unmarked_shock(self.panel, self.shocks)
        return (*self.warnings, *of_shocks, *borrowed_exposure(self.panel))

    def log_rates_without_shocks(self, horizon: int) -> np.ndarray | None:
        """The path that the trend would have taken without the shocks.

        Parameters
        ----------
        horizon : int
            The number of years to add after the panel's.

        Returns
        -------
        numpy.ndarray or None
            Median log rates (location, age, year). None if the model has no shock that it can take away.
        """
        return None

    @abstractmethod
    def process(self, horizon: int) -> Process:
        """How random numbers become log rates. This is the one method that a new model must define.

        Parameters
        ----------
        horizon : int
            The number of years to add after the panel's.

        Returns
        -------
        Process
            A function from a random key to one path of log rates (location, age, year), with its arguments.
        """

    def forecast(
        self, to: int, *, draws: int | None = None, seed: int = 0, device: str | None = None
    ) -> Forecast[Self]:
        """Draw every cell jointly, from the first fitted year on. Warnings are logged.

        Parameters
        ----------
        to : int
            The last year, at most 200 after the panel's.
        draws : int, optional
            The number of joint draws. By default 1,000, falling to 200 for the largest panels.
        seed : int
            The same fit and seed give the same draws. Fits to other data are independent, whatever the seed.
        device : str, optional
            `cpu`, `gpu` or `gpu:N`. By default the fit's own, or the CPU where that is absent.

        Returns
        -------
        Forecast
            The draws, from which rates, life tables and plots are read.
        """
        horizon = self._ready_to_forecast(to)
        return Forecast(self, self._draw_on(device, horizon, draws, seed))

    def _ready_to_forecast(self, to: int) -> int:
        """The horizon, if this fit can forecast so far. Its warnings are logged."""
        if not self.converged:
            raise ConvergenceError(f"This fit cannot forecast. {self.status}")
        horizon = check_horizon(self.panel, to)
        warn_about(self.panel)
        for warning in self._own_warnings():
            log.warning(warning)
        return horizon

    def _draw_on(self, device: str | None, horizon: int, n_draws: int | None, seed: int) -> Draws:
        return on_best_device(device, self.device, lambda _: self._draw(horizon, n_draws, seed))

    def _draw(self, horizon: int, n_draws: int | None, seed: int) -> Draws:
        panel, seed = self.panel, self._stream(seed)
        years = np.arange(panel.years[0], panel.years[-1] + horizon + 1)
        return propagate(
            self.process(horizon), panel.locations, panel.ages, years, n_draws=n_draws, seed=seed
        )

    def _stream(self, seed: int) -> int:
        return seed if self.release == "0.2" else stream(seed, self.panel)

    def to_frame(self) -> pd.DataFrame:
        """The estimates as a table.

        Returns
        -------
        pandas.DataFrame
            `parameter`, `estimate` and `std_error`, a row a parameter. An array has a row for each of its
            elements, named by position, as in `kappa[0,3]`.
        """
        rows = []
        for name, value in self.parameters.items():
            estimates = np.asarray(value, dtype=float)
            errors = np.broadcast_to(self.std_errors.get(name, np.nan), estimates.shape)
            for index in np.ndindex(estimates.shape):
                label = f"{name}[{','.join(map(str, index))}]" if index else name
                rows.append((label, float(estimates[index]), float(errors[index])))
        return pd.DataFrame(rows, columns=["parameter", "estimate", "std_error"])

    def to_dict(self) -> dict[str, Any]:
        """This fit's entry in `fit.json`.

        Returns
        -------
        dict
            In JSON's own types, with the warnings first. A number that does not exist is None.
        """
        return plain({"warnings": self.all_warnings(), **self._estimates()})

    def _estimates(self) -> dict[str, Any]:
        return {
            "sex": self.panel.sex,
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
    if hasattr(value, "tolist"):  # an array or a scalar, of NumPy or of JAX
        return plain(value.tolist())
    return None if isinstance(value, float) and not np.isfinite(value) else value
