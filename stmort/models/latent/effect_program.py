"""The part of a latent model that is compiled for it: from parameters to effects and their derivatives."""

from collections.abc import Sequence
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from stmort.engine.cache import is_built_in
from stmort.engine.compilation import compiled
from stmort.engine.devices import uses_numpy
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


def _by_parameter(results: list[Any]) -> tuple[list[Any], Any]:
    """Each effect with its derivatives, a dict for each parameter; and whether each of those is not zero."""
    effects, rows = [effect for effect, _ in results], []
    for _, jacobian in results:
        count = len(jax.tree.leaves(jacobian)[0]) if jacobian else 0
        rows.append([jax.tree.map(itemgetter(row), jacobian) for row in range(count)])
    return [effects, rows], jax.tree.map(lambda change: change.any(), rows)


def _all_by_parameter(terms: tuple[Term, ...], *arrays: Any) -> tuple[list[Any], Any]:
    return _by_parameter(_all_effects(terms, *arrays))


_for_numpy = compiled(_all_effects, n_static=1, level=0)
_for_device = compiled(_all_by_parameter, n_static=1)


class EffectProgram:
    """The effects of `terms` over the years of `axes`, as a function of the parameters called `names`.

    The last `n_padded` years are computed and then dropped. A term's distribution over some years does not
    depend on how many follow, so that changes no result, and panels of many lengths share an executable.
    Off the CPU nothing is padded, and the effects stay on the device.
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
        program = _for_numpy if uses_numpy() else _for_device
        self._executable = program.prepare(self._terms, self._split(np.zeros(len(names))), *self._data)

    def _split(self, values: np.ndarray) -> list[np.ndarray]:
        return [values[positions] for positions in self._positions]

    def __call__(self, values: np.ndarray) -> Expansion:
        results = self._executable.result()(self._split(values), *self._data)
        (effects, rows), moves = _by_parameter(jax.tree.map(np.asarray, results)) if uses_numpy() else results
        moves, derivatives = jax.device_get(moves), [Changes() for _ in values]
        for term, positions, effect, *own in zip(
            self._terms, self._positions, effects, rows, moves, strict=True
        ):
            for position, changes, moving in zip(positions, *own, strict=False):
                for part, change in changes.items():
                    if part == "location" and any(moving[part]):
                        derivatives[position][term.name, part] = Symmetric(
                            change[0], effect.location.edges, change[1]
                        )
                    elif part != "location" and moving[part]:
                        derivatives[position][term.name, part] = change
        names = [term.name for term in self._terms]
        model = Expansion(values, dict(zip(names, effects, strict=True)), tuple(derivatives))
        return self._without_padding(model) if uses_numpy() else model

    def _without_padding(self, padded: Expansion) -> Expansion:
        model = padded.first_years(self._n_years)
        for name, effect in model.effects.items():
            if isinstance(effect, Projected):
                _drop_padded_columns(model, name, effect, self._n_padded)
        return jax.tree.map(np.ascontiguousarray, model)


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
