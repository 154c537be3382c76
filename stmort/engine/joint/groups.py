"""Finding the independent groups among random effects, from products of their Hessian with vectors.

Nothing is assumed about how the arrays are shaped or indexed. A product with a vector that is zero outside
a random sample is non-zero just in the rows of the sample's neighbours, and where a row has one neighbour
in the sample, weighting the vector by index reveals which.
"""

from collections.abc import Callable, Iterable

import numpy as np

from stmort.engine.joint.arrowhead import Pattern

Product = Callable[[np.ndarray], np.ndarray]

LARGEST = 256  # effects in one group
PATIENCE = 10  # rounds of sampling in a row that may find no new link


def _unsettled(
    product: Product, group: np.ndarray, active: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Effects in groups that still touch another group. Any two groups' numbers differ in some bit."""
    touched = np.zeros(len(group), dtype=bool)
    for bit in range(int(group.max()).bit_length()):
        inside = (group >> bit) & 1 == 1
        for side in (inside, ~inside):
            touched |= ~side & (product(rng.uniform(1, 2, len(group)) * (side & active)) != 0)
    return np.isin(group, group[touched & active])


def _links(product: Product, sample: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Pairs (row, column) for the rows that have exactly one neighbour in `sample`."""
    size = len(sample)
    weights, tags = rng.uniform(1, 2, size) * sample, rng.uniform(1, 2, size)
    plain = product(weights)
    rows = np.flatnonzero((plain != 0) & np.isfinite(plain))
    mean_index = product(weights * np.arange(size))[rows] / plain[rows]
    columns = np.clip(np.rint(mean_index), 0, size - 1).astype(int)
    single = sample[columns] & (np.abs(product(weights * tags)[rows] / plain[rows] - tags[columns]) < 1e-9)
    return np.stack([rows[single], columns[single]])


def _components(product: Product, active: np.ndarray) -> np.ndarray | None:
    """A group number for each effect, ignoring those not `active`; None if the groups are not small."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    rng, group, idle = np.random.default_rng(0), np.arange(len(active)), 0
    largest = min(LARGEST, int(active.sum()) - 1)
    unsettled = _unsettled(product, group, active, rng)
    while unsettled.any():
        shares = 0.5 ** np.arange(1, largest.bit_length() + 1)
        links = np.hstack([_links(product, unsettled & (rng.random(len(group)) < p), rng) for p in shares])
        ends = group[links[:, active[links[0]]]]
        count = group.max() + 1
        left, merged = connected_components(coo_array((np.ones(ends.shape[1]), ends), (count, count)))
        group, idle = merged[group], 0 if left < count else idle + 1
        if idle == PATIENCE or np.bincount(group).max() > largest:
            return None
        if left < count:
            unsettled = _unsettled(product, group, active, rng)
    return group


def _pattern(group: np.ndarray, active: np.ndarray) -> Pattern:
    effects = np.flatnonzero(active)
    effects = effects[np.argsort(group[effects], kind="stable")]
    _, first, row, sizes = np.unique(
        group[effects], return_index=True, return_inverse=True, return_counts=True
    )
    members = np.full((len(sizes), sizes.max()), len(group))
    members[row, np.arange(len(effects)) - first[row]] = effects
    return Pattern(len(group), members, np.flatnonzero(~active))


def find_pattern(product: Product, size: int, arrays: Iterable[np.ndarray]) -> Pattern:
    """The cheapest pattern that fits the Hessian, which is the dense one if there are no groups.

    `arrays` hold the effects of each named array. The smallest are set aside in turn as shared effects.
    """
    best, active = Pattern.dense(size), np.ones(size, dtype=bool)
    for smallest in sorted(arrays, key=len):
        if active.sum() < 2 or np.sum(~active) + 1 >= best.n_products:
            break
        group = _components(product, active)
        if group is not None:
            best = min(best, _pattern(group, active), key=lambda pattern: pattern.bytes_needed)
        active[smallest] = False
    return best
