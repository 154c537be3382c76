"""Fitting Hannerz's regression: every model in one batch, with no hazard ever negative.

A group's parameters are the standard's plus its departures, one for each term. The law is valid while a1 and
a3 are positive, alpha is a share, and a2 is large enough. A logarithmic barrier keeps each search inside that
region, and is lowered until it no longer matters, so an optimum on the edge is found like any other.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from stmort.engine.compilation import compiled
from stmort.engine.optimise_batch import minimise_batch
from stmort.engine.status import GAP, covariance_root
from stmort.models.curves.scoring import Deviance, rates_and_slopes
from stmort.models.laws.law import Law
from stmort.models.laws.quadrature import GroupRates
from stmort.models.relational.terms import COMMON, SEPARATE, TERMS, nested
from stmort_kernels.laws.cumulative import hannerz_least_a2

BARRIERS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)
ON_THE_EDGE = 0.2  # a margin that shrinks by this factor as the barrier falls tenfold is being pressed on
LIMITS = ("adult", "infant", "old_age", "hump", "hump")  # the term that each margin bounds
BATCH_CELLS = 2**22  # Hessian entries held at once


def placement(law: Law) -> np.ndarray:
    """The matrix (term, parameter) that adds departures to the law's parameters."""
    return np.array([[name == own for name in law.parameter_names] for own in TERMS.values()], dtype=float)


def _ties(modes: np.ndarray, groups: int) -> np.ndarray:
    """For each model and term, the matrix (group, group) from the unknowns to the departures."""
    own = np.eye(groups)
    return (modes == SEPARATE)[..., None, None] * own + (modes == COMMON)[..., None, None] * own[:1]


def _margins(law: Law, values: Array) -> Array:
    """What must stay positive."""
    p = dict(zip(law.parameter_names, values, strict=True))
    youngest = jnp.minimum(p["a1"], p.get("a5", p["a1"]))
    shares = [p["alpha"], 1 - p["alpha"]] if "alpha" in p else []
    return jnp.stack(
        [p["a2"] - hannerz_least_a2(a1=youngest, a3=p["a3"], c=p["c"]), p["a1"], p["a3"], *shares]
    )


_margins_of = compiled(_margins, n_static=1)


def is_valid(law: Law, values: np.ndarray) -> bool:
    return bool(np.all(np.asarray(_margins_of(law, values)) > 0))


class _Groups(NamedTuple):
    """By group: half the deviance of each year, its derivatives in the departures, and the margins."""

    loss: Array
    gradient: Array
    information: Array
    margins: Array
    margin_slopes: Array


@dataclass(frozen=True)
class DepartureLoss:
    """Half the deviance of all groups, whose data are (group, year, age), plus the barrier."""

    rates: GroupRates
    deviance: Deviance

    def groups(self, departures: Array, standard: Array, *data: Array) -> _Groups:
        law, place = self.rates.law, placement(self.rates.law)

        def one(own: Array, deaths: Array, exposure: Array, *ranges: Array) -> _Groups:
            values = standard + own @ place
            rate, slopes = rates_and_slopes(self.rates, values, deaths.shape[1])
            cells = self.deviance(jnp.broadcast_to(rate, deaths.shape), deaths, exposure, *ranges)
            slopes = jnp.where((exposure > 0).any(axis=0)[None], place @ slopes, 0.0)
            information = (slopes * cells.weight.sum(axis=0)[None]) @ slopes.T
            unit = _margins(law, standard)
            margins, tilt = _margins(law, values), jax.jacfwd(_margins, 1)(law, values) @ place.T
            gradient = slopes @ cells.slope.sum(axis=0)
            return _Groups(
                cells.loss.sum(axis=1), gradient, information, margins / unit, tilt / unit[:, None]
            )

        return jax.vmap(one)(departures.T, *data)

    def __call__(self, x: Array, ties: Array, barrier: Array, *shared: Array) -> tuple[Array, Array, Array]:
        found = self.groups(jnp.einsum("tgh,th->tg", ties, x.reshape(ties.shape[:2])), *shared)
        margins, tilt = found.margins, found.margin_slopes
        loss = found.loss.sum() + barrier * jnp.sum(margins - 1 - jnp.log(margins))
        gradient = found.gradient + barrier * jnp.einsum("gm,gmt->gt", 1 - 1 / margins, tilt)
        curvature = found.information + barrier * jnp.einsum("gm,gmt,gmu->gtu", margins**-2, tilt, tilt)
        curvature = jnp.einsum("tgh,gtu,ugi->thui", ties, curvature, ties).reshape(len(x), len(x))
        return loss, jnp.einsum("tgh,gt->th", ties, gradient).ravel(), curvature


