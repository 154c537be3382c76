"""Five joint likelihoods on simulated data, each the twin of a TMB template in the folder `laplace`."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import multivariate_normal, norm
from scipy import signal, sparse, spatial
from scipy.sparse.linalg import factorized

from stmort.densities import SPDE, poisson_logpmf
from stmort.structures import AR1, Kronecker


class Problem(NamedTuple):
    """`define()` does the work of a user's script, and gives `joint_nll`. The random effects are `u`.

    `simulate(rng)` draws new observations `y`, from new random effects and the true fixed effects.
    """

    define: Callable[[], Callable[..., Any]]
    start: dict[str, Any]
    data: dict[str, Any]
    simulate: Callable[[np.random.Generator], np.ndarray]


def state_space(length: int = 10_000) -> Problem:
    def simulate(rng):
        u = [3.0]
        for shock in rng.normal(0, 0.2, length - 1).tolist():
            u.append(u[-1] + 0.2 * (1 - math.exp(1.5 * (u[-1] - 5))) + shock)
        return u + rng.normal(0, 0.2, length)

    def joint_nll(p, data):
        before, after = p["u"][:-1], p["u"][1:]
        crowding = jnp.exp(jnp.exp(p["log_shape"]) * (before - p["log_capacity"]))
        expected = before + jnp.exp(p["log_rate"]) * (1 - crowding)
        process = norm.logpdf(after, expected, jnp.exp(p["log_process_sd"])).sum()
        return -process - norm.logpdf(data["y"], p["u"], jnp.exp(p["log_error_sd"])).sum()

    y = simulate(np.random.default_rng(1))
    fixed = {
        "log_rate": -1.0,
        "log_shape": 0.0,
        "log_capacity": 4.5,
        "log_process_sd": -1.0,
        "log_error_sd": -1.0,
    }
    return Problem(lambda: joint_nll, fixed | {"u": np.full(length, 5.0)}, {"y": y}, simulate)


def volatility(length: int = 2_000) -> Problem:
    def simulate(rng):
        u = signal.lfilter([0.25], [1, -0.95], rng.standard_normal((length, 3)), axis=0)
        return np.exp((u - 1) / 2) * rng.multivariate_normal(np.zeros(3), 0.5 + np.eye(3) / 2, length)

    def joint_nll(p, data):
        u, phi, sd = p["u"], jnp.tanh(p["persistence"]), jnp.exp(p["log_sd"])
        first = norm.logpdf(u[0], 0.0, sd / jnp.sqrt(1 - phi**2)).sum()
        later = norm.logpdf(u[1:], phi[None] * u[:-1], sd[None]).sum()
        root = jnp.eye(3).at[np.tril_indices(3, -1)].set(p["angles"])
        root /= jnp.linalg.norm(root, axis=1, keepdims=True)
        log_scale = (p["level"][None] + u) / 2
        returns = multivariate_normal.logpdf(data["y"] * jnp.exp(-log_scale), jnp.zeros(3), root @ root.T)
        return log_scale.sum() - first - later - returns.sum()

    y = simulate(np.random.default_rng(2))
    fixed = {"level": np.zeros(3), "persistence": np.ones(3), "log_sd": -np.ones(3), "angles": np.zeros(3)}
    return Problem(lambda: joint_nll, fixed | {"u": np.zeros((length, 3))}, {"y": y}, simulate)


def finite_elements(mesh: spatial.Delaunay) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The lumped mass matrix and the stiffness matrix of a triangulation."""
    corners = mesh.points[mesh.simplices]
    sides = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)  # each opposite its corner
    areas = np.abs(np.linalg.det(sides[:, :2])) / 2
    mass = np.bincount(mesh.simplices.ravel(), np.repeat(areas / 3, 3))
    rows, columns = np.broadcast_arrays(mesh.simplices[:, :, None], mesh.simplices[:, None, :])
    stiffness = sides @ sides.mT / (4 * areas[:, None, None])
    return sparse.diags_array(mass).tocsr(), sparse.csr_array(
        (stiffness.ravel(), (rows.ravel(), columns.ravel()))
    )


