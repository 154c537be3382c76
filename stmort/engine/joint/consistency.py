"""A simulation check of the Laplace approximation.

Over data simulated from a model, the gradient of its exact log-likelihood has mean zero at the true
parameters. A mean away from zero in the joint gradient shows that the simulator and the density differ; in
the marginal gradient alone, that the approximation is biased.
"""

from dataclasses import dataclass

import numpy as np

from stmort._core.progress import progress
from stmort.engine.joint.batches import run_all
from stmort.engine.joint.bootstrap import Replicate, Simulator, replicates
from stmort.engine.joint.building import first_with_pattern
from stmort.engine.joint.uncertainty import JointNormal
from stmort.errors import ModelError


@dataclass(frozen=True, eq=False)
class Check:
    """What `LaplaceFit.check` found.

    Parameters
    ----------
    p_value
        Of the test that the marginal gradient has mean zero. If small, the approximation is biased.
    joint_p_value
        The same for the joint gradient. If small, the simulator and `joint_nll` are different models, and
        the other results mean nothing.
    bias
        The estimated bias of each free fixed effect.
    bias_error
        The Monte Carlo standard error of each bias.
    n_simulations
        The number of simulated data sets.
    n_failed
        How many of them had no finite gradient, and were left out.
    """

    p_value: float
    joint_p_value: float
    bias: dict[str, float]
    bias_error: dict[str, float]
    n_simulations: int
    n_failed: int


def _p_value(scores: np.ndarray) -> float:
    """Hotelling's test that the rows have mean zero."""
    from scipy.special import fdtrc

    size = np.sqrt(np.mean(scores**2, axis=0))
    scores = scores[:, size > 0] / size[size > 0]
    count, rank = len(scores), np.linalg.matrix_rank(scores) if scores.size else 0
    if not rank:
        return 1.0
    # The regression of a constant on the scores has the same F statistic, and needs no inverse.
    residual = np.sum((1 - scores @ np.linalg.lstsq(scores, np.ones(count))[0]) ** 2)
    if not residual:
        return 0.0
    statistic = max(count / residual - 1, 0) * (count - rank) / rank
    return float(fdtrc(rank, count - rank, statistic))


def check(normal: JointNormal, simulate: Simulator, count: int, rng: np.random.Generator) -> Check:
    layout, free = normal.marginal.layout, np.flatnonzero(np.diag(normal.covariance))
    if not len(free):
        raise ModelError("The check needs a free fixed effect, and this fit has none.")
    if count < len(free) + 2:
        raise ModelError(f"The check needs at least {len(free) + 2} simulations, not {count}.")

    def gradients(replicate: Replicate) -> tuple[np.ndarray, np.ndarray]:
        marginal, effects = replicate
        joint = marginal.density.value_and_gradient(np.append(normal.fixed, effects))[1]
        _, found = first_with_pattern(marginal, normal.fixed, effects)
        return joint[free], np.asarray(found.gradient)[free]

    simulated = replicates(normal, simulate, count, rng, needs_effects=True)
    scores = np.empty((2, count, len(free)))
    with progress("Simulating", count) as advance:
        for i, found in enumerate(run_all(gradients, simulated, count, normal.marginal)):
            scores[:, i] = found
            advance(1)

    joint, approximate = scores[:, np.isfinite(scores).all(axis=(0, 2))]
    if len(joint) < len(free) + 2:
        raise ModelError(f"Only {len(joint)} of {count} simulated data sets gave a finite gradient.")
    shifts = -approximate @ normal.covariance[np.ix_(free, free)]
    labels = [layout.label(place) for place in free.tolist()]
    return Check(
        _p_value(approximate),
        _p_value(joint),
        dict(zip(labels, shifts.mean(axis=0).tolist(), strict=True)),
        dict(zip(labels, (shifts.std(axis=0, ddof=1) / np.sqrt(len(shifts))).tolist(), strict=True)),
        count,
        count - len(shifts),
    )
