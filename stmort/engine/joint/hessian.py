"""The Hessian of the random effects, assembled from its products with vectors.

A sparse Hessian needs one product for each colour of its pattern. Look-ups such as `u[group]` raise that
number: crossed effects need dozens of colours, although each observation joins only two effects. So each
entry that a look-up takes may be treated as a variable of its own, a *copy*. The Hessian in the copies has
tiny blocks and two or three colours, and its entries are summed into the Hessian in the effects.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Jaxpr, Var

from stmort.engine.joint.density import Arrays, Density
from stmort.engine.joint.factorisation.schedule import find_entries
from stmort.engine.joint.sparsity.colouring import Colouring
from stmort.engine.joint.sparsity.flow import Curvature, Flow, Pattern, numbered
from stmort.engine.joint.sparsity.rules import MOVES, move
from stmort.engine.joint.sparsity.trace import follow, known, variables
from stmort.engine.joint.tracing import count_entries, map_range, run, subprogram
from stmort_kernels.cholesky import SparseCholesky


def inner_inputs(density: Density, any_data: bool) -> list[Flow]:
    """What is known, before the fit, of the inner program's inputs other than the random effects.

    With `any_data`, only the data's integers, which may be indices, are taken as known.
    """
    arrays = [
        Flow(array.shape) if any_data and not jnp.issubdtype(array.dtype, jnp.integer) else known(array)
        for array in density.arrays
    ]
    return follow(density.prelude_program, [Flow((density.layout.n_fixed,)), *arrays], Curvature(0, set()))


@dataclass(frozen=True, eq=False)
class Copies:
    """The inner program as a function of the random effects and then copies of them.

    `sources` holds an array for each of its first arguments: the random effect that each entry is.
    """

    program: Jaxpr
    sources: list[np.ndarray]

    @classmethod
    def none(cls, density: Density) -> "Copies":
        return cls(density.inner_program, [np.arange(density.layout.n_random)])

    @classmethod
    def of_look_ups(cls, density: Density, inputs: Sequence[Flow]) -> "Copies":
        """With a copy for each entry of each look-up of the random effects themselves."""
        program = density.inner_program
        random, *rest = program.invars
        values = {x: flow.value for x, flow in zip(rest, inputs, strict=True) if flow.value is not None}
        numbers = {random: 1 + numbered((density.layout.n_random,))}
        look_ups, steps = [], []
        for step in program.eqns:
            data = range(len(step.invars))[MOVES.get(step.primitive.name, slice(0))]
            operands = [
                (numbers if i in data else values).get(x) if isinstance(x, Var) else None
                for i, x in enumerate(step.invars)
            ]
            if data and all(operand is not None for operand in operands):
                numbers.update(
                    (x, n) for x, n in zip(step.outvars, move(step, operands), strict=True) if n.all()
                )
            if step.primitive.name == "gather" and step.outvars[0] in numbers:
                look_ups.append(step.outvars[0])
            else:
                steps.append(step)
        cut = subprogram(program, [random, *look_ups, *rest], steps, program.outvars)
        return cls(cut, [numbers[x] - 1 for x in (random, *look_ups)])

    @property
    def effects(self) -> np.ndarray:
        """The random effect that each variable is."""
        return np.concatenate([source.ravel() for source in self.sources])

    def pattern(self, inputs: Sequence[Flow], unknown: set[str]) -> Pattern:
        """The pattern of the Hessian in these variables. Primitives with no rule are added to `unknown`."""
        firsts = np.cumsum([0, *(source.size for source in self.sources)]).tolist()
        own = [variables(s.shape, first, firsts[-1]) for s, first in zip(self.sources, firsts, strict=False)]
        curvature = Curvature(firsts[-1], unknown)
        follow(self.program, [*own, *inputs], curvature)
        return curvature.pattern

    def __call__(self, variables: Array, coefficients: Arrays, others: Arrays) -> Array:
        pieces = jnp.split(variables, np.cumsum([source.size for source in self.sources[:-1]], dtype=int))
        arrays = (piece.reshape(source.shape) for piece, source in zip(pieces, self.sources, strict=True))
        return run(self.program, *arrays, *coefficients, *others)[0]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class DenseHessian:
    """One product for each column."""

    density: Density = field(metadata={"static": True})

    @jax.jit
    def assemble(self, random: Array, coefficients: Arrays, others: Arrays) -> Array:
        _, product = jax.linearize(lambda u: self.density.score(u, coefficients, others), random)
        effects = jnp.arange(len(random))
        return map_range(lambda i: product((effects == i).astype(float)), len(random), self.density.entries)

    def trace(self, inverse: Array, values: Array) -> Array:
        """The trace of the product of two symmetric matrices, given as the solver holds them."""
        return jnp.sum(inverse * values)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class SparseHessian:
    """One product for each colour. Each entry that is read from them is added to one of the values."""

    effects: Array  # the random effect that each variable is
    colours: Array  # of each variable
    reads: Array  # each entry's place among the products, laid end to end
    targets: Array  # ... and among the values
    copies: Copies = field(metadata={"static": True})
    n_colours: int = field(metadata={"static": True})
    n_effects: int = field(metadata={"static": True})
    n_values: int = field(metadata={"static": True})

    @classmethod
    def build(cls, copies: Copies, colouring: Colouring, algebra: SparseCholesky) -> "SparseHessian":
        effects, (colours, rows, columns), size = copies.effects, colouring, len(algebra.places)
        twice = (rows != columns) & (effects[rows] == effects[columns])  # both triangles fall on the diagonal
        rows, columns = np.r_[rows, rows[twice]], np.r_[columns, columns[twice]]
        reads = colours[columns].astype(np.int64) * len(effects) + rows
        targets = find_entries(np.asarray(algebra.edges), size, effects[rows], effects[columns])
        return cls(
            jnp.asarray(effects),
            jnp.asarray(colours),
            jnp.asarray(reads),
            jnp.asarray(targets),
            copies,
            colouring.n_colours,
            size,
            size + algebra.edges.shape[1],
        )

    @jax.jit
    def assemble(self, random: Array, coefficients: Arrays, others: Arrays) -> Array:
        point = random[self.effects] if len(self.effects) > len(random) else random
        _, product = jax.linearize(lambda x: jax.grad(self.copies)(x, coefficients, others), point)
        entries = count_entries(self.copies.program) + len(point)
        products = map_range(lambda c: product((self.colours == c).astype(float)), self.n_colours, entries)
        found = products.ravel().at[self.reads].get(wrap_negative_indices=False)
        return jnp.zeros(self.n_values).at[self.targets].add(found, wrap_negative_indices=False)

    def trace(self, inverse: Array, values: Array) -> Array:
        """The trace of the product of two symmetric matrices, given as the solver holds them."""
        return jnp.sum(jnp.where(jnp.arange(self.n_values) < self.n_effects, 1.0, 2.0) * inverse * values)


Hessian = DenseHessian | SparseHessian
