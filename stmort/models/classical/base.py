"""What the classical forecasters share: their checks on a panel, and how they treat shock years."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from stmort.engine.propagator import Process
from stmort.errors import DataError, ModelError
from stmort.models.base import Fit
from stmort.models.classical.crude_rates import CrudeRates, SmallCounts, crude_rates, known_cells
from stmort.models.classical.gaussian_paths import Error, Observed, Paths, gaussian_process, held
from stmort.panel import Panel
from stmort.terms.shocks import as_years


def require_choice(what: str, value: str, choices: tuple[str, ...]) -> None:
    """Raise unless `value` is one of the `choices`."""
    if value not in choices:
        raise ModelError(f"The {what} is {' or '.join(map(repr, choices))}, not {value!r}.")


def require_whole(what: str, value: object, least: int) -> None:
    """Raise unless `value` is a whole number of at least `least`."""
    if not isinstance(value, int | np.integer) or isinstance(value, bool) or value < least:
        raise ModelError(f"The {what} must be a whole number of at least {least}, not {value!r}.")


@dataclass(frozen=True, kw_only=True)
class Classical:
    """A forecaster that leaves its `shocks` out of the fit, and has a rule for `small_counts`."""

    shocks: tuple[int, ...] = ()
    small_counts: SmallCounts = field(default="shrink", metadata={"if_not_saved": "fill"})
    _title: ClassVar[str]
    _fewest_years: ClassVar[int] = 3

    def __post_init__(self) -> None:
        object.__setattr__(self, "shocks", as_years(() if self.shocks is None else self.shocks))
        require_choice("rule for small counts", self.small_counts, ("shrink", "fill"))

    def check(self, panel: Panel, to: int | None = None) -> None:
        """Raise a `ModelError` if the model cannot be fitted. A backtest calls this before it fits any model.

        Parameters
        ----------
        panel
            The data to be fitted, for one sex.
        to
            The last year to be forecast, which makes no difference to these models.
        """
        n_years = len(self._fitted_years(panel))
        if n_years < self._fewest_years:
            besides = " besides its shock years" if np.isin(panel.years, self.shocks).any() else ""
            raise ModelError(
                f"{self._title} needs at least {self._fewest_years} years with data, and {panel.years[0]} to "
                f"{panel.years[-1]} has {n_years}{besides}. Fit more years."
            )

    def _fitted_cells(self, panel: Panel) -> np.ndarray:
        return known_cells(panel) & ~np.isin(panel.years, self.shocks)

    def _fitted_years(self, panel: Panel) -> np.ndarray:
        """The positions of the years that have data and are no shock."""
        return np.flatnonzero(self._fitted_cells(panel).any(axis=(0, 1)))

    def _crude_rates(self, panel: Panel) -> CrudeRates:
        self.check(panel)
        known = self._fitted_cells(panel)
        empty = [panel.ages.labels[a] for a in np.flatnonzero(~known.any(axis=(0, 2)))]
        if empty:
            raise DataError(
                f"No location has data at age {', '.join(empty)} in {panel.years[0]} to {panel.years[-1]}, "
                f"and {self._title} has no curve to carry across ages. Select the ages that have data."
            )
        return crude_rates(panel, known, self.small_counts)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ClassicalFit(Fit):
    """A fit whose log rates are Gaussian. In a shock year they are the observed ones, not the trend's.

    `year_noise` (location, 1, year) is the sampling variance of a year's total deaths, which a period index
    or the reference rates pass on to every age at once.
    """

    year_noise: np.ndarray | None = None

    @abstractmethod
    def _paths(self, horizon: int) -> Paths:
        """The trend and its errors, over the panel's years and `horizon` more."""

    def process(self, horizon: int) -> Process:
        paths = self._paths(horizon)
        if self.year_noise is not None:
            common = Error(np.sqrt(held(self.year_noise, paths.horizon)))
            paths = paths._replace(parts=[*paths.parts, common])
        observed = self._shock_years() if self.shocks else None
        return gaussian_process(paths, observed, jax_normals=self.model.small_counts == "fill")

    def _shock_years(self) -> Observed:
        known = known_cells(self.panel)
        years = np.flatnonzero(np.isin(self.panel.years, self.shocks) & known.any(axis=(0, 1)))
        crude = crude_rates(self.panel, known, self.model.small_counts)
        variance = crude.local.variance[..., years] + crude.borrowed
        return Observed(years, crude.local.log_rates[..., years], np.sqrt(variance))

    def log_rates_without_shocks(self, horizon: int) -> np.ndarray | None:
        return self._paths(horizon).centre if self.shocks else None
