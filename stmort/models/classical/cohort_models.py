"""The age-period-cohort family: APC, Renshaw-Haberman, M7 and Plat, each fitted by Poisson likelihood."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from stmort.ages import Ages
from stmort.errors import ModelError
from stmort.models.classical.base import require_whole
from stmort.models.classical.cohorts import CohortEffect, Cohorts, widest_group
from stmort.models.classical.factors import Factor, FactorFit, FactorModel
from stmort.models.classical.periods import PeriodIndices
from stmort.models.classical.poisson import fit_by_likelihood
from stmort.models.classical.predictor import Predictor
from stmort.panel import Panel

USUAL_CLIP = 3  # cohorts at each end, which single ages show in three cells or fewer
FEWEST_KNOTS = 6  # leaves two degrees of freedom for the variance of the cohort series
YOUNGEST_QUADRATIC = 40  # below this age, log rates are far from a quadratic in age


@dataclass(frozen=True, kw_only=True)
class CohortModel(FactorModel):
    """Period indices that go on as a random walk with drift, and a cohort effect, in each location."""

    clip: int | None = None
    _fewest_years = 5
    _cohort_drifts: ClassVar[bool]
    """Whether the cohort effect goes on as ARIMA(1, 1, 0) with drift, or else as an AR(1)."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.clip is not None:
            require_whole("number of clipped cohorts", self.clip, 0)

    def _patterns(self, ages: Ages) -> np.ndarray | None:
        """The age pattern (index, age) of each period index, or None for one that is estimated."""
        return None

    def _has_level(self, ages: Ages) -> bool:
        return True

    def _cohort_degree(self, ages: Ages) -> int:
        """The degree of the polynomials in the year of birth that the age and period effects can mimic."""
        return 1

    def _notes(self, ages: Ages) -> tuple[str, ...]:
        return ()

    def check(self, panel: Panel, to: int | None = None) -> None:
        """Raise a `ModelError`, which says what is needed, if the panel cannot identify the model.

        Parameters
        ----------
        panel
            The data to be fitted, for one sex.
        to
            The last year to be forecast, which makes no difference to these models.
        """
        if not panel.has_counts:
            raise ModelError(
                f"{self._title} needs deaths and exposures, and these data hold only rates. "
                "Give exposures, or fit Lee-Carter or Hyndman-Ullah."
            )
        super().check(panel)
        years, width = self._fitted_years(panel), widest_group(panel.ages)
        if len(years) <= width:
            raise ModelError(
                f"{self._title} tells cohorts from ages by following them from one age group to the next. "
                f"With groups up to {width:g} years wide it needs at least {math.floor(width) + 1} years "
                f"with data, and {panel.years[0]} to {panel.years[-1]} has {len(years)}. Fit more years or "
                "narrower ages, or a model with no cohort effect."
            )
        clip = self._clip(panel.ages)
        cohorts = Cohorts.build(panel.ages, years, clip)
        if cohorts.n_knots < FEWEST_KNOTS:
            raise ModelError(
                f"{self._title} needs at least {FEWEST_KNOTS} cohorts as wide as the widest age group, "
                f"and with clip={clip} these data give {max(cohorts.n_knots, 0)}. Fit more ages or "
                "years."
            )
        if not self._predictor(panel.ages, cohorts).is_identified():
            raise ModelError(
                f"{self._title} cannot be identified on {len(panel.ages)} age groups and {len(years)} years: "
                "its age, period and cohort effects can stand in for each other. It needs more age groups "
                f"or more years{f', or fewer cohorts left out than clip={clip}' if clip else ''}."
            )

    def fit(self, panel: Panel) -> FactorFit:
        """Fit each location on its own, by Poisson likelihood.

        Parameters
        ----------
        panel
            Deaths and exposures for one sex.

        Returns
        -------
        Fit
            Its `parameters` are those of the model's equation, by location, and the `birth_years` of g.
        """
        crude, ages = self._crude_rates(panel), panel.ages
        cohorts, patterns = Cohorts.build(ages, crude.years, self._clip(ages)), self._patterns(ages)
        predictor = self._predictor(ages, cohorts)
        found, status, notes = fit_by_likelihood(predictor, crude, panel.locations, self._title)

        period: Factor | PeriodIndices
        if patterns is None:
            period = Factor.drifting(found.pattern, found.indices, crude.years)
        else:
            period = PeriodIndices.fitted(patterns, found.indices, crude.years)
        cohort = CohortEffect.fitted(cohorts, found.cohort, drifts=self._cohort_drifts)
        if self._has_level(ages):
            level, levels = found.level, {"a": found.level[..., 0]}
        else:
            level, levels = np.zeros((len(panel.locations), len(ages), 1)), {}
        birth_years = {"birth_years": cohorts.birth_years(int(panel.years[0]))}
        return FactorFit.of(
            self,
            panel,
            crude,
            level,
            (period, cohort),
            n_parameters=(predictor.size - len(predictor.constraints)) / len(ages),
            notes=(*self._notes(ages), *notes),
            status=status,
            solver="poisson",
            parameters=levels | period.estimates() | cohort.estimates() | birth_years,
        )

    def _clip(self, ages: Ages) -> int:
        if self.clip is not None:
            return self.clip
        return USUAL_CLIP if widest_group(ages) == 1 else 0

    def _predictor(self, ages: Ages, cohorts: Cohorts) -> Predictor:
        return Predictor.build(
            len(ages),
            len(cohorts.years),
            patterns=self._patterns(ages),
            has_level=self._has_level(ages),
            cohorts=cohorts,
            cohort_degree=self._cohort_degree(ages),
        )


