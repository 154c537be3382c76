"""What measures need of a model. `Fit` and `Forecast`, which lie in the layer above, inherit from these."""

from abc import ABC, abstractmethod
from typing import Any, TypeVar

from stmort.engine.draws import Draws
from stmort.errors import DataError
from stmort.panel import Panel


class Drawn:
    """A fit's joint draws of log death rates."""

    fit: "Fitted"
    draws: Draws


class Fitted(ABC):
    """A model fitted to a panel of one sex."""

    model: Any
    panel: Panel

    @abstractmethod
    def forecast(self, to: int, *, draws: int | None = None, seed: int = 0) -> Drawn:
        """Joint draws of every cell, from the first fitted year to the year `to`."""

    @abstractmethod
    def all_warnings(self) -> tuple[str, ...]:
        """Whatever in the data or the fit may make a result wrong."""


AnyFit = TypeVar("AnyFit", bound=Fitted)


def as_forecast(source: object, draws: int, seed: int) -> Drawn:
    """A forecast as it is, or a fit's draws for its own years."""
    if isinstance(source, Fitted):
        return source.forecast(int(source.panel.years[-1]), draws=draws, seed=seed)
    if isinstance(source, Drawn):
        return source
    raise DataError(f"Expected a panel, a fit, a forecast or a data frame, not {type(source).__name__}.")
