"""A law as a forecasting model."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from stmort.engine.devices import on_device
from stmort.errors import DataError
from stmort.models.curves.search import search
from stmort.models.curves.yearly import Curve, YearlyFit, fit_yearly, yearly_schedules
from stmort.models.laws.catalogue import starting_rule
from stmort.models.laws.fitting import check_law, schedule_loss
from stmort.models.laws.law import Law
from stmort.models.laws.quadrature import GroupRates
from stmort.models.laws.starts import starts_for
from stmort.panel import Panel


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class LawModelFit(YearlyFit):
    """What `LawModel.fit` returns."""

    def _curve(self) -> Curve:
        return self.model._curve(self.panel)


@dataclass(frozen=True)
class LawModel:
    """A law fitted to each location and year, whose parameters follow a random walk with drift.

        theta(l, t) = theta(l, t - 1) + drift(l) + step,    step ~ Normal(0, V)

    theta holds the parameters of location l in year t, as logs or logits where they are bounded.

    Parameters
    ----------
    law
        The name of a law, or a `Law`.
    likelihood
        As in `fit_law`.
    device
        `cpu`, `gpu` or `gpu:N`. By default the CPU.
    """

    law: str | Law = "siler"
    _: KW_ONLY
    likelihood: str | None = None
    device: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "law", Law.named(self.law)._stored())

    def _curve(self, panel: Panel) -> Curve:
        law = Law.named(self.law)
        return law._space, GroupRates(law, panel.ages), ()

    def fit(self, panel: Panel) -> LawModelFit:
        """Fit the law to each location and year, and then the walk of its parameters.

        Parameters
        ----------
        panel
            Data of one sex, over three years or more.

        Returns
        -------
        Fit
        """
        law, schedules = check_law(self.law), yearly_schedules(panel, self.likelihood)
        whole, space = schedules.pooled(len(schedules)), law._space
        if (points := whole.used.sum()) < len(space.names):
            raise DataError(
                f"Too few points for {law.name}: {points} age groups for {len(space.names)} parameters."
            )
        loss, starts = schedule_loss(law, schedules), starts_for(law, whole)
        # A factor of e for a bounded parameter, and about half its size for a free one.
        typical = np.abs(starts[0, 0]) + whole.deaths.sum() / whole.exposure.sum() * (starts[0, 0] == 0)
        spread = np.where([entry.n_bounds for entry in space.entries], 1.0, typical / 2)
        with on_device(self.device) as device:
            # The first start has any hump among young adults, where its parameters mean the same every year.
            starts = starts[:, :1] if starting_rule(law.function) else starts
            centre = search(loss, space, starts, starts[:, 0], spread[None] ** -2.0, *whole.arrays).x[0]
            fields = fit_yearly(panel, schedules, self._curve(panel), loss, centre, spread)
        return LawModelFit(model=self, device=device, **fields)