def _each_model(loss: DepartureLoss, departures: Array, *shared: Array) -> _Groups:
    return jax.lax.map(lambda own: loss.groups(own, *shared), departures)


_evaluate = compiled(_each_model, n_static=1)


@dataclass(frozen=True, eq=False)
class Departures:
    """Fitted models: `values` are (model, term, group), and `deviance` is (model, group, year)."""

    values: np.ndarray
    deviance: np.ndarray
    converged: np.ndarray
    information: np.ndarray
    """(model, group, term, term), of the likelihood alone."""
    at_bound: np.ndarray
    """(model, term): whether the term presses on the edge in any group."""

    def root(self, model: int, modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A root (group, term, term) of each group's covariance, and the unidentified terms (group, term)."""
        ties = _ties(modes, self.values.shape[2])
        size = ties.shape[0] * ties.shape[1]
        information = np.einsum("tgh,gtu,ugi->thui", ties, self.information[model], ties, optimize=True)
        root, flat = covariance_root(information.reshape(size, size), ~ties.any(axis=1).ravel())
        spread = np.einsum("tgh,thr->gtr", ties, root.reshape(*ties.shape[:2], size))
        flat = np.einsum("tgh,th->gt", ties, flat.reshape(ties.shape[:2])) > 0
        return np.linalg.qr(spread.swapaxes(1, 2)).R.swapaxes(1, 2), flat


def fit_departures(
    loss: DepartureLoss, modes: np.ndarray, standard: np.ndarray, *data: np.ndarray
) -> Departures:
    """Fit the models `modes` (model, term), from the standard."""
    groups = len(data[0])

    def lower(starts: np.ndarray, chosen: np.ndarray, barriers: tuple[float, ...]) -> tuple[np.ndarray, ...]:
        """The departures at the last two barriers, the loss, and whether the search converged."""
        ties, path = _ties(modes[chosen], groups), [starts]
        for barrier in barriers:
            x, weights = path[-1].reshape(len(chosen), -1), np.full(len(chosen), barrier)
            found = minimise_batch(
                loss, x, ties, weights, shared=(standard, *data), derivatives=True, tolerance=barrier / 100
            )
            path.append(np.einsum("ntgh,nth->ntg", ties, found.x.reshape(starts.shape)))
        return path[-1], path[-2], found.value, found.gap < GAP

    def in_batches(starts: np.ndarray, chosen: np.ndarray, barriers: tuple[float, ...]) -> list[np.ndarray]:
        n_batches = min(len(chosen), 1 + len(chosen) * starts[0].size ** 2 // BATCH_CELLS)
        batches = zip(np.array_split(starts, n_batches), np.array_split(chosen, n_batches), strict=True)
        found = [lower(*batch, barriers) for batch in batches]
        return [np.concatenate(parts) for parts in zip(*found, strict=True)]

    results = in_batches(np.zeros((*modes.shape, groups)), np.arange(len(modes)), BARRIERS)
    values, before, losses, converged = results
    # A model that ends worse than one nested in it has met a poorer optimum, and starts again from there.
    best = np.where(nested(modes[None], modes[:, None]), losses, np.inf).argmin(axis=1)
    if (stuck := np.flatnonzero(losses > losses[best] + GAP / 10)).size:
        for whole, part in zip(results, in_batches(values[best[stuck]], stuck, BARRIERS[-2:]), strict=True):
            whole[stuck] = part

    found, earlier = (jax.device_get(_evaluate(loss, at, standard, *data)) for at in (values, before))
    at_bound = _at_bound_by_barrier(found.margins, earlier.margins)
    return Departures(values, np.maximum(2 * found.loss, 0), converged, found.information, at_bound)


def _at_bound_by_barrier(margins: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """The terms (model, term) whose margin (model, group, margin) fell with the barrier, in any group.

    The edge is one of several parameters together, so there is no working scale on which to level off.
    """
    pressed = (margins < ON_THE_EDGE * earlier).any(axis=1)
    return pressed @ np.equal.outer(LIMITS[: pressed.shape[1]], list(TERMS))
