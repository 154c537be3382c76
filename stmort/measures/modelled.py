"""What measures need of a model. `Fit`, which lies in the layer above, inherits from this."""

from abc import ABC, abstractmethod
from typing import Any, TypeVar

from stmort.errors import DataError
from stmort.measures.checks.data import warn_about
from stmort.measures.labelled.sums import Summable
from stmort.panel import Panel


class Fitted(ABC):
    """A model fitted to a panel."""

    model: Any
    panel: Panel

    @abstractmethod
    def forecast(self, to: int, *, draws: int | None = None, seed: int = 0) -> Summable:
        """Joint draws of every cell, from the first fitted year to the year `to`."""

    @abstractmethod
    def all_warnings(self) -> tuple[str, ...]:
        """Whatever in the data or the fit may make a result wrong."""


AnyFit = TypeVar("AnyFit", bound=Fitted)


def as_rates(source: object, draws: int, seed: int) -> Summable:
    """Labelled draws as they are, a fit's for its own years, or the replicates of a panel's counts."""
    if isinstance(source, Panel):
        warn_about(source)
        return Summable._observed(source, draws, seed)
    if isinstance(source, Fitted):
        return source.forecast(int(source.panel.years[-1]), draws=draws, seed=seed)
    if isinstance(source, Summable):
        return source
    raise DataError(f"Expected a panel, a fit, a forecast or a data frame, not {type(source).__name__}.")
