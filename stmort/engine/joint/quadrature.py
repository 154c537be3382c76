"""Integration over a few fixed effects, by adaptive quadrature of Laplace's marginal likelihood.

Each fixed effect's posterior density is found on *slices*, from its mode out into both tails. On a slice the
other fixed effects are integrated out by Gauss-Hermite quadrature, whose nodes follow their mean and
covariance on the slice before. A random effect's posterior is the mixture of its normal ones at the nodes.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr, softmax

from stmort._core.progress import progress
from stmort.engine.joint.batches import evaluate, run_all
from stmort.engine.joint.posterior import PRIOR_ADVICE, Posterior
from stmort.engine.memory import require_memory
from stmort.errors import ModelError

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("stmort")

# In standard errors from the mode: about 1 apart at first, and then wider, to reach the end of a long tail.
DISTANCES = 3 * np.sinh(0.3 * np.arange(1, 15))
NEGLIGIBLE = 9.0  # fall in the log of a slice's mass that ends a tail: about 4.4 standard errors of a normal
USUAL_SLICES = 11
MOST_NODES = 30_000
MEMORY = 0.1  # share of the last slice's covariance that is kept, so that it cannot become singular
CLIFF = 30.0  # fall in a log-density, beyond which it is interpolated on a log scale
GRID = 2001  # points at which an interpolated density is summed
MOST_DISCORD = 0.1  # between the logs of the whole integral, as each fixed effect's slices give it


@dataclass(frozen=True, eq=False, repr=False)
class Quadrature:
    """What `LaplaceFit.integrate` found: each parameter's posterior, with all the others integrated out.

    Parameters
    ----------
    median, lower, upper
        Shaped like `start`. The interval has equal tails.
    level
        The intervals' level, as a percentage.
    log_evidence
        The log of the likelihood's integral over all the parameters. It compares models only if `joint_nll`
        holds a normalised prior for every fixed effect.
    """

    median: dict[str, Any]
    lower: dict[str, Any]
    upper: dict[str, Any]
    level: float
    log_evidence: float
    _table: dict[str, Any] = field(kw_only=True)

    def to_frame(self) -> "pd.DataFrame":
        """The free fixed effects as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each `parameter`, with its `median`, `lower` and `upper`.
        """
        import pandas as pd

        return pd.DataFrame(self._table)

    def __repr__(self) -> str:
        table = self.to_frame().to_string(index=False, float_format="{:.4g}".format)
        return f"Quadrature: {self.level:g}% intervals, log evidence {self.log_evidence:.3f}\n{table}"


class _Slice(NamedTuple):
    distance: float  # from the mode, in standard errors
    log_weights: np.ndarray  # of the nodes. They sum to the density of `distance`, up to the evidence
    effects: np.ndarray  # (2, node, random effect): the means and standard deviations there

    @property
    def log_density(self) -> float:
        return float(logsumexp(self.log_weights))

    @property
    def log_width(self) -> float:
        """Up to a constant. The slices are evenly spaced in arcsinh(distance / 3), for the trapezoid rule."""
        return float(np.log(np.hypot(3, self.distance)))


def _hermite_rule(n_points: int, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes (node, dimension) and log weights, to integrate a function shaped like the standard normal."""
    points, weights = np.polynomial.hermite_e.hermegauss(n_points)
    chosen = np.array(list(product(range(n_points), repeat=dimensions)), dtype=int)
    return points[chosen], np.sum((np.log(weights) + points**2 / 2)[chosen], axis=1)


