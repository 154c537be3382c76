"""The two CBD indices of every location and year, by binomial likelihood."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stmort._core.censoring import n_possible
from stmort.engine.optimise_batch import minimise_batch
from stmort.errors import ConvergenceError, DataError, ModelError
from stmort.panel import Panel
from stmort_kernels.trend import cbd_censored_loss, cbd_loss

INDEX_NAMES = ("kappa1", "kappa2")
YOUNGEST_SUITED = 40  # below this age, the logit of mortality is far from a straight line


@dataclass(frozen=True, eq=False, kw_only=True)
class Indices:
    """logit q = kappa1 + kappa2 * offsets, where `offsets` are the ages' midpoints less their mean.

    `kappa` is (location, year, 2), and NaN in a year without enough data. `covariance` (location, year, 2, 2)
    is its sampling error.
    """

    years: np.ndarray
    offsets: np.ndarray
    kappa: np.ndarray
    covariance: np.ndarray
    loglik: float
    notes: tuple[str, ...] = ()

    def unmarked(self, shocks: Iterable[int]) -> np.ndarray:
        """`kappa`, with NaN in the marked years too."""
        return np.where(np.isin(self.years, list(shocks))[:, None], np.nan, self.kappa)

    def named(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The indices (location, year) and their standard errors, by name."""
        errors = np.sqrt(np.einsum("ltii->lti", self.covariance))
        values = {name: self.kappa[..., i] for i, name in enumerate(INDEX_NAMES)}
        return values, {name: errors[..., i] for i, name in enumerate(INDEX_NAMES)}

    def since(self, location: int, year: int) -> "Indices":
        """One location's indices from this year on."""
        kept = self.years >= year
        kappa, covariance = (array[[location]][:, kept] for array in (self.kappa, self.covariance))
        return replace(self, years=self.years[kept], kappa=kappa, covariance=covariance)

    def state(self, horizon: int) -> dict[str, np.ndarray]:
        """What a path needs to draw the years with data, padded with `horizon` years that have none."""
        future = ((0, 0), (0, horizon), (0, 0))
        return {
            "known": np.pad(~np.isnan(self.kappa), future),
            "kappa": np.pad(np.nan_to_num(self.kappa), future),
            "root": np.pad(matrix_root(np.nan_to_num(self.covariance)), (*future, (0, 0))),
        }


def matrix_root(covariance: np.ndarray) -> np.ndarray:
    """R with R R' = `covariance` (..., n, n), which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


def marked_years(shocks: Iterable[int]) -> tuple[int, ...]:
    """A model's `shocks`, checked and sorted."""
    years = np.array(list(shocks) if isinstance(shocks, Iterable) else [shocks])
    if years.size and (years.ndim > 1 or years.dtype.kind not in "iuf" or (years % 1 != 0).any()):
        raise ModelError(f"Shocks are whole years, such as (2020, 2021), not {shocks!r}.")
    return tuple(sorted({int(year) for year in years}))


def fit_indices(panel: Panel) -> Indices:
    """Fit every location and year of a one-sex panel in one batch."""
    cells = panel.cells()
    if not panel.has_counts:
        raise DataError("The CBD model is fitted to deaths and exposures, and these data lack one or both.")
    if len(panel.ages) < 2:
        raise DataError("The CBD model has a slope over age, so it needs at least two age groups.")
    offsets = panel.ages.midpoints - panel.ages.midpoints.mean()
    deaths, exposure = np.where(cells.observed, [cells.deaths, cells.exposure], 0.0).mT
    trials = np.maximum(exposure + deaths / 2, deaths)

    # With both deaths and survivors at two ages, the maximum exists.
    enough = np.sum((deaths > 0) & (deaths < trials), axis=2) >= 2
    if not enough.any():
        raise DataError("No year has deaths in two age groups, so the CBD model cannot be fitted.")
    unused = int(np.sum(~enough & (cells.observed | cells.suppressed).any(axis=1)))
    deaths, trials = deaths[enough], trials[enough]
    starts = _logit_lines(deaths, trials, offsets)
    if cells.suppressed.any():
        suppressed = np.where(cells.suppressed, cells.exposure, 0.0).mT[enough]
        bounds = np.where(cells.suppressed, panel.bounds()[:, 0], 0.0)
        ranges = np.stack([bounds[0], n_possible(bounds)]).transpose(1, 3, 0, 2)[enough]
        shared = offsets, np.arange(ranges[:, 1].max())
        minima = minimise_batch(cbd_censored_loss, starts, deaths, trials, suppressed, ranges, shared=shared)
    else:
        minima = minimise_batch(cbd_loss, starts, deaths, trials, shared=(offsets,))
    if not minima.converged.all():
        location, year = np.argwhere(enough)[np.argmin(minima.converged)]
        raise ConvergenceError(
            f"The CBD indices did not converge for {panel.locations[location]} in {panel.years[year]}. "
            "Check that year's deaths and exposures, or leave it out."
        )

    kappa, covariance = np.full((*enough.shape, 2), np.nan), np.full((*enough.shape, 2, 2), np.nan)
    kappa[enough], covariance[enough] = minima.x, np.linalg.inv(minima.hessian)
    return Indices(
        years=panel.years,
        offsets=offsets,
        kappa=kappa,
        covariance=covariance,
        loglik=_log_ways(deaths, trials) - float(minima.value.sum()),
        notes=_notes(panel, int(np.sum(~cells.observed & ~cells.suppressed)), unused),
    )


def _logit_lines(deaths: np.ndarray, trials: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Starts: weighted regressions of the empirical logits on age."""
    died, lived = deaths + 0.5, trials - deaths + 0.5
    weights = np.where(trials > 0, died * lived / (died + lived), 0.0)
    design = np.column_stack([np.ones_like(offsets), offsets])
    normal = np.einsum("na,ai,aj->nij", weights, design, design)
    return np.linalg.solve(normal, ((weights * np.log(died / lived)) @ design)[..., None])[..., 0]


def _log_ways(deaths: np.ndarray, trials: np.ndarray) -> float:
    from scipy.special import gammaln

    return float(np.sum(gammaln(trials + 1) - gammaln(deaths + 1) - gammaln(trials - deaths + 1)))


def _notes(panel: Panel, missing: int, unused: int) -> tuple[str, ...]:
    notes = []
    if missing:
        notes.append(
            f"{missing:,} cells are missing or have no exposure: they are left out, and still modelled."
        )
    if unused:
        notes.append(f"{unused:,} location-years have deaths in fewer than two age groups, and are left out.")
    if panel.ages.starts[0] < YOUNGEST_SUITED:
        notes.append(
            f"The ages start at {panel.ages.starts[0]:g}. CBD takes the logit of mortality to be straight in "
            "age, which suits old ages only: select ages from about 60."
        )
    return tuple(notes)
