"""Slopes that revert: the further a slope is from its long-run value, the likelier a change turns it back."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stmort.engine.optimise import Evaluation, minimise
from stmort.errors import ModelError
from stmort.models.trend.calibration import Calibration
from stmort.models.trend.estimates import TYPICAL_MU
from stmort.models.trend.indices import INDEX_NAMES
from stmort.models.trend.populations import Population

PRIOR_SD = 10.0  # of each coefficient, with slopes in typical changes: it only keeps the estimates finite
CLEAR = 2.0  # standard errors by which the pull must exceed zero


@dataclass(frozen=True, eq=False)
class Reversion:
    """The logistic regression of a change's sign on the slope that it changes.

        logit P(the change is upwards) = intercept - pull * slope

    Parameters
    ----------
    coefficients
        The intercept and the pull.
    covariance
        Their covariance.
    """

    coefficients: np.ndarray
    covariance: np.ndarray

    @property
    def long_run_slope(self) -> float:
        """The slope at which a change is as likely to be up as down."""
        return float(self.coefficients[0] / self.coefficients[1])

    @property
    def long_run_error(self) -> float:
        """Its standard error, by the delta method."""
        gradient = np.array([1, -self.long_run_slope]) / self.coefficients[1]
        return float(np.sqrt(gradient @ self.covariance @ gradient))

    def shifted(self, by: float) -> "Reversion":
        """The same pull, towards a slope that is higher by this much."""
        change = np.array([[1, by], [0, 1]])
        return Reversion(change @ self.coefficients, change @ self.covariance @ change.T)


def estimate_reversion(populations: Sequence[Population], mean_age: float) -> tuple[Reversion, Reversion]:
    """The reversion of kappa1 at `mean_age`, and of kappa2, from all the changes of these populations."""
    level, gradient = (_regression([p.calibrations[i] for p in populations], i) for i in range(2))
    # kappa1 is mortality at the mean age, so at another age its slope takes in some of kappa2's.
    older_by = mean_age - float(np.mean([population.mean_age for population in populations]))
    return level.shifted(older_by * gradient.long_run_slope), gradient


def _regression(calibrations: Sequence[Calibration], index: int) -> Reversion:
    """Each change counts by its line's weight."""
    from scipy.special import expit

    lines = [line for calibration in calibrations for line in calibration.lines]
    upwards = np.array([change > 0 for line in lines for change in line.changes])
    slopes = np.array([slope for line in lines for slope in line.slopes[:-1]])
    weights = np.array([line.weight for line in lines for _ in line.years])
    units = np.array([1, np.exp(-TYPICAL_MU[index])])
    design = np.column_stack([np.ones_like(slopes), -slopes]) * units

    def objective(x: np.ndarray) -> Evaluation:
        logit = design @ x
        chance = expit(logit)
        return Evaluation(
            weights @ (np.logaddexp(0, logit) - upwards * logit) + x @ x / (2 * PRIOR_SD**2),
            design.T @ (weights * (chance - upwards)) + x / PRIOR_SD**2,
            (design.T * weights * chance * (1 - chance)) @ design + np.eye(2) / PRIOR_SD**2,
        )

    found = minimise(objective, np.zeros(2), curvature="exact")
    covariance = np.linalg.inv(found.curvature)
    if not (found.converged and found.x[1] > CLEAR * np.sqrt(covariance[1, 1])):
        raise ModelError(
            f"The {weights.sum():.0f} or so past changes of {INDEX_NAMES[index]} do not show that its slope "
            "reverts. Learn that from more populations, with --reference hmd or reference='hmd', or leave "
            "the slopes free."
        )
    return Reversion(found.x * units, covariance * np.outer(units, units))