def spde(side: int = 50) -> Problem:
    rng, n_sites = np.random.default_rng(3), 2 * side**2
    nodes = np.indices((side, side)).reshape(2, -1).T.astype(float)
    inside = ((nodes > 0) & (nodes < side - 1)).all(axis=1, keepdims=True)
    mesh = spatial.Delaunay(nodes + inside * rng.uniform(-0.3, 0.3, nodes.shape))
    c, g1 = finite_elements(mesh)
    sites = rng.uniform(0, side - 1, (n_sites, 2))
    triangle = mesh.find_simplex(sites)
    shares = np.einsum("sij,sj->si", mesh.transform[triangle, :2], sites - mesh.transform[triangle, 2])
    shares = np.column_stack([shares, 1 - shares.sum(axis=1)]).ravel()
    places = np.repeat(np.arange(n_sites), 3), mesh.simplices[triangle].ravel()
    projection = sparse.csr_array((shares, places), shape=(n_sites, side**2))
    solve, x = factorized((0.3**2 * c + g1).tocsc()), rng.standard_normal(n_sites)
    g2 = g1 @ sparse.diags_array(1 / c.diagonal()) @ g1

    def simulate(rng):
        u = solve(np.sqrt(c.diagonal()) * rng.standard_normal(side**2)) / 1.5
        return rng.poisson(np.exp(1 + 0.3 * x + projection @ u)).astype(float)

    def define():
        field = SPDE(c, g1, g2)

        def joint_nll(p, data):
            mean = jnp.exp(p["beta"][0] + p["beta"][1] * data["x"] + data["projection"] @ p["u"])
            prior = field.nll(p["u"], jnp.exp(p["log_kappa"]), jnp.exp(p["log_tau"]))
            return prior - poisson_logpmf(data["y"], mean).sum()

        return joint_nll

    start = {"beta": np.zeros(2), "log_kappa": -0.5, "log_tau": 0.0, "u": np.zeros(side**2)}
    data = {"y": simulate(rng), "x": x, "projection": projection, "c": c, "g1": g1, "g2": g2}
    return Problem(define, start, data, simulate)


def kronecker(side: int = 60) -> Problem:
    def simulate(rng):
        u = rng.standard_normal((side + 50, side + 50))
        for axis, phi in enumerate((0.8, 0.6)):
            u = signal.lfilter([np.sqrt(1 - phi**2)], [1, -phi], u, axis=axis)
        return rng.poisson(np.exp(1 + 0.7 * u[50:, 50:])).astype(float)

    def joint_nll(p, data):
        rows, columns = (AR1(phi, marginal=True) for phi in jnp.tanh(p["persistence"]))
        prior = Kronecker(rows, columns).nll(p["u"], jnp.exp(p["log_sd"]))
        return prior - poisson_logpmf(data["y"], jnp.exp(p["level"] + p["u"])).sum()

    y = simulate(np.random.default_rng(4))
    start = {"level": 0.0, "log_sd": 0.0, "persistence": np.full(2, 0.5), "u": np.zeros((side, side))}
    return Problem(lambda: joint_nll, start, {"y": y}, simulate)


def crossed(levels: int = 500) -> Problem:
    rng, count = np.random.default_rng(5), 10 * levels
    first, second = rng.integers(0, levels, count), levels + rng.integers(0, levels, count)
    x = rng.standard_normal(count)

    def simulate(rng):
        u = rng.normal(0, np.repeat([0.6, 0.4], levels))
        return rng.poisson(np.exp(0.5 + 0.3 * x + u[first] + u[second])).astype(float)

    def joint_nll(p, data):
        u = p["u"]
        mean = jnp.exp(p["beta"][0] + p["beta"][1] * data["x"] + u[data["first"]] + u[data["second"]])
        prior = norm.logpdf(u.reshape(2, -1), 0.0, jnp.exp(p["log_sd"])[:, None]).sum()
        return -prior - poisson_logpmf(data["y"], mean).sum()

    start = {"beta": np.zeros(2), "log_sd": np.zeros(2), "u": np.zeros(2 * levels)}
    data = {"y": simulate(rng), "x": x, "first": first, "second": second}
    return Problem(lambda: joint_nll, start, data, simulate)


MODELS = {model.__name__: model for model in (state_space, volatility, spde, kronecker, crossed)}
