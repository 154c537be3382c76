"""What every term can do."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jax import Array

from stmort.engine.latent.effects import Effect
from stmort.engine.settings import Setting, Specification, resolve_setting
from stmort.errors import ModelError
from stmort.panel import Panel
from stmort.structures.base import Structure
from stmort.terms.starting_values import StartingValues


class Axes(NamedTuple):
    """The points on each axis, as a term is given them.

    Parameters
    ----------
    locations
        0, 1, 2 and so on, in the panel's order.
    ages
        The age groups' midpoints.
    time
        Years from the middle of those fitted.
    """

    locations: Array
    ages: Array
    time: Array

    @classmethod
    def of(cls, panel: Panel, years: np.ndarray) -> "Axes":
        """The axes of `panel`, for `years` that may go on after its own."""
        points: Any = np.arange(float(len(panel.locations))), panel.ages.midpoints, years - panel.years.mean()
        return cls(*points)


@dataclass(frozen=True)
class Term(Specification, ABC):
    """One part of the log rates.

    A new term is a frozen dataclass that sets `default_name`, and defines `resolve` and `effect`.

    Parameters
    ----------
    name
        Labels the effect, and starts the names of its parameters.
    """

    name: str = field(default="", kw_only=True)
    default_name: ClassVar[str]

    def path_to(self, attribute: str, path: str) -> str:
        return f"{self.name}.{attribute}"

    @abstractmethod
    def resolve(self, initial: StartingValues) -> "Term":
        """This term for one panel.

        Parameters
        ----------
        initial
            The panel, and its crude summaries.

        Returns
        -------
        Term
            Checked against the panel, and with a `Parameter` for each setting to estimate.
        """

    def inputs(self, initial: StartingValues, years: np.ndarray) -> Any:
        """The arrays that `effect` needs beyond the axes.

        Parameters
        ----------
        initial
            The panel, and its crude summaries.
        years
            The fitted years, and perhaps later ones.

        Returns
        -------
        object
            An array or a tuple of arrays. By default None.
        """
        return None

    @abstractmethod
    def effect(self, axes: Axes, inputs: Any) -> Effect:
        """What this term adds to the log rates. JAX traces it, with a value in place of each parameter.

        Parameters
        ----------
        axes
            The locations, ages and times.
        inputs
            The result of the method `inputs`.

        Returns
        -------
        Effect
            A fixed mean, or the covariance of a Gaussian effect.
        """

    def without_data(self) -> "Term":
        """This term less whatever `inputs` carries, so that new data need no new compilation."""
        return self

    def likeness(self) -> Hashable:
        """Equal for two terms that the data could not tell apart."""
        return type(self), *(_kind(value) for value in vars(self).values() if isinstance(value, Structure))

    def _sd(self, setting: Setting, start: float) -> Setting:
        return resolve_setting(setting, f"{type(self).__name__}'s sd", start, 0.0)

    def _along(self, structure: Any, labels: Any) -> Structure:
        if not isinstance(structure, Structure):
            raise ModelError(f"{type(self).__name__} takes structures, such as AR1(), and got {structure!r}.")
        return structure.resolve(labels)


def _kind(structure: Structure) -> Hashable:
    """A structure's form and fixed settings. Two that differ only in what is estimated can swap places."""
    parts = vars(structure).values()
    return type(structure), *(
        _kind(p) if isinstance(p, Structure) else p for p in parts if isinstance(p, Structure | float)
    )
