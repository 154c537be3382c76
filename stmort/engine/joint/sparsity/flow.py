"""What is known of each array in a traced program, and the boolean algebra that carries it forward."""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

Pattern: TypeAlias = sparse.csr_array  # of truth values

MOST_ENTRIES = 4e7  # in one pattern, which then takes 200 MB
MOST_OPERATIONS = 2e9  # in one product of patterns, which then takes a few seconds


class TooDense(Exception):
    """A pattern would be too large to be worth writing out."""


def numbered(shape: tuple[int, ...]) -> np.ndarray:
    """Each entry's place in the flattened array."""
    return np.arange(math.prod(shape)).reshape(shape)


def links(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> Pattern:
    """The pattern with these entries."""
    return Pattern((np.ones(rows.size, dtype=bool), (rows.ravel(), columns.ravel())), shape=shape)


def require_small(entries: float) -> None:
    if entries > MOST_ENTRIES:
        raise TooDense


def product(left: Pattern, right: Pattern) -> Pattern:
    """The pattern of a matrix product, unless that would take too long or too much memory."""
    operations = (right.indptr[left.indices + 1] - right.indptr[left.indices]).sum(dtype=float)
    if operations > MOST_OPERATIONS:
        raise TooDense
    if operations > MOST_ENTRIES:
        widths = left.astype(float) @ np.diff(right.indptr)
        require_small(np.minimum(widths, len(np.unique(right.indices))).sum())
    return left @ right


def union(*patterns: Pattern | None) -> Pattern | None:
    """None stands for a pattern with no entries."""
    distinct = list({id(pattern): pattern for pattern in patterns if pattern is not None}.values())
    return sum(distinct[1:], distinct[0]) if distinct else None


@dataclass(frozen=True, eq=False)
class Flow:
    """An array in a program, as far as it is known before the parameters are.

    `jacobian` has a row for each entry and a column for each variable that the entry may depend on; it is
    None if there is none. `value` is given for an array that no parameter changes. `mask` is False where an
    entry is zero whatever the parameters, as off the diagonal of `jnp.diag(sd)`; None means nowhere.
    """

    shape: tuple[int, ...]
    jacobian: Pattern | None = None
    value: np.ndarray | None = None
    mask: np.ndarray | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nonzero(self) -> np.ndarray:
        """Whether each entry may be non-zero."""
        if self.value is not None:
            return np.asarray(self.value != 0)
        return np.broadcast_to(True, self.shape) if self.mask is None else self.mask

    def routed(self, targets: np.ndarray, sources: np.ndarray, size: int) -> Pattern | None:
        """The Jacobian of an array of `size` entries, whose `targets` depend on this one's `sources`."""
        if self.jacobian is None:
            return None
        return product(links(targets, sources, (size, self.size)), self.jacobian)

    def taken(self, sources: np.ndarray) -> Pattern | None:
        """The Jacobian of an array that copies these entries."""
        return self.routed(np.arange(sources.size), sources, sources.size)

    def where(self, keep: np.ndarray) -> Pattern | None:
        """The Jacobian, in the rows to `keep` alone."""
        if self.jacobian is None or keep.all():
            return self.jacobian
        return self.routed(np.flatnonzero(keep), np.flatnonzero(keep), self.size)

    def broadcast(self, shape: tuple[int, ...]) -> "Flow":
        if shape == self.shape:
            return self
        value, mask = (None if x is None else np.broadcast_to(x, shape) for x in (self.value, self.mask))
        if self.jacobian is None:
            return Flow(shape, None, value, mask)
        return Flow(shape, self.taken(np.broadcast_to(numbered(self.shape), shape)), value, mask)

    def pooled(self, axes: tuple[int, ...]) -> "Flow":
        """An array with these axes of length 1, each entry of which depends on all that lay along them."""
        shape = tuple(1 if axis in axes else length for axis, length in enumerate(self.shape))
        if self.jacobian is None:
            return Flow(shape)
        targets = np.broadcast_to(numbered(shape), self.shape)
        return Flow(shape, self.routed(targets, numbered(self.shape), math.prod(shape)))


class Curvature:
    """The pairs of variables, among `width`, that some step of a program joins non-linearly.

    `unknown` collects the primitives with no rule, which were taken to join all that they were given.
    """

    def __init__(self, width: int, unknown: set[str]) -> None:
        self.width, self.unknown = width, unknown
        self._pairs = Pattern((width, width), dtype=bool)
        self._last: tuple[Pattern | None, Pattern | None] = None, None

    def join(self, first: Pattern | None, second: Pattern | None) -> None:
        """Each row of `first` is multiplied by the same row of `second`."""
        if first is None or second is None or (first is self._last[0] and second is self._last[1]):
            return
        self._pairs, self._last = self._pairs + product(first.T.tocsr(), second), (first, second)
        require_small(self._pairs.nnz)

    @property
    def pattern(self) -> Pattern:
        return (self._pairs + self._pairs.T).tocsr()
