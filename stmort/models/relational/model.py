"""A relation as a forecasting model."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from stmort.engine.devices import on_device
from stmort.models.classical.small_counts import ZERO_AS
from stmort.models.curves.scoring import Deviance, ScheduleLoss
from stmort.models.curves.yearly import Curve, YearlyFit, fit_yearly, yearly_schedules
from stmort.models.relational.matching import Given, Source, as_source, match, total
from stmort.models.relational.relations import RELATIONS, Baseline, find_relation
from stmort.models.relational.standards import Standard, TableStandard
from stmort.panel import Panel

SPREAD = 3.0  # of the working parameters about the standard's: wide enough to matter only without deaths


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class RelationalModelFit(YearlyFit):
    """`standard` holds the standard's rates, and its cumulative hazard at each group's start and end."""

    standard: np.ndarray

    def _curve(self) -> Curve:
        return (*RELATIONS[self.model.relation], tuple(self.standard))


@dataclass(frozen=True)
class RelationalModel:
    """A relation fitted to each location and year, whose parameters follow a random walk with drift.

        theta(l, t) = theta(l, t - 1) + drift(l) + step,    step ~ Normal(0, V)

    theta holds the parameters of location l in year t, as logs or logits where they are bounded.

    Parameters
    ----------
    relation, likelihood
        As in `fit_relational`.
    standard
        As in `fit_relational`, but one standard serves every year: one that has several is added up over the
        fitted years. The default is the whole fitted panel, added up.
    device
        `cpu`, `gpu` or `gpu:N`. By default the CPU.
    """

    relation: str = "brass"
    _: KW_ONLY
    standard: Given | Source | None = None
    likelihood: str | None = None
    device: str | None = None

    def __post_init__(self) -> None:
        find_relation(self.relation)
        if not (self.standard is None or isinstance(self.standard, str)):
            object.__setattr__(self, "standard", as_source(self.standard))  # plain values, which can be saved

    def fit(self, panel: Panel) -> RelationalModelFit:
        """Fit the relation to each location and year, and then the walk of its parameters.

        Parameters
        ----------
        panel
            Data of one sex, over three years or more.

        Returns
        -------
        Fit
        """
        relation, schedules = RELATIONS[self.relation], yearly_schedules(panel, self.likelihood)
        loss, centre = ScheduleLoss(*relation, Deviance.of(schedules)), relation.space.pack()
        with on_device(self.device) as device:
            if self.standard is None:
                standard = _own_standard(panel)
            else:
                standard = match(as_source(self.standard, panel), panel.sex, panel.years)
            arrays = Baseline(standard, panel.ages.starts[0]).arrays(panel.ages)
            fields = fit_yearly(
                panel, schedules, (*relation, arrays), loss, centre, np.full(len(centre), SPREAD)
            )
        return RelationalModelFit(model=self, device=device, standard=np.stack(arrays), **fields)


def _own_standard(panel: Panel) -> Standard:
    """An age at which nobody died is given half a death, since a rate of zero can be scaled to no other."""
    whole = total(panel)
    return TableStandard(replace(whole, deaths=np.where(whole.deaths == 0, ZERO_AS, whole.deaths)))
