"""The part of a latent model that is compiled for it: from parameters to effects and their derivatives."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from stmort.engine.cache import is_built_in
from stmort.engine.compilation import compiled
from stmort.engine.latent.derivatives import Changes, Expansion
from stmort.engine.latent.effects import Effect, Projected
from stmort.engine.settings import extract_fixed, extract_parameters, insert_values
from stmort.terms.base import Axes, Term
from stmort_kernels.precisions import Symmetric

Jacobian = dict[str, Any]  # of an effect's arrays by name, with the term's parameters on the first axis


def _effect_and_jacobian(term: Term, values: Array, axes: Axes, constants: Any) -> tuple[Effect, Jacobian]:
    fixed, inputs = constants

    def evaluate(values: Array) -> tuple[Jacobian, Effect]:
        effect: Any = insert_values(term, [*values, *fixed]).effect(axes, inputs)
        if getattr(effect, "mean", None) is not None:
            effect = effect._replace(mean=jnp.array(effect.mean, ndmin=3))
        arrays = {
            part: (array.diagonal, array.values) if isinstance(array, Symmetric) else array
            for part, array in effect._asdict().items()
            if array is not None and not any(array is given for given in jax.tree.leaves(inputs))
        }
        return jax.tree.map(lambda array: jnp.asarray(array, dtype=float), arrays), effect

    if not len(values):
        return evaluate(values)[1], {}

    def along(unit: Any) -> tuple[Effect, Jacobian]:
        _, jacobian, effect = jax.jvp(evaluate, (values,), (unit,), has_aux=True)
        return effect, jacobian

    return jax.vmap(along, out_axes=(None, 0))(np.eye(len(values)))


def _all_effects(terms: tuple[Term, ...], values: list[Array], axes: Axes, constants: list[Any]) -> list[Any]:
    return [
        _effect_and_jacobian(term, own_values, axes, own_constants)
        for term, own_values, own_constants in zip(terms, values, constants, strict=True)
    ]


_program = compiled(_all_effects, n_static=1, level=0)


class EffectProgram:
    """The effects of `terms` over the years of `axes`, as a function of the parameters called `names`.

    The last `n_padded` years are computed and then dropped. A term's distribution over some years does not
    depend on how many follow, so that changes no result, and panels of many lengths share an executable.
    """

    def __init__(
        self, terms: Sequence[Term], names: Sequence[str], axes: Axes, inputs: dict[str, Any], n_padded: int
    ) -> None:
        bare_terms, constants = [], []
        self._positions = []
        for term in terms:
            bare, parameters = extract_parameters(term.without_data())
            # A user's term may branch on a fixed number, which it could not do on a traced one.
            bare, fixed = extract_fixed(bare, len(parameters)) if is_built_in(bare) else (bare, [])
            bare_terms.append(bare)
            constants.append((np.array(fixed, dtype=float), inputs[term.name]))
            self._positions.append(np.array([names.index(name) for name in parameters], dtype=int))
        self._terms = tuple(bare_terms)
        self._n_years, self._n_padded = len(axes.time) - n_padded, n_padded
        self._data = jax.device_put((axes, constants))
        self._executable = _program.prepare(self._terms, self._split(np.zeros(len(names))), *self._data)

    def _split(self, values: np.ndarray) -> list[np.ndarray]:
        return [values[positions] for positions in self._positions]

    def __call__(self, values: np.ndarray) -> Expansion:
        results = jax.tree.map(np.asarray, self._executable.result()(self._split(values), *self._data))
        effects: dict[str, Effect] = {}
        derivatives: list[Changes] = [{} for _ in values]
        for term, positions, (effect, jacobian) in zip(self._terms, self._positions, results, strict=True):
            effects[term.name] = effect
            for part, stack in jacobian.items():
                for row, position in enumerate(positions):
                    change = _row(effect, part, stack, row)
                    if change is not None:
                        derivatives[position][term.name, part] = change
        model = Expansion(values, effects, tuple(derivatives)).first_years(self._n_years)
        for name, effect in model.effects.items():
            if isinstance(effect, Projected):
                _drop_padded_columns(model, name, effect, self._n_padded)
        return jax.tree.map(np.ascontiguousarray, model)


def _row(effect: Any, part: str, stack: Any, row: int) -> Any:
    """The derivative of one array in one parameter, or None if it is zero."""
    if part == "location":
        diagonal, values = stack[0][row], stack[1][row]
        return Symmetric(diagonal, effect.location.edges, values) if diagonal.any() or values.any() else None
    return stack[row] if stack[row].any() else None


def _drop_padded_columns(model: Expansion, name: str, effect: Projected, n_padded: int) -> None:
    """A design may gain a column with each year, as a cohort's does. Those of dropped years are all zero."""
    if any((name, "design") in changes for changes in model.derivatives):
        return
    in_use = np.flatnonzero(effect.design.any(axis=(0, 1)))
    count = max(in_use.max(initial=0) + 1, len(effect.covariance) - n_padded)
    model.effects[name] = Projected(effect.design[..., :count], effect.covariance[:count, :count])
    for changes in model.derivatives:
        if (name, "covariance") in changes:
            changes[name, "covariance"] = changes[name, "covariance"][:count, :count]
