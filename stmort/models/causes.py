"""Stand-ins for a cause that a model cannot fit, so that the other causes, and their sum, go on."""

from dataclasses import dataclass, replace

import numpy as np

from stmort.engine.propagator import Process
from stmort.engine.status import Status
from stmort.errors import DataError
from stmort.models.base import Fit, Model
from stmort.models.classical.baselines import NoChange
from stmort.models.classical.crude_rates import REFERENCE_ERROR, known_cells
from stmort.models.classical.gaussian_paths import Error, Paths, gaussian_process
from stmort.models.classical.small_counts import ZERO_AS, Counts, age_curve
from stmort.panel import Panel
from stmort.terms.starting_values import NOMINAL_EXPOSURE

FEWEST_DEATHS = 20  # in all years and places: with fewer, US statistics call even one rate unreliable

NO_DEATHS = "There are no deaths from {cause!r}, so its rates are held near zero."
TOO_FEW = (
    "There are fewer than {fewest} deaths from {cause!r}, which is too few to fit. Its rates are held at "
    "their average over all years and places, smoothed over age. Consider joining it to another cause."
)
FAILED = (
    "The model could not fit {cause!r}, so that cause is modelled as no change, in all causes too. Its "
    "trend is lost. The reason: {reason}"
)
UNKNOWN = (
    "No count of this cause is known, so all causes cannot be summed. If it has no deaths, give --absent "
    "zero, or write them as 0."
)


def has_too_few_deaths(part: Panel) -> bool:
    """Whether a panel of one cause is too sparse to fit, with each suppressed count at its largest."""
    if not part.has_counts:
        return not (part.rates > 0).any()
    return bool(np.nansum(part.bounds()[1], where=part.exposure > 0) < _fewest(part))


def _fewest(part: Panel) -> int:
    """A model with a level for each age needs a death for each, or its priors would make up most of them."""
    return max(FEWEST_DEATHS, len(part.ages))


def stand_in(model: Model, part: Panel, reason: str) -> Fit:
    """A fit of one cause in one population, with a warning: of too few deaths, or of a failure's `reason`."""
    (cause,) = part.causes
    if not known_cells(part).any():
        raise DataError(UNKNOWN)
    fit: Fit
    if has_too_few_deaths(part):
        has_none = not ((part.rates > 0) | part.suppressed).any()
        fit, warning = ConstantFit.of(model, part), NO_DEATHS if has_none else TOO_FEW
    else:
        fit, warning = NoChange().fit(part), FAILED
    return replace(fit, warnings=(warning.format(cause=cause, fewest=_fewest(part), reason=reason),))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ConstantFit(Fit):
    """One smooth curve over age for every year and place, in place of the fit that `model` cannot make.

    Half a death is added, so that it is never zero. Its level has the sampling error of all its deaths.
    """

    @classmethod
    def of(cls, model: Model, panel: Panel) -> "ConstantFit":
        cells, known = panel.cells(), known_cells(panel)
        exposure = np.where(known, cells.exposure if panel.has_counts else NOMINAL_EXPOSURE, 0.0)
        deaths = np.nan_to_num(cells.rates) * exposure
        counts = Counts(deaths, exposure, cells.suppressed & known, panel.bounds()[:, 0])
        rates = age_curve(counts, panel.ages)
        level_sd = (counts.completed(rates[:, None]).sum() + ZERO_AS) ** -0.5
        parameters = {"log_rate": np.log(rates), "level_sd": float(level_sd)}
        return cls(model=model, panel=panel, status=Status(), loglik=np.nan, parameters=parameters)

    def _own_warnings(self) -> tuple[str, ...]:
        return self.warnings

    def process(self, horizon: int) -> Process:
        n_locations, n_ages, n_years = self.panel.deaths.shape[1:]
        centre = np.tile(self.parameters["log_rate"][:, None], (n_locations, 1, n_years + horizon))
        errors = [
            Error(np.full((1, 1, 1), self.parameters["level_sd"])),
            Error(np.full((1, n_ages, 1), REFERENCE_ERROR)),
        ]
        return gaussian_process(Paths(centre, horizon, errors), None, jax_normals=False)
