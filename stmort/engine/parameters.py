"""Constrained parameters, and the unconstrained vector that the optimiser moves.

A parameter with one bound is worked on the log of its distance from that bound, and one with two bounds on
the logit of its position between them. That is its *working scale*.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from stmort.errors import ModelError

Vector = TypeVar("Vector", Array, np.ndarray)


@dataclass(frozen=True)
class Normal:
    """A normal prior on a parameter's working scale. `median` is on the natural scale."""

    median: float
    sd: float

    def __post_init__(self) -> None:
        if not (math.isfinite(self.median) and 0 < self.sd < math.inf):
            raise ModelError(f"A prior needs a finite median and a positive sd, not {self}.")


@dataclass(frozen=True)
class Parameter:
    """A quantity to estimate, strictly between `lower` and `upper`.

    In a composed model it is named after its place, such as `field.age.rho`, unless it has a `name` of its
    own. Places that hold the same named parameter share one value.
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
        return math.isfinite(self.lower) + math.isfinite(self.upper)

    def natural(self, working: Array) -> Array:
        if self.n_bounds == 2:
            return self.lower + (self.upper - self.lower) * jax.nn.sigmoid(working)
        if self.n_bounds == 1:
            return self.lower + jnp.exp(working) if self.upper == math.inf else self.upper - jnp.exp(working)
        return working

    def working(self, natural: ArrayLike) -> np.ndarray:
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

    def transform(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """On the host, entry by entry: the natural value, its slope, and its second over first derivative."""
        natural, slope, bend = np.array(vector, dtype=float), np.ones(len(vector)), np.zeros(len(vector))
        for i, entry in enumerate(self.entries):
            if entry.n_bounds == 2:
                # Measured from the nearer bound, so that no digit of a small distance is lost.
                odds = np.exp(-abs(vector[i]))
                distance = (entry.upper - entry.lower) * odds / (1 + odds)
                natural[i] = entry.lower + distance if vector[i] < 0 else entry.upper - distance
                slope[i], bend[i] = distance / (1 + odds), -np.tanh(vector[i] / 2)
            elif entry.n_bounds == 1:
                bound, side = (entry.lower, 1) if entry.upper == math.inf else (entry.upper, -1)
                with np.errstate(over="ignore"):  # the optimiser takes infinity as a step too far
                    slope[i], bend[i] = side * np.exp(vector[i]), 1
                natural[i] = bound + slope[i]
        return natural, slope, bend

    def prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The priors' centres and precisions on the working scale. The precision is 0 without a prior."""
        pairs = [
            (e.working(e.prior.median), e.prior.sd**-2.0) if e.prior else (0.0, 0.0) for e in self.entries
        ]
        centre, precision = np.array(pairs, dtype=float).reshape(-1, 2).T
        return centre, precision
