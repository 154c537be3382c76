"""The named latent models. Each is a few lines over the same terms."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from stmort.engine.parameters import Normal
from stmort.geography import Neighbours
from stmort.likelihoods import Likelihood, as_likelihood
from stmort.models.latent.fit import LatentFit
from stmort.models.latent.model import LatentModel
from stmort.panel import Panel
from stmort.skeletons import FreeLevels, ModifiedSiler
from stmort.structures import AR1, CAR, DampedTrend, Independent, Leroux, Matern, Mixture, RandomWalk
from stmort.terms import AgeSlopes, AgeYear, Cohort, Field, Shocks, Trend
from stmort.terms.base import Term, as_years


@dataclass(frozen=True)
class _Preset(ABC):
    neighbours: Any = None
    _: KW_ONLY
    likelihood: Likelihood | str = "poisson"
    shocks: tuple[int, ...] = ()
    solver: str | None = None
    device: str | None = None

    def __post_init__(self) -> None:
        as_likelihood(self.likelihood)
        object.__setattr__(self, "shocks", as_years(self.shocks))

    @abstractmethod
    def compose(self, panel: Panel) -> LatentModel:
        """This model written out, as a start for one's own."""

    def _with_shocks(self, skeleton: Any, terms: list[Term], likelihood: Likelihood | str) -> LatentModel:
        shocks = [Shocks(self.shocks)] if self.shocks else []
        return LatentModel(skeleton, [*terms, *shocks], likelihood, solver=self.solver, device=self.device)

    def check(self, panel: Panel, to: int | None = None) -> None:
        """As `LatentModel.check`."""
        self.compose(panel).check(panel, to)

    def fit(self, panel: Panel, *, exact_errors: bool = False) -> LatentFit:
        """As `LatentModel.fit`."""
        graph = Neighbours.build(self.neighbours, panel.locations)
        aligned = replace(self, neighbours=graph)
        fit = aligned.compose(panel).fit(panel, exact_errors=exact_errors)
        return replace(fit, model=aligned, notes=(*graph.notes, *fit.notes))


@dataclass(frozen=True)
class GeoSiler(_Preset):
    """log m = S(age) + beta time + phi, where phi ~ N(0, sd^2 (Q_loc x Q_age x Q_time)^-1).

    This is Marquez's GeoTemporal Siler. S is the modified Siler curve, Q_loc = I - rho W over `neighbours`,
    and the other two are AR1s.
    """

    _: KW_ONLY
    likelihood: Likelihood | str = "gaussian"

    def compose(self, panel: Panel) -> LatentModel:
        field = Field(CAR(self.neighbours), AR1(), AR1(), shocks=self.shocks)
        return self._with_shocks(ModifiedSiler(), [Trend(), field], self.likelihood)


@dataclass(frozen=True)
class Pooled(_Preset):
    """The default model: national trends by age and cohort, which each location follows at a distance.

    The distance is stationary, so locations never drift apart. It has one configuration for every panel:
    the hyperparameters are estimated, under priors centred on what is usual in rich countries.
    """

    def compose(self, panel: Panel) -> LatentModel:
        # National terms have one series to learn from and the field has many, so its priors can be wider.
        national, local = partial(Normal, sd=1.0), partial(Normal, sd=2.0)
        next_age = 0.97 ** float(np.median(2 * (panel.ages.midpoints - panel.ages.starts)))
        ages = AR1(national(next_age), marginal=True)
        cohort = Cohort(Matern(national(4.5)), national(0.018))
        field = Field(
            Leroux(self.neighbours, local(0.75)),
            AR1(local(next_age), marginal=True),
            Mixture(AR1(local(0.95), marginal=True), Matern(local(15.0)), local(0.7)),
            local(0.13),
            self.shocks,
        )
        terms = [
            Trend(-0.01),
            AgeSlopes(ages, national(0.01), common=0.02),
            AgeYear(ages, RandomWalk(), national(0.014), name="walk"),
            AgeYear(ages, DampedTrend(national(0.8)), national(0.004), name="drift"),
            AgeYear(ages, Independent(), national(0.011), name="noise"),
            *([cohort] if panel.ages.starts[-1] >= cohort.from_age else []),
            field,
        ]
        return self._with_shocks(FreeLevels(), terms, self.likelihood)
