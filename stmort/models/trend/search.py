"""The search for the years in which a trend bends.

A set of k bends is scored by its cost: minus the log of its pseudo-likelihood, which is the product of

- the normal likelihood of the series about its weighted least-squares line;
- p^k (1 - p)^(N - k) for the years, and 1/2 for each sign;
- the lognormal density of each change's size, times the volume to which the data confine the sizes.

The volume is Laplace's approximation to integrating the sizes out. Without it, the weights across k would
depend on the units of the index.
"""

from itertools import combinations

import numpy as np

from stmort.models.trend.seeds import SHORTEST_SEGMENT, Bends, least_squares_bends

SPREAD = 0.3  # sigma when one change is all there is; its square joins every sum of squares
BEAM = 6  # sets of bends whose neighbours are tried, for each k
HOPELESS = 20.0  # a k that costs this much more than the best is not searched further


def size_cost(log_sizes: np.ndarray, n_chances: int, theta: np.ndarray | None) -> np.ndarray:
    """Minus the log-probability of k changes, whose log sizes lie along the first axis.

    `theta` is (p, mu, sigma). With None, each set of changes takes the values that suit it best.
    """
    k = len(log_sizes)
    if k == 0:
        return np.full(log_sizes.shape[1:], 0.0 if theta is None else -n_chances * np.log1p(-theta[0]))
    if theta is None:
        p = k / n_chances
        spread = k / 2 * (1 + np.log(log_sizes.var(axis=0) + SPREAD**2 / k))
    else:
        p, mu, sigma = theta
        spread = k * np.log(sigma) + np.sum((log_sizes - mu) ** 2, axis=0) / (2 * sigma**2)
    years = -k * np.log(p / 2) - (n_chances - k) * np.log1p(-p)
    return years + spread + log_sizes.sum(axis=0) + k / 2 * np.log(2 * np.pi)


class Search:
    """Broken lines through one series, a year apart. A year of infinite variance is left out."""

    def __init__(self, values: np.ndarray, variance: np.ndarray) -> None:
        self.weights = 1 / variance
        self.n_chances = len(values) - 2
        self.seen = np.cumsum(self.weights > 0)
        self.inner = (self.seen > SHORTEST_SEGMENT) & (self.seen <= self.seen[-1] - SHORTEST_SEGMENT)

        t, root = np.arange(len(values), dtype=float), np.sqrt(self.weights)[:, None]
        columns = np.column_stack([np.maximum(t[:, None] - t, 0), np.where(self.weights > 0, values, 0)])
        straight = np.column_stack([np.ones_like(t), t])
        columns -= straight @ np.linalg.lstsq(root * straight, root * columns)[0]
        products = (root * columns).T @ (root * columns)
        self.detrended = columns[:, -1]
        self.gram, self.cross, self.total = products[:-1, :-1], products[:-1, -1], products[-1, -1]

    def cost(self, bends: Bends, theta: np.ndarray | None) -> float:
        """The cost of one set of bends."""
        if not bends:
            return float(self.total / 2 + size_cost(np.empty(0), self.n_chances, theta))
        return float(self._extended([bends[:-1]], theta)[0, bends[-1]])

    def best(self, theta: np.ndarray | None, starts: list[Bends] | None = None) -> dict[Bends, float]:
        """The best set of bends, and its cost, for each k that is not hopeless.

        It starts from the least-squares lines, or from `starts`. It ends when no k gains by moving one bend
        of its best few sets to any other year, nor by taking over a neighbouring k's set.
        """
        most = 3 + int(self.seen[-1]) // 10
        if starts is None:
            starts = least_squares_bends(self.detrended, self.weights, most)
        found = {len(bends): (self.cost(bends, theta), bends) for bends in [(), *starts]}
        beams: dict[int, _Beam] = {}
        fresh = sorted(found, key=found.__getitem__)
        while fresh:
            k = fresh.pop(0)
            cost, bends = found[k]
            if cost > min(found.values())[0] + HOPELESS:
                continue
            for size in range(max(k - 1, 1), min(k + 1, most) + 1):
                beam = beams.setdefault(size, _Beam(self, theta))
                beam.explore(set(combinations(bends, size - 1)))
                if beam.leaders and (size not in found or beam.leaders[0][0] < found[size][0]):
                    if size not in fresh and (size not in found or beam.leaders[0][1] != found[size][1]):
                        fresh.append(size)
                    found[size] = beam.leaders[0]
        least = min(found.values())[0]
        return {bends: cost for _, (cost, bends) in sorted(found.items()) if cost <= least + HOPELESS}

    def _extended(self, bases: list[Bends], theta: np.ndarray | None) -> np.ndarray:
        """The cost of each base with one more bend in each year, infinite where none may go: (base, year)."""
        at = np.array(bases, dtype=int).reshape(len(bases), -1)
        apart = np.abs(self.seen[at.T][..., None] - self.seen) >= SHORTEST_SEGMENT
        base, year = np.nonzero(self.inner & apart.all(axis=0))

        block, rows = self.gram[at[:, :, None], at[:, None, :]], self.gram[at]
        inverse = np.linalg.inv(block)
        changes = np.einsum("bij,bj->bi", inverse, self.cross[at])
        shifts = inverse @ rows
        precision = (np.diag(self.gram) - np.einsum("biy,biy->by", rows, shifts))[base, year]
        added = (self.cross - np.einsum("biy,bi->by", rows, changes))[base, year] / precision

        shift = shifts[base, :, year].T
        others = (changes.T[:, base] - shift * added) ** 2 + shift**2 / precision
        others += np.einsum("bii->ib", inverse)[:, base]
        log_sizes = 0.5 * np.log(np.vstack([others, added**2 + 1 / precision]))
        fixed = self.total - np.einsum("bi,bi->b", changes, self.cross[at]) + np.linalg.slogdet(block)[1]
        misfit = fixed[base] - added**2 * precision + np.log(precision) - len(log_sizes) * np.log(2 * np.pi)

        costs = np.full((len(bases), len(self.seen)), np.inf)
        costs[base, year] = misfit / 2 + size_cost(log_sizes, self.n_chances, theta)
        return costs


class _Beam:
    """The best few sets of k bends seen so far."""

    def __init__(self, search: Search, theta: np.ndarray | None) -> None:
        self.search, self.theta = search, theta
        self.leaders: list[tuple[float, Bends]] = []
        self.tried: set[Bends] = set()

    def explore(self, bases: set[Bends]) -> None:
        """Add a bend to each base of k - 1, then move the leaders' bends until the leaders stay the same."""
        while new := sorted(bases - self.tried):
            self.tried.update(new)
            costs = self.search._extended(new, self.theta)
            known = {bends: cost for cost, bends in self.leaders}
            for row, year in enumerate(costs.argmin(axis=1).tolist()):
                if np.isfinite(costs[row, year]):
                    known.setdefault(tuple(sorted((*new[row], year))), float(costs[row, year]))
            self.leaders = sorted((cost, bends) for bends, cost in known.items())[:BEAM]
            bases = {base for _, bends in self.leaders for base in combinations(bends, len(bends) - 1)}
