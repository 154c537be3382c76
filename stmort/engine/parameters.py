"""Constrained parameters, and the unconstrained vector that the optimiser moves.

A parameter with one bound is worked on the log of its distance from that bound, and one with two bounds on
the logit of its position between them. That is its *working scale*.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from stmort.errors import ModelError
from stmort_kernels.backend import namespace

Vector = TypeVar("Vector", Array, np.ndarray)


class Transformed(NamedTuple):
    """A natural value, with its derivatives in the working value."""

    value: Any
    derivative: Any
    curvature_ratio: Any  # the second derivative over the first


@dataclass(frozen=True)
class Normal:
    """A normal prior on a parameter's working scale.

        g(parameter) ~ N(g(median), sd^2)

    g is the log of the distance from the bound if there is one, the logit of the position between the bounds
    if there are two, and otherwise the identity.

    Parameters
    ----------
    median
        The prior's median, on the parameter's own scale. The search starts there.
    sd
        The prior's standard deviation, on the working scale. For a positive parameter, 0.7 puts two thirds of
        the prior within a factor of two of the median.

    Examples
    --------
    >>> walk = stmort.terms.AgeYear(sd=stmort.Normal(0.015, 0.7))
    """

    median: float
    sd: float

    def __post_init__(self) -> None:
        if not (math.isfinite(self.median) and 0 < self.sd < math.inf):
            raise ModelError(f"A prior needs a finite median and a positive sd, not {self}.")


@dataclass(frozen=True)
class Parameter:
    """A quantity to estimate, strictly between `lower` and `upper`.

    Parameters
    ----------
    start
        Where the search starts.
    lower, upper
        The bounds, which the search never reaches.
    prior
        A `Normal`. Without one, the estimate is by maximum likelihood.
    name
        In a composed model a parameter is named after its place, such as `field.age.rho`, unless it has a
        name of its own. Places that hold the same named parameter share one value.

    Examples
    --------
    >>> rho = stmort.Parameter(0.8, lower=0, upper=1, name="rho")
    >>> field = stmort.terms.Field(age=stmort.structures.AR1(rho), year=stmort.structures.AR1(rho))
    """

    start: float
    lower: float = -math.inf
    upper: float = math.inf
    prior: Normal | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.prior, Normal | None):
            raise ModelError(f"A parameter's prior is a stmort.Normal(median, sd), not {self.prior!r}.")
        median = self.prior.median if self.prior else None
        for what, value in [("start", self.start), ("prior median", median)]:
            if value is not None and not self.lower < value < self.upper:
                raise ModelError(
                    f"A parameter's {what}, {value:g}, must lie strictly between its bounds, "
                    f"{self.lower:g} and {self.upper:g}."
                )

    @property
    def n_bounds(self) -> int:
        """How many of the two bounds are finite."""
        return math.isfinite(self.lower) + math.isfinite(self.upper)

    def transform(self, working: Any) -> Transformed:
        """From the working scale to the natural one, in NumPy or in JAX.

        Parameters
        ----------
        working
            Values on the working scale, of any shape.

        Returns
        -------
        Transformed
            The natural values and their derivatives, each of that shape.
        """
        xp = namespace(working)
        if self.n_bounds == 0:
            return Transformed(working, xp.ones_like(working), xp.zeros_like(working))
        if self.n_bounds == 1:
            bound, side = (self.lower, 1.0) if self.upper == math.inf else (self.upper, -1.0)
            with np.errstate(over="ignore"):  # the optimiser takes infinity as a step too far
                distance = side * xp.exp(working)
            return Transformed(bound + distance, distance, xp.ones_like(working))
        # Measured from the nearer bound, so that no digit of a small distance is lost.
        bound, side = (
            xp.where(working < 0, float(self.lower), float(self.upper)),
            xp.where(working < 0, 1.0, -1.0),
        )
        odds = xp.exp(side * working)
        distance = (self.upper - self.lower) * odds / (1 + odds)
        return Transformed(bound + side * distance, distance / (1 + odds), -xp.tanh(working / 2))

    def natural(self, working: Array) -> Array:
        """The natural values of some working values.

        Parameters
        ----------
        working
            Values on the working scale, of any shape.
        """
        return self.transform(working).value

    def working(self, natural: ArrayLike) -> np.ndarray:
        """The working values of some natural values: the inverse of `natural`.

        Parameters
        ----------
        natural
            Values between the bounds, of any shape.
        """
        value = np.asarray(natural, dtype=float)
        if self.n_bounds == 2:
            return np.log(value - self.lower) - np.log(self.upper - value)
        if self.n_bounds == 1:
            return np.log(value - self.lower if self.upper == math.inf else self.upper - value)
        return value


@dataclass(frozen=True)
class Space:
    """Named parameters laid end to end in one working vector. Hashable, so it can be static under `jit`."""

    names: tuple[str, ...]
    parameters: tuple[Parameter, ...]
    shapes: tuple[tuple[int, ...], ...]

    @classmethod
    def of(
        cls, parameters: Mapping[str, Parameter], shapes: Mapping[str, tuple[int, ...]] | None = None
    ) -> "Space":
        """Parameters are scalars unless `shapes` names them."""
        shapes = shapes or {}
        return cls(
            tuple(parameters), tuple(parameters.values()), tuple(shapes.get(n, ()) for n in parameters)
        )

    @property
    def labels(self) -> list[str]:
        """A name for each entry of the vector, such as `sd` or `beta[2]`."""
        return [
            f"{name}[{','.join(map(str, index))}]" if shape else name
            for name, shape in zip(self.names, self.shapes, strict=True)
            for index in np.ndindex(shape)
        ]

    @property
    def entries(self) -> list[Parameter]:
        """The parameter that each entry of the vector belongs to."""
        pairs = zip(self.parameters, self.shapes, strict=True)
        return [parameter for parameter, shape in pairs for _ in range(math.prod(shape))]

    def pack(self, values: Mapping[str, ArrayLike] | None = None) -> np.ndarray:
        """The working vector for natural `values`. Parameters left out take their own start."""
        values = values or {}
        pieces = [
            np.broadcast_to(parameter.working(values.get(name, parameter.start)), shape).ravel()
            for name, parameter, shape in zip(self.names, self.parameters, self.shapes, strict=True)
        ]
        return np.concatenate([np.zeros(0), *pieces])

    def split(self, vector: Vector) -> dict[str, Vector]:
        """Cut any vector with one entry a parameter into named arrays."""
        ends = np.cumsum([math.prod(shape) for shape in self.shapes], dtype=int)
        return {
            name: vector[end - math.prod(shape) : end].reshape(shape)
            for name, shape, end in zip(self.names, self.shapes, ends, strict=True)
        }

    def unpack(self, vector: Array) -> dict[str, Array]:
        """The natural values of a working vector."""
        pieces = zip(self.split(vector).items(), self.parameters, strict=True)
        return {name: parameter.natural(piece) for (name, piece), parameter in pieces}

    def transform(self, vector: Any) -> Transformed:
        """`Parameter.transform` of each entry of working vectors (..., entry), in NumPy or in JAX."""
        xp = namespace(vector)
        vector = xp.asarray(vector, dtype=float)
        entries = [entry.transform(vector[..., i]) for i, entry in enumerate(self.entries)]
        if not entries:
            return Transformed(vector, vector, vector)
        return Transformed(*(xp.stack(parts, axis=-1) for parts in zip(*entries, strict=True)))

    def prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The priors' centres and precisions on the working scale. The precision is 0 without a prior."""
        pairs = [
            (e.working(e.prior.median), e.prior.sd**-2.0) if e.prior else (0.0, 0.0) for e in self.entries
        ]
        centre, precision = np.array(pairs, dtype=float).reshape(-1, 2).T
        return centre, precision
