"""A structure over the age groups of women followed by those of men."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
from jax import Array

from stmort.engine.settings import Setting, resolve_setting
from stmort.errors import ModelError
from stmort.structures.base import Structure
from stmort.structures.correlations import Dense


@dataclass(frozen=True)
class BothSexes(Dense):
    """The same structure over age for each sex, with a correlation between the two.

        covariance = [[1 / s, r], [r, s]] (x) covariance of `base`

    Parameters
    ----------
    base
        The structure over one sex's ages. Its parameters keep the names that they would have alone.
    between_sexes
        r, the correlation of women and men at the same age.
    men
        s, men's standard deviation over women's.
    """

    base: Structure
    between_sexes: Setting = None
    men: Setting = 1.0

    def path_to(self, attribute: str, path: str) -> str:
        return path if attribute == "base" else super().path_to(attribute, path)

    def covariance(self, points: Array) -> Array:
        sexes = jnp.array([[1 / self.men, self.between_sexes], [self.between_sexes, self.men]])
        return jnp.kron(sexes, self.base.covariance(points[: len(points) // 2]))

    def resolve(self, labels: Sequence[Any]) -> Structure:
        if not (str(labels[0]).endswith("(female)") and str(labels[-1]).endswith("(male)")):
            raise ModelError(
                "These terms were composed for women and men together, and cannot be fitted to one sex. "
                "Compose the model again, for the panel that it is to be fitted to."
            )
        return replace(
            self,
            base=self.base.resolve(labels[: len(labels) // 2]),
            between_sexes=resolve_setting(
                self.between_sexes, "The correlation between the sexes", 0.8, -1.0, 1.0
            ),
            men=resolve_setting(self.men, "Men's standard deviation over women's", 1.0, 0.0),
        )
