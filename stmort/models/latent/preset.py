"""What the named regional models share. Each is a `LatentModel` that is written out for the panel at hand."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

from stmort.geography import Neighbours
from stmort.likelihoods import Likelihood, as_likelihood
from stmort.models.latent.fit import LatentFit
from stmort.models.latent.model import LatentModel
from stmort.panel import Panel
from stmort.terms.shocks import as_years


@dataclass(frozen=True)
class Preset(ABC):
    """A named model, whose `compose` says which skeleton and terms it has."""

    neighbours: Any = None
    _: KW_ONLY
    likelihood: Likelihood | str = "poisson"
    shocks: tuple[int, ...] | None = ()
    solver: str | None = None
    device: str | None = None

    def __post_init__(self) -> None:
        as_likelihood(self.likelihood)
        if self.shocks is not None:
            object.__setattr__(self, "shocks", as_years(self.shocks))

    @abstractmethod
    def compose(self, panel: Panel) -> LatentModel:
        """This model written out as a skeleton and terms, as a start for one's own.

        Parameters
        ----------
        panel
            The data that it is to be fitted to.

        Returns
        -------
        LatentModel
        """

    def check(self, panel: Panel, to: int | None = None) -> None:
        """Raise, before any long work, whatever error a fit and a forecast would raise.

        Parameters
        ----------
        panel
            The data to be fitted.
        to
            The last year to be forecast, if any.
        """
        self.compose(panel).check(panel, to)

    def fit(self, panel: Panel, *, exact_errors: bool = False) -> LatentFit:
        """Maximise the marginal likelihood, times the priors if there are any.

        Parameters
        ----------
        panel
            The data, for one sex.
        exact_errors
            Take standard errors from the exact curvature, which costs one more evaluation a parameter.

        Returns
        -------
        LatentFit
            Its `forecast(to)` gives joint draws of every cell.
        """
        return self._fit_as(lambda aligned: aligned.compose(panel), panel, exact_errors)

    def _fit_as(self, compose: Callable[[Self], LatentModel], panel: Panel, exact_errors: bool) -> LatentFit:
        graph = Neighbours.build(self.neighbours, panel.locations)
        aligned = replace(self, neighbours=graph)
        fit = compose(aligned)._fit_stacked(panel, exact_errors)
        return replace(fit, model=aligned, notes=(*graph.notes, *fit.notes))
