"""A model's effects gathered as the solvers take them, and gradients with respect to their arrays.

A parameter reaches the likelihood only through the arrays of a few effects. So the solvers differentiate by
rule as far as those arrays, which is the same work for every model, and the chain rule does the rest.
"""

import operator
from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

import jax
import numpy as np

from stmort.engine.algebra import batch_size, side_by_side
from stmort.engine.latent.effects import Effect, Field, Local, National, Projected, Separable
from stmort.engine.latent.roots import Root, spread
from stmort_kernels import kronecker, precisions
from stmort_kernels.backend import Array, namespace
from stmort_kernels.precisions import Symmetric

FIELD = ""  # the field's name among the national effects, of which it is one in a single location


class Prior(NamedTuple):
    """K = field + ones x (the sum of `national`) + `local` x ones.

    `year_changes` are the directions in which the parameters move the year covariances.
    """

    field: Field
    national: dict[str, National]
    local: Array | None
    year_changes: tuple[Array, ...] = ()

    @classmethod
    def of(cls, effects: Mapping[str, Effect], shape: tuple[int, ...]) -> "Prior":
        xp = namespace(*jax.tree.leaves(effects))
        field = next((effect for effect in effects.values() if isinstance(effect, Field)), None)
        if field is None:
            independent = Symmetric(xp.ones(shape[0]), np.zeros((0, 2), dtype=int), xp.zeros(0))
            field = Field(independent, xp.eye(shape[1]), xp.zeros((shape[2], shape[2])))
        national = {name: effect for name, effect in effects.items() if isinstance(effect, National)}
        local = [effect.covariance for effect in effects.values() if isinstance(effect, Local)]
        return cls(field, national, sum(local[1:], local[0]) if local else None)

    def in_one_location(self) -> dict[str, National]:
        """Every effect, where there is only one location."""
        location, age, year = self.field
        return {FIELD: Separable(age / location.diagonal[0], year), **self.national}


class Gradient(NamedTuple):
    """Of one number, in the arrays of a `Prior`. `location` is in the sparse precision's `entries`."""

    location: Array
    age: Array
    year: Array
    national: dict[str, National]
    local: Array | None

    @classmethod
    def in_one_location(cls, field: Field, in_effects: dict[str, National]) -> "Gradient":
        """From the gradient in each effect of `Prior.in_one_location`."""
        precision, (in_age, in_year, *_) = field.location.diagonal, in_effects[FIELD]
        in_national = {name: part for name, part in in_effects.items() if name != FIELD}
        in_location = -(in_age * field.age).sum() / precision**2
        return cls(in_location, in_age / precision[0], in_year, in_national, None)

    def plus(self, other: "Gradient") -> "Gradient":
        return jax.tree.map(operator.add, self, other)

    def along(self, name: str, effect: Effect, part: str, change: Any) -> Array:
        """The number's derivative, when the array `part` of the effect `name` moves by `change`."""
        if isinstance(effect, Field):
            gradient = getattr(self, part)
        else:
            gradient = self.local if isinstance(effect, Local) else getattr(self.national[name], part)
        return (gradient * (precisions.entries(change) if part == "location" else change)).sum()


def rotated(effect: National, age_basis: Array, year_basis: Array) -> National:
    """The effect after these matrices have acted on its ages and years. Gradients rotate likewise."""
    if isinstance(effect, Separable):
        return Separable(age_basis @ effect.age @ age_basis.T, year_basis @ effect.year @ year_basis.T)
    design = kronecker.along(year_basis, kronecker.along(age_basis, effect.design, 0), 1)
    return Projected(design, effect.covariance)


