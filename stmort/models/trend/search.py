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
FEWEST_LEADERS, MOST_LEADERS = 3, 200  # sets of bends whose neighbours are tried, for each k
WORK = 2**17  # leaders x k^2 x years in a thorough search
WEIGHTLESS = 10.0  # a k that costs this much more than the best has no weight
HOPELESS = 20.0  # ... and at this much, it is not searched further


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
        self.apart = np.abs(self.seen[:, None] - self.seen) >= SHORTEST_SEGMENT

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
        return float(self.extended([bends[:-1]], theta)[0, bends[-1]])

    def best(
        self, theta: np.ndarray | None, starts: list[Bends] | None = None, *, thorough: bool = True
    ) -> dict[Bends, float]:
        """The best set of bends, and its cost, for each k that has any weight.

        The search starts from the least-squares lines, or from `starts`. It ends when no k gains by moving a
        bend of any of its leading sets to any other year, nor by adding a bend to the best set for k - 1 or
        dropping one from that for k + 1. Unless `thorough`, it follows few leaders.
        """
        most = 3 + int(self.seen[-1]) // 10
        if starts is None:
            starts = least_squares_bends(self.detrended, self.weights, most)
        found = {len(bends): (self.cost(bends, theta), bends) for bends in [(), *starts]}
        beams = {k: _Beam(self, theta) for k in range(1, most + 1)}
        followed: set[Bends] = set()

        def within(margin: float) -> dict[Bends, float]:
            """The best sets that cost at most so much more than the best of all, from the cheapest."""
            ranked = sorted(found.values())
            return {bends: cost for cost, bends in ranked if cost <= ranked[0][0] + margin}

        def explore(k: int, bends: Bends) -> None:
            """Look for k bends, of which all but one are among these."""
            beams[k].explore(set(combinations(bends, k - 1)))
            if beams[k].leaders:
                found[k] = min(beams[k].leaders[0], found.get(k, beams[k].leaders[0]))

        while True:
            weighty = within(WEIGHTLESS)
            fresh = [bends for bends in within(HOPELESS) if bends not in followed]
            narrow = [bends for bends in weighty if thorough and bends and not beams[len(bends)].wide]
            if fresh:  # drop a bend, move one, and add one
                followed.add(fresh[0])
                for k in sorted(beams.keys() & range(len(fresh[0]) - 1, len(fresh[0]) + 2)):
                    explore(k, fresh[0])
            elif narrow:
                beams[len(narrow[0])].widen()
                explore(len(narrow[0]), narrow[0])
            else:
                return {bends: weighty[bends] for bends in sorted(weighty, key=len)}

    def extended(self, bases: list[Bends], theta: np.ndarray | None) -> np.ndarray:
        """The cost of each base with one more bend in each year, infinite where none may go: (base, year)."""
        at = np.array(bases, dtype=int).reshape(len(bases), -1)
        allowed = self.inner & self.apart[at.T].all(axis=0)
        rows, block = self.gram[at], self.gram[at[:, :, None], at[:, None, :]]
        inverse = np.linalg.inv(block)
        changes, shifts = inverse @ self.cross[at][..., None], inverse @ rows

        # The new bend's change, and what it does to the others': a rank-one update of least squares.
        precision = np.where(allowed, np.diag(self.gram) - np.einsum("biy,biy->by", rows, shifts), 1.0)
        added = (self.cross - (changes.mT @ rows)[:, 0]) / precision
        others = (changes - shifts * added[:, None]) ** 2 + shifts**2 / precision[:, None]
        others += np.einsum("bii->bi", inverse)[..., None]
        log_sizes = np.log(np.concatenate([others.swapaxes(0, 1), [added**2 + 1 / precision]])) / 2

        fixed = self.total - np.sum(changes[..., 0] * self.cross[at], axis=1) + np.linalg.slogdet(block)[1]
        gain = added**2 * precision
        misfit = fixed[:, None] - gain + np.log(precision) - len(log_sizes) * np.log(2 * np.pi)
        return np.where(allowed, misfit / 2 + size_cost(log_sizes, self.n_chances, theta), np.inf)


class _Beam:
    """The leading sets of k bends among those seen so far."""

    def __init__(self, search: Search, theta: np.ndarray | None) -> None:
        self.search, self.theta = search, theta
        self.leaders: list[tuple[float, Bends]] = []
        self.tried: set[Bends] = set()
        self.width, self.wide = FEWEST_LEADERS, False

    def widen(self) -> None:
        """Follow as many leaders as a fixed amount of work allows, and look again at what was passed over."""
        work = len(self.leaders[0][1]) ** 2 * len(self.search.seen)
        self.width, self.wide = int(np.clip(WORK // work, FEWEST_LEADERS, MOST_LEADERS)), True
        self.tried.clear()

    def explore(self, bases: set[Bends]) -> None:
        """Add a bend to each base of k - 1, then move the leaders' bends until the leaders stay the same."""
        while new := sorted(bases - self.tried):
            self.tried.update(new)
            costs = self.search.extended(new, self.theta)
            to_beat = self.leaders[-1][0] if len(self.leaders) == self.width else np.inf
            rows, years = np.nonzero(costs < to_beat)
            order = np.argsort(costs[rows, years])[: self.width * (len(new[0]) + 1)]  # a set has k bases
            known = {bends: cost for cost, bends in self.leaders}
            for row, year in zip(rows[order].tolist(), years[order].tolist(), strict=True):
                known.setdefault(tuple(sorted((*new[row], year))), float(costs[row, year]))
            self.leaders = sorted((cost, bends) for bends, cost in known.items())[: self.width]
            bases = {base for _, bends in self.leaders for base in combinations(bends, len(bends) - 1)}
