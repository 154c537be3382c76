"""What a term adds to the log rates, as arrays: a mean, or a zero-mean Gaussian effect.

Each effect can multiply by its covariance without forming it. `times` takes a stack (k, location, age, year)
and gives one with length 1 on any axis along which the effect is constant. The stack may hold only the
effect's first years, and counts as zero in the others.
"""

from collections.abc import Iterable
from typing import NamedTuple

from stmort.engine.latent.roots import Root, spread
from stmort_kernels import kronecker
from stmort_kernels.backend import Array, namespace
from stmort_kernels.precisions import Symmetric


class Mean(NamedTuple):
    """A fixed part of the log rates.

    Parameters
    ----------
    mean
        An array that broadcasts to (location, age, year).
    """

    mean: Array


class Field(NamedTuple):
    """Covariance location^-1 x age x year: a sparse precision over space, and two dense covariances."""

    location: Symmetric
    age: Array
    year: Array

    def times(self, x: Array, location_root: Root) -> Array:
        return kronecker.multiply([self.age, self.year[:, : x.shape[-1]]], spread(location_root, x))


class Separable(NamedTuple):
    """A Gaussian effect that is the same in every location.

        cov(effect[x, t], effect[y, s]) = age[x, y] year[t, s]

    Parameters
    ----------
    age, year
        The covariance matrices along the two axes.
    mean
        The effect's mean, which broadcasts to (location, age, year). By default it is zero.
    """

    age: Array
    year: Array
    mean: Array | None = None

    def times(self, x: Array) -> Array:
        """The covariance times each array of the stack `x` (k, location, age, year)."""
        return kronecker.multiply([self.age, self.year[:, : x.shape[-1]]], x.sum(axis=1, keepdims=True))

    def matrix(self) -> Array:
        """The covariance in one location, as a dense matrix over (age, year)."""
        return namespace(self.age, self.year).kron(self.age, self.year)


class Projected(NamedTuple):
    """The same in every location: `design` (age, year, k) times k values with this `covariance`."""

    design: Array
    covariance: Array

    @property
    def columns(self) -> Array:
        """The design as a stack."""
        return self.design.transpose(2, 0, 1)[:, None]

    def times(self, x: Array) -> Array:
        totals = namespace(x, self.design).tensordot(x.sum(axis=1), self.design[:, : x.shape[-1]], 2)
        return self.colour(totals @ self.covariance)

    def colour(self, values: Array) -> Array:
        """The effect of each row of `values`."""
        rows = self.design.reshape(-1, self.design.shape[2])
        return (values @ rows.T).reshape(len(values), 1, *self.design.shape[:2])

    def matrix(self) -> Array:
        rows = self.design.reshape(-1, len(self.covariance))
        return rows @ self.covariance @ rows.T


class Local(NamedTuple):
    """One value a location, the same at every age and year."""

    covariance: Array

    def times(self, x: Array) -> Array:
        return (x.sum(axis=(2, 3)) @ self.covariance)[:, :, None, None]


National = Separable | Projected
Effect = Mean | Field | Separable | Projected | Local


def total_mean(effects: Iterable[Effect], shape: tuple[int, ...]) -> Array:
    """The mean of the effects' sum, in every cell."""
    means = [e.mean for e in effects if isinstance(e, Mean | Separable) and e.mean is not None]
    return sum(means, namespace(*means).zeros(shape))


def covariance_times(effects: Iterable[Effect], x: Array, location_root: Root | None) -> Array:
    """K x, for the covariance K of the effects' sum, as a stack that broadcasts to every cell."""
    national_total, products = x.sum(axis=1, keepdims=True), []
    for effect in effects:
        if isinstance(effect, Field):
            assert location_root is not None
            products.append(effect.times(x, location_root))
        elif isinstance(effect, Local):
            products.append(effect.times(x))
        elif not isinstance(effect, Mean):
            products.append(effect.times(national_total))
    return smallest_first_sum(products, namespace(x).zeros((len(x), 1, 1, 1)))


def smallest_first_sum(arrays: Iterable[Array], start: Array) -> Array:
    """Their sum, in the order that broadcasts least."""
    return sum(sorted(arrays, key=lambda array: array.size), start)