def national_matrix(national: Mapping[str, National]) -> Array:
    """The covariance of the effects' sum, dense in ages x years."""
    xp, parts = namespace(*jax.tree.leaves(national)), []
    if separable := [effect for effect in national.values() if isinstance(effect, Separable)]:
        ages, years = xp.stack([e.age for e in separable]), xp.stack([e.year for e in separable])
        size = ages.shape[1] * years.shape[1]
        parts.append(xp.tensordot(ages, years, (0, 0)).transpose(0, 2, 1, 3).reshape(size, size))
    parts += [effect.matrix() for effect in national.values() if isinstance(effect, Projected)]
    return sum(parts[1:], parts[0])


def projected_gradient(effect: Projected, product: Array) -> Projected:
    """Of trace(P K) for the effect's covariance K, from the stack (k, age, year) of P times its design."""
    xp = namespace(product)
    in_design = 2 * xp.tensordot(product, effect.covariance, (0, 0))
    return Projected(in_design, xp.tensordot(product, effect.design, 2))


def national_gradient(national: Mapping[str, National], in_matrix: Array) -> dict[str, National]:
    """The gradient in each effect's arrays, from the symmetric one in their `national_matrix`."""
    gradient: dict[str, National] = {}
    paired: Any = None  # pairs of ages by pairs of years
    for name, effect in national.items():
        if isinstance(effect, Projected):
            product = effect.design.reshape(len(in_matrix), -1).T @ in_matrix
            gradient[name] = projected_gradient(effect, product.reshape(-1, *effect.design.shape[:2]))
            continue
        age, year = effect.age, effect.year
        if paired is None:
            paired = in_matrix.reshape(2 * (len(age), len(year))).swapaxes(1, 2).reshape(age.size, year.size)
        in_age, in_year = paired @ year.ravel(), age.ravel() @ paired
        gradient[name] = Separable(in_age.reshape(age.shape), in_year.reshape(year.shape))
    return gradient


def national_form_gradient(
    national: Mapping[str, National], left: Array, right: Array
) -> dict[str, National]:
    """Of the sum of left^T K right over two stacks (k, age, year), for each effect's covariance K."""
    xp = namespace(left, right)
    gradient: dict[str, National] = {}
    for name, effect in national.items():
        if isinstance(effect, Separable):
            gradient[name] = Separable(*_in_age_and_year(effect, left, right))
        else:
            on_left, on_right = (xp.tensordot(stack, effect.design, 2) for stack in (left, right))
            in_design = xp.tensordot(left, on_right @ effect.covariance, (0, 0))
            in_design += xp.tensordot(right, on_left @ effect.covariance, (0, 0))
            gradient[name] = Projected(in_design, on_left.T @ on_right)
    return gradient


def _in_age_and_year(effect: Field | Separable, left: Array, right: Array) -> tuple[Array, Array]:
    return (
        kronecker.inner(left, kronecker.along(effect.year, right, -1), -2),
        kronecker.inner(left, kronecker.along(effect.age, right, -2), -1),
    )


def form_gradient(prior: Prior, location_root: Root, left: Array, right: Array) -> Gradient:
    """Of the sum of left^T K right over two stacks (k, location, age, year)."""
    xp, field = namespace(left, right), prior.field
    size = batch_size(left[0].size, xp)

    def of_batch(first: int) -> Gradient:
        pair = left[first : first + size], right[first : first + size]
        national = national_form_gradient(prior.national, *(x.sum(axis=1) for x in pair))
        local = None if prior.local is None else pair[0].sum(axis=(2, 3)).T @ pair[1].sum(axis=(2, 3))

        # The derivative of the inverse precision is -Q^-1 dQ Q^-1.
        spread_left, spread_right = (spread(location_root, x) for x in pair)
        ends = spread_left, kronecker.multiply([field.age, field.year], spread_right)
        rows = (x.swapaxes(0, 1).reshape(x.shape[1], -1) for x in ends)
        in_location = -precisions.product_in_entries(field.location, *rows)
        return Gradient(in_location, *_in_age_and_year(field, pair[0], spread_right), national, local)

    return reduce(Gradient.plus, side_by_side(of_batch, range(0, len(left), size), xp))
