"""The ways to pool populations: the five of the paper's section 4, and the joint fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from stmort._core.labels import nearest
from stmort._core.progress import progress
from stmort.errors import ModelError
from stmort.models.trend.calibration import Calibration
from stmort.models.trend.estimates import Estimate, empirical, from_changes, normalised
from stmort.models.trend.populations import Population, TrendPool

WEIGHTED = ("average", "sampling", "credibility", "bayesian")
POOLINGS = ("none", "likelihood", *WEIGHTED, "joint")
MOST_SEARCHES, MOST_REWEIGHTINGS = 20, 500
SETTLED = 1e-4  # change in p, mu and sigma, in standard errors, at which the weights have settled
STEADY = 0.05  # ... and at which the searches have


def maximum_likelihood(calibrations: Sequence[Calibration]) -> Estimate:
    """One theta for all the observed changes, each counted by its line's weight."""
    lines = [line for calibration in calibrations for line in calibration.lines]
    sizes = np.concatenate([line.sizes for line in lines])
    weights = np.repeat([line.weight for line in lines], [line.k for line in lines])
    return from_changes(sizes, weights, sum(c.n_chances for c in calibrations), calibrations[0].index)


def checked_weights(given: Mapping[str, float]) -> dict[str, float]:
    """A model's `weights`, as a plain dictionary that can be normalised."""
    try:
        weights = {str(name): float(weight) for name, weight in given.items()}
    except (AttributeError, TypeError, ValueError):
        raise ModelError("Weights map names to numbers, as in {'USA': 2, 'CAN:male': 1}.") from None
    normalised(list(weights.values()))
    return weights


def population_weights(pool: TrendPool, given: Mapping[str, float] | None) -> np.ndarray:
    """The paper's v: in proportion to years of data, or as given by `location` or `location:sex`."""
    if given is None:
        return normalised([population.n_years for population in pool.populations])
    names = {name for p in pool.populations for name in (p.location, p.name)}
    if unknown := set(given) - names:
        name = min(unknown)
        near = nearest(name, sorted(names))
        hint = f"Did you mean {near!r}?" if near else f"Its names are like {pool.populations[0].name!r}."
        raise ModelError(f"A weight is given for {name!r}, which is not in the pool. {hint}")
    return normalised([given.get(p.name, given.get(p.location, 0.0)) for p in pool.populations])


def for_target(
    pooling: str, shared: Estimate, target: Calibration, own: int | None, credibility: float
) -> Estimate:
    """What one population makes of the pool's `shared` estimate. `own` is its row there, if any."""
    atoms, weights = shared.atoms, shared.probabilities
    if atoms is None or weights is None or pooling == "average":
        return Estimate(shared.mean, shared.covariance)
    if pooling == "bayesian":
        return _posterior(atoms, weights, target)
    if pooling == "credibility" and own is not None:
        return _credible(atoms, weights, own, credibility)
    return shared


def _credible(atoms: np.ndarray, weights: np.ndarray, own: int, share: float) -> Estimate:
    """Row `own` of the populations' estimates has this `share`, and the others divide the rest."""
    is_own = np.arange(len(atoms)) == own
    if not weights[~is_own].any():
        raise ModelError(
            "Credibility pooling needs a positive weight for some population besides the target."
        )
    return empirical(atoms, np.where(is_own, share, (1 - share) * normalised(np.where(is_own, 0, weights))))


def _posterior(atoms: np.ndarray, weights: np.ndarray, target: Calibration) -> Estimate:
    """The populations' estimates as a prior, updated by how well each explains the target's lines."""
    loglik = np.array([np.logaddexp.reduce(-target.costs(theta)) for theta in atoms])
    loglik = np.where(weights > 0, loglik, -np.inf)
    return empirical(atoms, weights * np.exp(loglik - loglik.max()))


@lru_cache(maxsize=1)  # the sexes of one pool are fitted one after the other
def joint_fit(pool: TrendPool) -> tuple[tuple[Estimate, ...], tuple[Population, ...], bool]:
    """One theta an index, the populations with their lines searched under it, and whether both settled."""
    fits = (_joint_index([p.calibrations[index] for p in pool.populations]) for index in range(2))
    estimates, columns, settled = zip(*fits, strict=True)
    rows = zip(pool.populations, zip(*columns, strict=True), strict=True)
    return estimates, tuple(replace(p, calibrations=pair) for p, pair in rows), all(settled)


def _joint_index(calibrations: list[Calibration]) -> tuple[Estimate, list[Calibration], bool]:
    """Expectation-maximisation, in which the search is part of the expectation step.

    Quick searches bring theta close. It has settled once a thorough one moves neither it nor a heaviest line.
    """
    estimate, calibrations = _reweighted(calibrations)
    thorough = False
    with progress("Searching again", unit="population") as advance:
        for _ in range(MOST_SEARCHES):
            before, bends = estimate, [calibration.heaviest.years for calibration in calibrations]
            for i, calibration in enumerate(calibrations):
                calibrations[i] = calibration.searched(estimate.mean, thorough=thorough)
                advance(1)
            estimate, calibrations = _reweighted(calibrations)
            steady = _moved(before, estimate) < STEADY
            if thorough and steady and bends == [calibration.heaviest.years for calibration in calibrations]:
                return estimate, calibrations, True
            thorough = thorough or steady
    return estimate, calibrations, False


def _reweighted(calibrations: list[Calibration]) -> tuple[Estimate, list[Calibration]]:
    """Theta and the weights across k that agree with each other, for fixed bend years."""
    estimate = maximum_likelihood(calibrations)
    for _ in range(MOST_REWEIGHTINGS):
        calibrations = [calibration.weighted(estimate.mean) for calibration in calibrations]
        before, estimate = estimate, maximum_likelihood(calibrations)
        if _moved(before, estimate) < SETTLED:
            break
    return estimate, calibrations


def _moved(before: Estimate, after: Estimate) -> float:
    return float(np.max(np.abs(after.mean - before.mean) / after.std_errors))
