"""Least-squares broken lines for every number of bends, by dynamic programming.

The least cost of the data up to a bend is a function of the line's height there: the lower envelope of one
quadratic for each choice of earlier bends. Only the quadratics that are lowest at a few heights are kept,
which bounds the work. These lines are where the search starts.
"""

import numpy as np

Bends = tuple[int, ...]

PROBES = np.array([0.0, -2.0, 2.0, -5.0, 5.0])  # heights, in standard errors from the best one
SHORTEST_SEGMENT = 5  # years with data from one bend to the next, or to an end


def least_squares_bends(values: np.ndarray, weights: np.ndarray, most: int) -> list[Bends]:
    """The positions of the bends for k = 0 to `most`, or to as many as fit.

    `values` are finite and a year apart. A weight of zero leaves a year out; the ends have positive weights.
    """
    n, kept = len(values), len(PROBES)
    seen = np.cumsum(weights > 0)
    # The quadratics a h^2 - 2 b h + c in the height h, by number of segments and year of the last bend.
    a, b = np.ones((most + 2, n, kept)), np.zeros((most + 2, n, kept))
    c = np.full((most + 2, n, kept), np.inf)
    a[0, 0], b[0, 0], c[0, 0] = weights[0], weights[0] * values[0], weights[0] * values[0] ** 2
    parents = np.zeros((most + 2, n, kept), dtype=int)

    for end in range(1, n):
        starts = int(np.searchsorted(seen, seen[end] - SHORTEST_SEGMENT, side="right"))
        if end == n - 1:
            starts = max(starts, 1)
        elif starts == 0 or seen[-1] - seen[end] < SHORTEST_SEGMENT:
            continue
        levels = min(most + 1, max(1, (seen[end] - 1) // SHORTEST_SEGMENT))
        ss, se, ee, sy, ey, yy = _segments(values[: end + 1], weights[: end + 1])[:, :starts, None]
        curvature, pull = a[:levels, :starts] + ss, b[:levels, :starts] + sy
        new_a = (ee - se**2 / curvature).reshape(levels, -1)
        new_b = (ey - se * pull / curvature).reshape(levels, -1)
        new_c = (c[:levels, :starts] + yy - pull**2 / curvature).reshape(levels, -1)

        rows = np.arange(levels)[:, None]
        best = np.argmin(new_c - new_b**2 / new_a, axis=1)[:, None]
        heights = (new_b[rows, best] / new_a[rows, best] + PROBES / np.sqrt(new_a[rows, best]))[..., None]
        lowest = np.argmin((new_a[:, None] * heights - 2 * new_b[:, None]) * heights + new_c[:, None], axis=2)
        for table, new in ((a, new_a), (b, new_b), (c, new_c)):
            table[1 : levels + 1, end] = new[rows, lowest]
        parents[1 : levels + 1, end] = lowest

    return [_trace(parents, k) for k in range(most + 1) if np.isfinite(c[k + 1, -1, 0])]


def _segments(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The six sums that give the cost of a segment to the last year, for each start: (6, start).

    They are the weighted products of s, e and y, where the line is `s * first height + e * last height`.
    """
    back = np.arange(len(values) - 1.0)
    y, w = values[:0:-1], weights[:0:-1]
    total, first, second, y0, y1, yy = np.cumsum(
        [w, w * back, w * back**2, w * y, w * y * back, w * y**2], axis=1
    )
    s, ss, sy = first / (back + 1), second / (back + 1) ** 2, y1 / (back + 1)
    return np.array([ss, s - ss, total - 2 * s + ss, sy, y0 - sy, yy])[:, ::-1]


def _trace(parents: np.ndarray, k: int) -> Bends:
    bends, year, slot = [], -1, 0
    for level in range(k + 1, 1, -1):
        year, slot = divmod(int(parents[level, year, slot]), len(PROBES))
        bends.append(year)
    return tuple(reversed(bends))
