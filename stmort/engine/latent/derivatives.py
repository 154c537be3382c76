"""A model's effects at one value of its parameters, with their derivatives in each parameter."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import jax

from stmort.engine.latent.effects import Effect, Field, National, Projected, smallest_first_sum
from stmort.engine.latent.prior import Gradient, Prior
from stmort.engine.latent.roots import Root, spread
from stmort_kernels import kronecker, precisions
from stmort_kernels.backend import Array, namespace

Part = Any  # one of an effect's fields: an `Array`, or the `Symmetric` precision in space
Changes = dict[tuple[str, str], Part]
"""One parameter's derivative of each array that depends on it, under the effect's name and the array's."""


class Expansion(NamedTuple):
    """The effects to first order about the parameters `values`."""

    values: Array
    effects: dict[str, Effect]
    derivatives: tuple[Changes, ...]

    def only(self, names: Collection[str]) -> "Expansion":
        """Without the effects that are not named."""
        effects = {name: effect for name, effect in self.effects.items() if name in names}
        kept = ({key: changes[key] for key in changes if key[0] in names} for changes in self.derivatives)
        return Expansion(self.values, effects, tuple(kept))

    def map_parts(self, change: Callable[[str, Part], Part]) -> "Expansion":
        """With `change(part, array)` in place of each of the effects' arrays, and of their derivatives."""
        effects = {
            name: type(effect)(*map(change, effect._fields, effect)) for name, effect in self.effects.items()
        }
        derivatives = ({key: change(key[1], own[key]) for key in own} for own in self.derivatives)
        return Expansion(self.values, effects, tuple(derivatives))

    def first_years(self, count: int) -> "Expansion":
        """Over only the first `count` years."""

        def cut(part: str, array: Array) -> Array:
            if part == "year":
                return array[:count, :count]
            if part == "design":
                return array[:, :count]
            return array[:, :, :count] if part == "mean" and array is not None else array

        return self.map_parts(cut)

    def prior(self, shape: tuple[int, ...]) -> Prior:
        """The effects as the solvers take them, for a panel of this shape."""
        changes = (change for own in self.derivatives for (_, part), change in own.items() if part == "year")
        return Prior.of(self.effects, shape)._replace(year_changes=tuple(changes))

    def chain_rule(self, in_mean: Array, in_covariance: Gradient) -> Array:
        """The gradient in the parameters, from those in the mean of each cell and in the covariance."""
        xp = namespace(in_mean)
        totals = []
        for changes in self.derivatives:
            total = xp.zeros(())
            for (name, part), change in changes.items():
                if part == "mean":
                    total = total + (in_mean * change).sum()
                else:
                    total = total + in_covariance.along(name, self.effects[name], part, change)
            totals.append(total)
        return xp.array(totals, dtype=float)

    def predictor_changes(self, dual: Array, location_root: Root, share: float = 1.0) -> list[Array]:
        """How mean + share K dual moves with each parameter, at a fixed `dual`.

        Each change has length 1 on any axis along which it is constant.
        """
        xp, dual = namespace(dual, *jax.tree.leaves(self.effects)), share * dual[None]
        spread_dual, national_dual = spread(location_root, dual), dual.sum(axis=1, keepdims=True)

        def moved(effect: Effect, part: str, change: Part) -> Array:
            if part == "mean":
                return change[None]
            if isinstance(effect, Field):
                return _field_change(effect, part, change, spread_dual, location_root)
            if isinstance(effect, Projected) and part == "design":
                return _design_change(effect, change, national_dual)
            changed: Any = effect._replace(**{part: change})
            return changed.times(national_dual if isinstance(effect, National) else dual)

        return [
            smallest_first_sum(
                (moved(self.effects[name], part, change) for (name, part), change in changes.items()),
                xp.zeros((1, 1, 1, 1)),
            )[0]
            for changes in self.derivatives
        ]


def _field_change(field: Field, part: str, change: Part, spread_dual: Array, location_root: Root) -> Array:
    if part == "location":  # the derivative of the inverse precision is -Q^-1 dQ Q^-1
        spread_dual = -spread(location_root, precisions.multiply(change, spread_dual[0])[None])
    else:
        field = field._replace(**{part: change})
    return kronecker.multiply([field.age, field.year[:, : spread_dual.shape[-1]]], spread_dual)


def _design_change(effect: Projected, change: Array, dual: Array) -> Array:
    """(dZ C Z^T + Z C dZ^T) dual, as the product for the design [Z, dZ]."""
    xp, zero = namespace(change, dual), 0 * effect.covariance
    covariance = xp.block([[zero, effect.covariance], [effect.covariance, zero]])
    return Projected(xp.concatenate([effect.design, change], axis=2), covariance).times(dual)
