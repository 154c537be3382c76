"""The named latent models. Each is a few lines over the same terms."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from stmort.engine.parameters import Normal, Parameter
from stmort.geography import Neighbours
from stmort.likelihoods import Likelihood, NegativeBinomial, as_likelihood
from stmort.models.latent.fit import LatentFit
from stmort.models.latent.model import LatentModel
from stmort.panel import Panel
from stmort.skeletons import FreeLevels, ModifiedSiler
from stmort.structures import AR1, CAR, DampedTrend, Independent, Leroux, Matern, Noisy, RandomWalk, Shared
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
    """log m = S(age) + beta time + phi, phi ~ N(0, sd^2 (Q_loc x Q_age x Q_time)^-1): Marquez's GeoTemporal Siler.

    S is the modified Siler curve, Q_loc = I - rho W over `neighbours`, and the other two are AR1s.
    """

    _: KW_ONLY
    likelihood: Likelihood | str = "gaussian"

    def compose(self, panel: Panel) -> LatentModel:
        field = Field(CAR(self.neighbours), AR1(), AR1(), shocks=self.shocks)
        return self._with_shocks(ModifiedSiler(), [Trend(), field], self.likelihood)


@dataclass(frozen=True)
class Pooled(_Preset):
    """The default."""

    def compose(self, panel: Panel) -> LatentModel:
        def weak(median: float) -> Normal:
            return Normal(median, 2.0)

        def ages() -> AR1:
            return AR1(weak(0.75), marginal=True)

        terms = [
            Trend(-0.01),
            AgeSlopes(ages(), weak(0.01), common=0.02),
            AgeYear(ages(), RandomWalk(), weak(0.014), name="walk"),
            AgeYear(ages(), DampedTrend(weak(0.8)), weak(0.004), name="drift"),
            AgeYear(ages(), Independent(), weak(0.011), name="noise"),
            Cohort(Matern(weak(4.5)), weak(0.018)),
            Field(
                Leroux(self.neighbours, weak(0.75)),
                Shared(ages(), weak(0.3)),
                AR1(weak(0.92)),
                weak(0.05),
                self.shocks,
            ),
        ]
        return self._with_shocks(FreeLevels(), terms, self.likelihood)