@dataclass(frozen=True, kw_only=True)
class APC(CohortModel):
    """The age-period-cohort model: an effect for each age, each year and each year of birth.

        log m[age, year] = a[age] + k[year] + g[year - age]

    k sums to zero, and goes on as a random walk with drift. g has no level and no linear trend, and goes on
    as ARIMA(1, 1, 0) with drift.

    Parameters
    ----------
    clip
        The cohorts at each end that are left out of the fit, because they are seen in so few cells. By
        default 3 with single ages, and none with wider groups, whose cohorts are pooled already.
    jump_off
        Whether forecasts start from the last year's "fitted" or "observed" rates.
    shocks
        Years to leave out of the fit, such as those of a pandemic.
    small_counts
        "shrink" draws small counts towards smooth reference rates, and treats suppressed ones as censored.
        "fill" takes a zero as half a death, and a suppressed count as the middle of its range.

    Examples
    --------
    >>> panel = stmort.read_panel("denmark").select(sex="female", ages=(55, 89))
    >>> forecast = stmort.APC().fit(panel).forecast(to=2030)
    """

    _title = "The age-period-cohort model"
    _cohort_drifts = True

    def _patterns(self, ages: Ages) -> np.ndarray:
        return np.ones((1, len(ages)))


@dataclass(frozen=True, kw_only=True)
class RenshawHaberman(CohortModel):
    """Lee-Carter with a cohort effect that is the same at every age.

        log m[age, year] = a[age] + b[age] k[year] + g[year - age]

    b sums to one and k to zero, and k goes on as a random walk with drift. g has no level, and goes on as
    ARIMA(1, 1, 0) with drift. It is also held to no linear trend, in which the likelihood is nearly flat.
    Where the likelihood has no maximum with g under 0.3 in size, g gets a normal prior with sd 0.1, and the
    fit's notes say so.

    Parameters
    ----------
    clip
        The cohorts at each end that are left out of the fit, because they are seen in so few cells. By
        default 3 with single ages, and none with wider groups, whose cohorts are pooled already.
    jump_off
        Whether forecasts start from the last year's "fitted" or "observed" rates.
    shocks
        Years to leave out of the fit, such as those of a pandemic.
    small_counts
        "shrink" draws small counts towards smooth reference rates, and treats suppressed ones as censored.
        "fill" takes a zero as half a death, and a suppressed count as the middle of its range.
    """

    _title = "Renshaw-Haberman"
    _cohort_drifts = True


@dataclass(frozen=True, kw_only=True)
class M7(CohortModel):
    """Cairns, Blake and Dowd's model with a quadratic in age and a cohort effect, here for log rates.

        log m[age, year] = k1[year] + x k2[year] + (x^2 - mean x^2) k3[year] + g[year - age]

    x is the age less the mean age. The k go on as one random walk with drift. g has no level and no linear or
    quadratic trend, and goes on as an AR(1). The model is meant for older ages: on a panel that starts below
    40, it gains a level a[age], g has no cubic trend either, and the fit's notes say so.
    Cohort effects over 0.3 in size get a prior, as in `RenshawHaberman`.

    Parameters
    ----------
    clip
        The cohorts at each end that are left out of the fit, because they are seen in so few cells. By
        default 3 with single ages, and none with wider groups, whose cohorts are pooled already.
    jump_off
        Whether forecasts start from the last year's "fitted" or "observed" rates.
    shocks
        Years to leave out of the fit, such as those of a pandemic.
    small_counts
        "shrink" draws small counts towards smooth reference rates, and treats suppressed ones as censored.
        "fill" takes a zero as half a death, and a suppressed count as the middle of its range.
    """

    _title = "M7"
    _cohort_drifts = False

    def _patterns(self, ages: Ages) -> np.ndarray:
        x = ages.midpoints - ages.midpoints.mean()
        return np.array([np.ones(len(ages)), x, x**2 - np.mean(x**2)])

    def _has_level(self, ages: Ages) -> bool:
        return bool(ages.starts[0] < YOUNGEST_QUADRATIC)

    def _cohort_degree(self, ages: Ages) -> int:
        return 3 if self._has_level(ages) else 2

    def _notes(self, ages: Ages) -> tuple[str, ...]:
        note = f"Log rates below age {YOUNGEST_QUADRATIC} are no quadratic, so M7 has a level for each age."
        return (note,) if self._has_level(ages) else ()


@dataclass(frozen=True, kw_only=True)
class Plat(CohortModel):
    """Plat's model for all ages: a level, a slope in age, a further slope for the young, and a cohort effect.

        log m[age, year] = a[age] + k1[year] + x k2[year] + max(x, 0) k3[year] + g[year - age]

    x is the mean age less the age. Each k sums to zero, and they go on as one random walk with drift. g has
    no level and no linear or quadratic trend, and goes on as an AR(1). Cohort effects over 0.3 in size get a
    prior, as in `RenshawHaberman`.

    Parameters
    ----------
    reduced
        Leave out k3, as is usual for a panel of older ages alone.
    clip
        The cohorts at each end that are left out of the fit, because they are seen in so few cells. By
        default 3 with single ages, and none with wider groups, whose cohorts are pooled already.
    jump_off
        Whether forecasts start from the last year's "fitted" or "observed" rates.
    shocks
        Years to leave out of the fit, such as those of a pandemic.
    small_counts
        "shrink" draws small counts towards smooth reference rates, and treats suppressed ones as censored.
        "fill" takes a zero as half a death, and a suppressed count as the middle of its range.
    """

    reduced: bool = False
    _title = "Plat's model"
    _cohort_drifts = False

    def _patterns(self, ages: Ages) -> np.ndarray:
        x = ages.midpoints.mean() - ages.midpoints
        return np.array([np.ones(len(ages)), x, np.maximum(x, 0.0)])[: 2 if self.reduced else 3]

    def _cohort_degree(self, ages: Ages) -> int:
        return 2
