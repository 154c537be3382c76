"""`laplace`: a marginal likelihood from a joint one."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from stmort.engine.devices import on_device
from stmort.engine.joint import checks
from stmort.engine.joint.arrowhead import Pattern
from stmort.engine.joint.density import Density
from stmort.engine.joint.groups import LARGEST, find_pattern
from stmort.engine.joint.layout import Bounds, Held, Layout
from stmort.engine.joint.limits import Box
from stmort.engine.joint.marginal import Marginal
from stmort.engine.joint.result import LaplaceFit
from stmort.engine.joint.search import find_optimum
from stmort.engine.joint.surface import Surface
from stmort.engine.memory import require_memory
from stmort.errors import ModelError

log = logging.getLogger("stmort")

Values = Mapping[str, ArrayLike]
SOLVERS = ("auto", "dense", "block-diagonal")
SMALL = 24  # random effects that are not worth searching for groups


def laplace(
    joint_nll: Callable[..., Any],
    start: Values,
    random: str | Iterable[str] = (),
    *,
    data: Any = None,
    fixed: Held = (),
    tied: Iterable[str | Sequence[str]] = (),
    bounds: Bounds | None = None,
    solver: str = "auto",
    device: str | None = None,
) -> "LaplaceModel":
    """Integrate the `random` parameters out of a joint negative log-likelihood, by Laplace's method.

    Options name whole arrays (`"beta"`) or parts of them (`"beta[0]"`, `"u[1:,0]"`).

    joint_nll: a JAX function of a dict shaped like `start`, and of `data` too if that is given.
    start: each parameter's starting value, a number or an array.
    random: the random effects. Naming the regression coefficients too gives REML.
    data: arrays or data frames, in any nesting of dicts and tuples. Only `check` needs them passed this way.
    fixed: names to hold at their start, or a dict of the values to hold them at.
    tied: lists of names; all the entries in one list share a value.
    bounds: a pair (lower, upper) by name, with None for no bound. An estimate may lie on its bound.
    solver: `dense`, `block-diagonal` for independent groups, or `auto` to choose from the Hessian.
    device: `cpu`, `gpu` or `gpu:N`; JAX's default if None.
    """
    if solver not in SOLVERS:
        raise ModelError(f"Unknown solver {solver!r}: choose from {', '.join(SOLVERS)}.")
    layout = Layout.build(start, random, fixed, tied, bounds)
    with on_device(device):
        if solver == "dense":
            _require_room(Pattern.dense(layout.n_random), layout, solver)
        density = Density(joint_nll, layout, data)
        box = Box(layout.fixed_start, layout.lower, layout.upper)
        point = np.concatenate([box.inside(box.start), layout.random_start])
        checks.warn_of_bad_indices(density)
        checks.require_finite(density, point)
        nearby = checks.nearby_points(density, point)
        checks.require_used(density, [point, *nearby])
        pattern = _choose_pattern(density, nearby, solver)
        _require_room(pattern, layout, solver)
        return LaplaceModel(Marginal(density, pattern), box, device)


def _choose_pattern(density: Density, points: list[np.ndarray], solver: str) -> Pattern:
    layout = density.layout
    if solver == "dense" or (solver == "auto" and layout.n_random <= SMALL):
        return Pattern.dense(layout.n_random)

    def product(vector: np.ndarray) -> np.ndarray:
        direction = np.concatenate([np.zeros(layout.n_fixed), vector])
        # Unequal weights, so that an entry that changes sign between the points does not cancel.
        total = sum(np.exp(i) * density.expand(point, direction)[2] for i, point in enumerate(points))
        return np.asarray(total)[layout.n_fixed :]

    pattern = find_pattern(product, layout.n_random, layout.random_arrays.values())
    if solver not in ("auto", pattern.solver):
        raise ModelError(
            f"The random effects ({', '.join(layout.random_arrays)}) do not fall into independent groups of "
            f"up to {LARGEST}, as the block-diagonal solver needs. Use solver='dense'."
        )
    return pattern


def _require_room(pattern: Pattern, layout: Layout, solver: str) -> None:
    advice = (
        "Leave out `solver`, so that independent groups can go to the block-diagonal solver."
        if solver == "dense"
        else f"The block-diagonal solver suits independent groups of up to {LARGEST} effects, with the few "
        "effects that they share in arrays of their own."
    )
    names = ", ".join(layout.random_arrays)
    require_memory(
        pattern.bytes_needed,
        f"the {pattern.solver} solver for {pattern.size:,} random effects ({names})",
        f"{advice} For a field over locations, ages and years, use stmort.LatentModel.",
    )


class LaplaceModel:
    """A marginal likelihood, made by `laplace`. Call `fit`, or use its JAX functions directly.

    Those take the fixed effects as a vector in the order of `labels`, or as a dict in which arrays left out
    keep their start. `guess`, an earlier `mode`, warm-starts the inner search. They give NaN if that fails.
    """

    def __init__(self, marginal: Marginal, box: Box, device: str | None) -> None:
        self._marginal, self._layout, self._box, self._device = marginal, marginal.layout, box, device
        surface = Surface(marginal, self._layout.random_start)
        (value, gradient, _), inner = surface.solve(box.inside(box.start))
        checks.require_mode(marginal, value, gradient, inner)
        self._first_mode = np.asarray(inner.mode)

    @property
    def labels(self) -> list[str]:
        """The names of the free fixed effects, such as `beta[0]`."""
        return self._layout.labels

    @property
    def start(self) -> np.ndarray:
        """The free fixed effects' starting values."""
        return self._layout.fixed_start

    @property
    def solver(self) -> str:
        return self._marginal.pattern.solver

    def _vector(self, parameters: Values | ArrayLike) -> Array:
        if isinstance(parameters, Mapping):
            return self._layout.pack(parameters)[0]
        x = jnp.asarray(parameters, float)
        if x.shape != (self._layout.n_fixed,):
            raise ModelError(f"Expected one value for each of {', '.join(self.labels)}, not shape {x.shape}.")
        return x

    def _guess(self, guess: Values | None) -> ArrayLike:
        if not isinstance(guess, Mapping | None):
            raise ModelError("`guess` must be a dict of random effects, such as `mode` returns.")
        return self._first_mode if guess is None else self._layout.pack(guess)[1]

    def objective(self, parameters: Values | ArrayLike, *, guess: Values | None = None) -> Array:
        """The marginal negative log-likelihood."""
        with on_device(self._device):
            return self._marginal.value(self._vector(parameters), self._guess(guess))[0]

    def gradient(self, parameters: Values | ArrayLike, *, guess: Values | None = None) -> Any:
        """The gradient of `objective`, in the form of `parameters`."""
        with on_device(self._device):
            if not isinstance(parameters, Mapping):
                return self._marginal.gradient(self._vector(parameters), self._guess(guess))
            arrays = {name: jnp.asarray(value, float) for name, value in parameters.items()}
            x, by_name = jax.vjp(self._vector, arrays)
            return by_name(self._marginal.gradient(x, self._guess(guess)))[0]

    def mode(self, parameters: Values | ArrayLike, *, guess: Values | None = None) -> dict[str, Array]:
        """The random effects that minimise `joint_nll` at these fixed effects."""
        with on_device(self._device):
            x = self._vector(parameters)
            value, inner = self._marginal.value(x, self._guess(guess))
            named = self._layout.unpack(x, inner.mode * jnp.where(jnp.isfinite(value), 1.0, jnp.nan))
        return {name: named[name] for name in self._layout.random_arrays}

    def fit(self) -> LaplaceFit:
        """Maximise the marginal likelihood. A fit that fails says why in its `status`, and in the log."""
        with on_device(self._device) as device_name:
            surface = Surface(self._marginal, self._first_mode)
            optimum = find_optimum(surface, self._box, self.labels)
            status = optimum.status
            if not status.converged and surface.lost_pattern:
                status = replace(status, failed_step="inner", detail=checks.LOST_PATTERN)
            elif not (status.converged or status.flat) and surface.inner_failures:
                detail = f"The random effects had no mode at {surface.inner_failures} of the points tried."
                status = replace(status, detail=f"{status.detail} {detail}".strip())
            if not status.converged:
                log.warning("%s", status)
            return LaplaceFit(surface, self._box, replace(optimum, status=status), self._device, device_name)

    def __repr__(self) -> str:
        pattern = self._marginal.pattern
        groups, width = pattern.members.shape
        shape = f": {groups:,} groups of up to {width}, {len(pattern.shared)} shared" if groups else ""
        return (
            f"<LaplaceModel: {self._layout.n_fixed} fixed and {pattern.size:,} random effects; "
            f"{self.solver} solver{shape}>"
        )
