"""Priors for disease mapping: the intrinsic conditional autoregression, and BYM2.

An intrinsic field must sum to zero over each connected part of its map. Subtracting its mean, or penalising
its sum, would link every area with every other. So it is written in *contrasts*: one for each edge of a
spanning tree, which adds to the area at one end what it takes from the other. The sum is then exactly zero,
and the Hessian stays sparse.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from scipy import sparse
from scipy.sparse import csgraph

from stmort.densities.fields import symmetric_matrix
from stmort.engine.cache import keeping_programs
from stmort.engine.joint.factorisation.schedule import Schedule
from stmort.engine.joint.matrices import multiply
from stmort.engine.joint.tracing import outermost
from stmort.errors import ModelError
from stmort.geography import Neighbours
from stmort_kernels.cholesky import SparseCholesky


def _differences(first: np.ndarray, second: np.ndarray, size: int) -> sparse.csr_array:
    """The matrix that gives x[first] - x[second]."""
    identity = sparse.eye_array(size, format="csr")
    return identity[first] - identity[second]


def _scales(laplacian: sparse.csr_array, part: np.ndarray, roots: np.ndarray) -> tuple[np.ndarray, float]:
    """Each part's geometric mean variance when it sums to zero, and the log-determinant with its root pinned.

    Adding 1 to the root's diagonal makes the precision proper and leaves differences as they were, so the
    constrained covariance is its inverse, centred.
    """
    size, counts = len(part), np.bincount(part)
    pinned = sparse.csr_array(laplacian + sparse.diags_array(np.isin(np.arange(size), roots).astype(float)))
    cholesky = Schedule.build(pinned).algebra()
    below = pinned[tuple(np.asarray(cholesky.edges))] if cholesky.edges.size else np.zeros(0)

    @outermost
    def moments(cholesky: SparseCholesky, values: Array) -> tuple[Array, Array, Array]:
        factor = cholesky.factorise(values)
        return cholesky.inverse(factor)[:size], cholesky.solve(factor, jnp.ones(size)), factor.pivots

    values = np.concatenate([pinned.diagonal(), below])
    with keeping_programs():
        diagonal, sums, pivots = map(np.asarray, moments(cholesky, values))
    variances = diagonal - 2 * sums / counts[part] + (np.bincount(part, sums) / counts**2)[part]
    log_variances = np.log(np.where(counts[part] > 1, variances, 1.0))
    return np.exp(np.bincount(part, log_variances) / counts), 2 * float(np.log(pivots).sum())


class ICAR:
    """The intrinsic conditional autoregression, scaled, and summing to zero over each part of the map.

        -log p(x) = sum over neighbours i, j of scale (x[i] - x[j])^2 / 2 + constant

    Each connected part has its own `scale`, which makes the geometric mean of its areas' variances 1. An
    island is standard normal. The random effects are not x itself but `size` contrasts z, from which
    `effect` makes x.

    Parameters
    ----------
    neighbours
        A `stmort.Neighbours`, or a symmetric matrix of non-negative weights, such as an adjacency matrix.
        The areas are in its order.

    Attributes
    ----------
    size : int
        The number of random effects: that of the areas, less one for each part that is not an island.

    Examples
    --------
    >>> icar = ICAR(stmort.Neighbours.build("us-states", ["Idaho", "Oregon", "Washington", "Hawaii"]))
    >>> start = {"log_sd": 0.0, "z": np.zeros(icar.size)}
    >>> log_risk = lambda p: icar.effect(p["z"], jnp.exp(p["log_sd"]))  # and add icar.nll(p["z"])
    """

    def __init__(self, neighbours: Any) -> None:
        given = neighbours.to_scipy() if isinstance(neighbours, Neighbours) else neighbours
        weights = symmetric_matrix(given, "Unless it is a stmort.Neighbours, the graph")
        if weights.diagonal().any() or (weights.data < 0).any():
            raise ModelError(
                "The graph must be an adjacency matrix: no negative weight, and a zero diagonal."
            )
        n_areas, part = weights.shape[0], csgraph.connected_components(weights, directed=False)[1]
        _, roots, counts = np.unique(part, return_index=True, return_counts=True)
        scales, log_determinant = _scales(csgraph.laplacian(weights), part, roots)

        parents = csgraph.dijkstra(weights, indices=roots, return_predecessors=True, min_only=True)[1]
        children, islands = (
            np.flatnonzero(parents >= 0),
            sparse.eye_array(n_areas, format="csr")[roots[counts == 1]],
        )
        self._contrasts = sparse.vstack([_differences(children, parents[children], n_areas), islands]).T
        pairs = sparse.triu(weights, format="coo")
        steps = sparse.diags_array(np.sqrt(pairs.data * scales[part[pairs.row]])) @ _differences(
            pairs.row, pairs.col, n_areas
        )
        self._whitening = sparse.vstack([steps, islands]) @ self._contrasts
        # By the matrix-tree theorem, a part's contrasts have n^2 times the determinant with its root pinned.
        self._log_determinant = log_determinant + np.sum(2 * np.log(counts) + (counts - 1) * np.log(scales))
        self.size: int = self._contrasts.shape[1]

    def effect(self, z: ArrayLike, sd: ArrayLike = 1.0) -> Array:
        """The field over the areas.

        Parameters
        ----------
        z
            The `size` random effects. A second axis holds independent copies.
        sd
            A typical area's standard deviation.

        Returns
        -------
        jax.Array
            A value for each area, along the first axis.
        """
        return jnp.asarray(sd, dtype=float) * multiply(self._contrasts, _checked(z, self))

    def nll(self, z: ArrayLike) -> Array:
        """The negative log-density of the random effects.

        Parameters
        ----------
        z
            The `size` random effects. A second axis holds independent copies.

        Returns
        -------
        jax.Array
            One number.
        """
        z = _checked(z, self)
        volume = z.size * math.log(2 * math.pi) - z[0].size * float(self._log_determinant)
        return (jnp.sum(multiply(self._whitening, z) ** 2) + volume) / 2


class BYM2:
    """The Besag-York-Mollie model in its scaled form: independent and spatial effects that share a variance.

        x = sd (sqrt(1 - share) v + sqrt(share) u),   v standard normal, and u a scaled `ICAR`

    The random effects z are v and then the contrasts of u. `effect` makes x from them.

    Parameters
    ----------
    neighbours
        A `stmort.Neighbours`, or a symmetric adjacency matrix. The areas are in its order.

    Attributes
    ----------
    size : int
        The number of random effects, which is about twice that of the areas.

    Examples
    --------
    >>> bym2 = BYM2(stmort.Neighbours.build("us-states", ["Idaho", "Oregon", "Washington", "Hawaii"]))
    >>> start = {"sd": 0.2, "share": 0.5, "z": np.zeros(bym2.size)}
    >>> log_risk = lambda p: bym2.effect(p["z"], p["sd"], p["share"])  # and add bym2.nll(p["z"])
    """

    def __init__(self, neighbours: Any) -> None:
        self._spatial = ICAR(neighbours)
        self._n_areas = self._spatial._contrasts.shape[0]
        self.size: int = self._n_areas + self._spatial.size

    def effect(self, z: ArrayLike, sd: ArrayLike, share: ArrayLike) -> Array:
        """The field over the areas.

        Parameters
        ----------
        z
            The `size` random effects. A second axis holds independent copies.
        sd
            A typical area's standard deviation.
        share
            The part of the variance that is spatial, from 0 to 1.

        Returns
        -------
        jax.Array
            A value for each area, along the first axis.
        """
        z, sd, share = _checked(z, self), jnp.asarray(sd, dtype=float), jnp.asarray(share, dtype=float)
        spatial = self._spatial.effect(z[self._n_areas :], sd * jnp.sqrt(share))
        return sd * jnp.sqrt(1 - share) * z[: self._n_areas] + spatial

    def nll(self, z: ArrayLike) -> Array:
        """The negative log-density of the random effects.

        Parameters
        ----------
        z
            The `size` random effects. A second axis holds independent copies.

        Returns
        -------
        jax.Array
            One number.
        """
        independent, contrasts = jnp.split(_checked(z, self), [self._n_areas])
        return jnp.sum(independent**2 + math.log(2 * math.pi)) / 2 + self._spatial.nll(contrasts)


def _checked(z: ArrayLike, prior: ICAR | BYM2) -> Array:
    z = jnp.asarray(z, dtype=float)
    if z.ndim not in (1, 2) or len(z) != prior.size:
        raise ModelError(
            f"This {type(prior).__name__} has {prior.size} random effects, not shape {z.shape}. Start them "
            "at np.zeros(prior.size); `effect` turns them into a value for each area."
        )
    return z
