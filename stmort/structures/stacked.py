"""Structures over a stacked age axis, which holds the age groups of each sex, or each group, in turn."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
from jax import Array

from stmort.engine.settings import Setting, resolve_setting
from stmort.errors import ModelError
from stmort.structures.base import Structure
from stmort.structures.correlations import Dense

COMPOSE_AGAIN = "Compose the model again, for the panel that it is to be fitted to."


@dataclass(frozen=True)
class Stacked(Dense):
    """The same structure over age for each of several populations, with a covariance between them.

        covariance = between (x) covariance of `base`

    Parameters
    ----------
    base
        The structure over one population's ages. Its parameters keep the names that they would have alone.
    """

    base: Structure

    @abstractmethod
    def between(self) -> Array:
        """The covariance of the populations at one age."""

    def path_to(self, attribute: str, path: str) -> str:
        return path if attribute == "base" else super().path_to(attribute, path)

    def covariance(self, points: Array) -> Array:
        between = self.between()
        return jnp.kron(between, self.base.covariance(points[: len(points) // len(between)]))


@dataclass(frozen=True)
class BothSexes(Stacked):
    """Women and then men.

        between = [[1 / s, r], [r, s]]

    Parameters
    ----------
    base
        The structure over one sex's ages.
    between_sexes
        r, the correlation of women and men at the same age.
    men
        s, men's standard deviation over women's.
    """

    between_sexes: Setting = None
    men: Setting = 1.0

    def between(self) -> Array:
        return jnp.array([[1 / self.men, self.between_sexes], [self.between_sexes, self.men]])

    def resolve(self, labels: Sequence[Any]) -> Structure:
        if not (str(labels[0]).endswith("(female)") and str(labels[-1]).endswith("(male)")):
            raise ModelError(
                "These terms were composed for women and men together, and cannot be fitted to one sex. "
                + COMPOSE_AGAIN
            )
        base = self.base.resolve(labels[: len(labels) // 2])
        between = resolve_setting(self.between_sexes, "The correlation between the sexes", 0.8, -1.0, 1.0)
        men = resolve_setting(self.men, "Men's standard deviation over women's", 1.0, 0.0)
        return replace(self, base=base, between_sexes=between, men=men)


@dataclass(frozen=True)
class Groups(Stacked):
    """Groups in no order, of which any two are as alike as any other two.

        between = (1 - r) I + r

    Parameters
    ----------
    base
        The structure over one group's ages.
    count
        The number of groups.
    between_groups
        r, the correlation of two groups at the same age, from 0 to below 1. Estimated unless given.
    """

    count: int
    between_groups: Setting = None

    def between(self) -> Array:
        return (1 - self.between_groups) * jnp.eye(self.count) + self.between_groups

    def resolve(self, labels: Sequence[Any]) -> Structure:
        ages = [str(label).partition(" (")[0] for label in labels]
        n_ages = len(set(ages))
        if ages != ages[:n_ages] * self.count:
            raise ModelError(f"These terms were composed for {self.count} groups together. {COMPOSE_AGAIN}")
        between = resolve_setting(self.between_groups, "The correlation between groups", 0.8, 0.0, 1.0)
        return replace(self, base=self.base.resolve(labels[:n_ages]), between_groups=between)
