"""A search for other modes of the random effects than the one that the fit has followed.

Newton's method finds the mode nearest its start, which may be a poor one: under a mixture or a t density, an
effect that starts far from its data takes them all for outliers. So it is run again from scattered starts.
A restart may improve some effects and spoil others, so each linked set of those that moved is judged apart.
"""

from collections.abc import Sequence
from itertools import chain, cycle

import numpy as np
from scipy.sparse import csgraph

from stmort.engine.joint.batches import evaluate
from stmort.engine.joint.checks import inner_hessian
from stmort.engine.joint.limits import GAIN
from stmort.engine.joint.marginal import Inner, Marginal
from stmort.engine.streams import same_every_time

# Distances are in conditional standard deviations at the mode.
SPREADS = (2.0, 4.0, 8.0, 16.0)  # how far starts are scattered, at most
MOVED = 0.1  # from which an effect is at another mode
PATIENCE = 32  # restarts with no gain that end the search, once it has seen a second mode
MOST_RESTARTS = 200
MOST_TURNS = 30  # of one restart. Most take under ten, and a few would wander for hundreds


def _better_parts(
    marginal: Marginal, fixed: np.ndarray, best: Inner, other: Inner, moved: np.ndarray
) -> np.ndarray:
    """The `best` mode, with each linked set of `moved` effects that is more probable in the `other`."""

    def joint(random: np.ndarray) -> float:
        return marginal.density.value_and_gradient(np.append(fixed, random))[0]

    links = abs(inner_hessian(marginal, best)) + abs(inner_hessian(marginal, other))
    count, sets = csgraph.connected_components(links[moved][:, moved] > 0, directed=False)
    mode = np.asarray(best.mode)
    lowest = joint(mode)
    for i in range(count):
        trial, effects = mode.copy(), moved[sets == i]
        trial[effects] = np.asarray(other.mode)[effects]
        if (value := joint(trial)) < lowest - GAIN:
            mode, lowest = trial, value
    return mode


def best_mode(
    marginal: Marginal, fixed: np.ndarray, inner: Inner, spreads: Sequence[float], *, has_several: bool
) -> tuple[Inner, bool]:
    """The most probable mode found, which is `inner` itself if none is better, and whether there are several.

    There is one restart for each of `spreads`, and many more if a second mode is seen or known of.
    """
    rng, best, fruitless = same_every_time(), inner, 0
    for restart, spread in enumerate(chain(spreads, cycle(SPREADS))):
        if (restart >= len(spreads) and not has_several) or fruitless >= PATIENCE or restart >= MOST_RESTARTS:
            break
        fruitless += 1
        mode, sd = np.asarray(best.mode), best.curvatures**-0.5
        start = mode + spread * sd * rng.uniform(-1, 1, len(mode))
        other = evaluate(marginal, fixed, start, most_turns=MOST_TURNS)
        moved = np.flatnonzero(np.abs(np.asarray(other.inner.mode) - mode) > MOVED * sd)
        if not (np.isfinite(other.value) and moved.size):
            continue
        has_several = True
        mixed = _better_parts(marginal, fixed, best, other.inner, moved)
        if (mixed != mode).any() and np.isfinite((found := evaluate(marginal, fixed, mixed)).value):
            best, fruitless = found.inner, 0
    return best, has_several