def _at_nodes(posterior: Posterior, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log posterior density at each node, and the random effects' means and standard deviations."""
    marginal, centre = posterior.marginal, posterior.inner
    fixed, slopes, _ = posterior.space.transform(nodes)

    def at(fixed: np.ndarray) -> tuple[float, list[np.ndarray]]:
        found = evaluate(marginal, fixed, centre.mode, centre.factor)
        loglik, inner = (-float(found.value), found.inner) if np.isfinite(found.value) else (-np.inf, centre)
        return loglik, [np.asarray(inner.mode) - np.asarray(inner.skew), np.sqrt(inner.variances)]

    logliks, effects = zip(*run_all(at, fixed, len(fixed), marginal), strict=True)
    with np.errstate(divide="ignore"):
        return logliks + np.log(np.abs(slopes)).sum(axis=1), np.stack(effects, axis=1)


def _slices(
    posterior: Posterior, entry: int, n_points: int, advance: Callable[[int], object]
) -> list[_Slice]:
    """Those of one fixed effect, in order."""
    others, sd = np.arange(len(posterior.mode)) != entry, np.sqrt(posterior.covariance[entry, entry])
    direction = posterior.covariance[entry] / sd  # in which the others' mean moves, under the normal
    conditional = (posterior.covariance - np.outer(direction, direction))[np.ix_(others, others)]
    points, log_rule = _hermite_rule(n_points, len(conditional))

    def cut(distance: float, offset: np.ndarray, root: np.ndarray) -> _Slice:
        """With the others' nodes moved by `offset` from that direction, and spread by `root`."""
        nodes = np.tile(posterior.mode + distance * direction, (len(points), 1))
        nodes[:, others] += offset + points @ root.T
        log_densities, effects = _at_nodes(posterior, nodes)
        advance(len(nodes))
        return _Slice(distance, log_densities + log_rule + np.log(np.diag(root)).sum() + np.log(sd), effects)

    def moments(found: _Slice) -> tuple[np.ndarray, np.ndarray]:
        """The mean of a slice's mass, and a root of its covariance, in the rule's own coordinates."""
        shares = softmax(found.log_weights)
        centred = points - shares @ points
        covariance = (1 - MEMORY) * (centred.T * shares) @ centred + MEMORY * np.eye(len(conditional))
        return shares @ points, np.linalg.cholesky(covariance)

    at_middle = np.zeros(len(conditional)), np.linalg.cholesky(conditional)
    slices = [middle := cut(0.0, *at_middle)]
    middle_mean, middle_root = moments(middle)
    for side in (-1, 1):
        (offset, root), found = at_middle, middle
        for distance in side * DISTANCES:
            # Nodes that sit on each slice's mass as they did on the middle's make one error, which cancels.
            mean, spread = moments(found)
            centre, root = offset + root @ mean, root @ spread @ np.linalg.inv(middle_root)
            offset = centre - root @ middle_mean
            found = cut(distance, offset, root)
            slices.append(found)
            log_masses = [each.log_density + each.log_width for each in slices]
            if log_masses[-1] < max(log_masses) - NEGLIGIBLE:
                break
        else:
            name = posterior.marginal.layout.labels[entry]
            raise ModelError(f"The posterior of {name} has a tail that does not end. {PRIOR_ADVICE}")
    return sorted(slices, key=lambda each: each.distance)


def _quantiles(slices: list[_Slice], shares: np.ndarray) -> tuple[np.ndarray, float]:
    """Those of the distance from the mode, and the log of the whole integral."""
    from scipy.integrate import cumulative_trapezoid
    from scipy.interpolate import CubicSpline

    distances, log_densities = np.array([(each.distance, each.log_density) for each in slices]).T
    peak, grid = log_densities.max(), np.linspace(distances[0], distances[-1], GRID)
    fall = np.exp(CubicSpline(distances, np.log(CLIFF + peak - log_densities))(grid)) - CLIFF
    cumulative = cumulative_trapezoid(np.exp(-fall), grid, initial=0)
    return np.interp(shares, cumulative / cumulative[-1], grid), peak + np.log(cumulative[-1])


def _mixture_quantiles(slices: list[_Slice], shares: np.ndarray) -> np.ndarray:
    """Those (share, random effect) of the normal distributions at the nodes, mixed."""
    weights = softmax(np.concatenate([each.log_weights + each.log_width for each in slices]))
    means, sds = np.concatenate([each.effects for each in slices], axis=1)
    centre = weights @ means
    spread = np.sqrt(weights @ (sds**2 + (means - centre) ** 2))
    quantiles = []
    for share in shares:
        reach = spread / np.sqrt(min(share, 1 - share))  # by Chebyshev's inequality
        found = centre.copy()
        for _ in range(20):  # bisection
            reach /= 2
            found += np.where(weights @ ndtr((found - means) / sds) < share, reach, -reach)
        quantiles.append(found)
    return np.array(quantiles)


def require_few(n_fixed: int, n_random: int, n_points: int) -> None:
    if not n_fixed:
        raise ModelError("There is no free fixed effect to integrate over.")
    each = USUAL_SLICES * n_points ** (n_fixed - 1)
    if n_fixed * each > MOST_NODES:
        raise ModelError(
            f"Quadrature over {n_fixed} fixed effects with {n_points} points would take "
            f"{n_fixed * each:,} evaluations. Name the regression coefficients in `random`, which integrates "
            "them by Laplace's method, or use `sample`."
        )
    require_memory(
        8.0 * 8 * each * n_random, f"{n_random:,} random effects at {each:,} nodes", "Use `sample`."
    )


def integrate(posterior: Posterior, n_points: int, level: float) -> Quadrature:
    layout, shares = posterior.marginal.layout, 0.5 + np.array([0, -level, level]) / 200
    distances, log_integrals, n_failed = np.empty((3, layout.n_fixed)), np.empty(layout.n_fixed), 0
    with progress("Integrating", unit="evaluation") as advance:
        for entry in range(layout.n_fixed):
            slices = _slices(posterior, entry, n_points, advance)
            n_failed += sum(np.isinf(each.log_weights).sum() for each in slices)
            slices = [each for each in slices if np.isfinite(each.log_density)]
            if len(slices) < 3:
                name = layout.labels[entry]
                raise ModelError(f"The likelihood is not finite near the mode of {name}: give it bounds.")
            distances[:, entry], log_integrals[entry] = _quantiles(slices, shares)

    if n_failed:
        log.warning(
            "The likelihood was not finite at %d nodes, which count as impossible, so the intervals may be "
            "too narrow. Give `bounds` to any parameter that has them, or use `sample`.",
            n_failed,
        )
    if np.ptp(log_integrals) > MOST_DISCORD:
        log.warning(
            "The quadrature is rough: its estimates of the integral differ by %.0f%%. Raise `n_points`, "
            "or use `sample`.",
            100 * np.expm1(np.ptp(log_integrals)),
        )
    fixed = posterior.space.transform(
        posterior.mode + distances * np.sqrt(np.diag(posterior.covariance))
    ).value
    fixed[1:].sort(axis=0)  # a lone upper bound turns the scale round
    median, lower, upper = map(layout.named, fixed, _mixture_quantiles(slices, shares))
    table = {"parameter": layout.labels, "median": fixed[0], "lower": fixed[1], "upper": fixed[2]}
    return Quadrature(median, lower, upper, level, float(np.median(log_integrals)), _table=table)
