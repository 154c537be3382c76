"""Choosing between the dense and the sparse solver, from the pattern of the random effects' Hessian."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.sparse import csgraph

from stmort.engine.joint.density import Arrays, Density, explaining_derivatives
from stmort.engine.joint.factorisation.schedule import Schedule
from stmort.engine.joint.hessian import Copies, DenseHessian, Hessian, SparseHessian, inner_inputs
from stmort.engine.joint.layout import Layout
from stmort.engine.joint.sparsity.colouring import Colouring, star_colouring
from stmort.engine.joint.sparsity.flow import Flow, Pattern, TooDense
from stmort.engine.joint.sparsity.probing import BATCH, DENSE, probe
from stmort.engine.joint.tracing import map_range, outermost
from stmort.engine.memory import require_memory
from stmort.errors import ModelError
from stmort_kernels.cholesky import Cholesky, DenseCholesky, Factor

SOLVERS = ("auto", "sparse", "dense", "block-diagonal")
SMALL = 24  # random effects that are not worth searching for a pattern
LARGEST_GROUP = 256  # effects in one of the independent groups of a block-diagonal Hessian
FEW_COLOURS = 4  # that copies could not improve on
DENSE_COPIES = 10  # matrices of the Hessian's size that a dense gradient holds at once
PRODUCT_COPIES = 4  # the same for the coloured products

LATENT_ADVICE = "For a field over locations, ages and years, use stmort.LatentModel."


class Algebra(NamedTuple):
    """A solver's index arrays, which compiled functions take as an argument."""

    hessian: Hessian
    cholesky: Cholesky


@dataclass(frozen=True, eq=False)
class Solver:
    """`work` is about how many numbers one Hessian and its factor take, and `detail` is for a repr."""

    name: str
    algebra: Algebra
    work: float
    detail: str = ""

    def no_factor(self, size: int) -> Factor:
        """NaN in the shape of a factor of `size` effects, for a search that has none to start with."""
        hessian, cholesky = self.algebra
        if not size:
            return Factor((), jax.device_put(np.zeros(0)))
        shape = (hessian.n_values,) if isinstance(hessian, SparseHessian) else (size, size)
        factor = jax.eval_shape(cholesky.factorise, jax.ShapeDtypeStruct(shape, float))
        return jax.tree.map(lambda array: np.full(array.shape, np.nan), factor)


def require_dense_room(layout: Layout, advice: str) -> None:
    what = f"the dense solver for {layout.n_random:,} random effects ({', '.join(layout.random_arrays)})"
    require_memory(8.0 * DENSE_COPIES * layout.n_random**2, what, f"{advice} {LATENT_ADVICE}")


def dense_solver(density: Density) -> Solver:
    size = density.layout.n_random
    require_dense_room(
        density.layout,
        f"The effects are linked to too many others, so the Cholesky factor has {size * (size + 1) // 2:,} "
        "entries. Look for a cumulative sum, a mean or a dense matrix that acts on them all, and write the "
        "model in its states, with a sparse precision.",
    )
    return Solver("dense", Algebra(DenseHessian(density), DenseCholesky()), dense_work(density))


def dense_work(density: Density) -> float:
    return density.entries * (density.layout.n_random + 1.0)


def choose_solver(density: Density, points: list[np.ndarray], wanted: str, mistraced: bool = False) -> Solver:
    """The `wanted` solver, or the best. `points` are near the start; `mistraced` rules out tracing."""
    layout = density.layout
    if wanted == "dense" or not layout.n_random or (wanted == "auto" and layout.n_random <= SMALL):
        return dense_solver(density)
    inputs = inner_inputs(density, any_data=False)
    pattern, reason = None, "what tracing gave is not the pattern of its derivatives"
    if not mistraced:
        pattern, reason = _traced(Copies.none(density), inputs)
    is_traced = pattern is not None and not reason
    if not is_traced:
        probed = _probed(density, points, reason)
        pattern = pattern if probed is None and wanted != "auto" else probed
    if pattern is None and wanted == "auto":
        return dense_solver(density)

    groups = None if pattern is None else _groups(pattern, layout, wanted == "block-diagonal")
    if wanted == "block-diagonal" and not groups:
        raise ModelError(
            f"The random effects ({', '.join(layout.random_arrays)}) do not fall into independent groups of "
            f"up to {LARGEST_GROUP}, as the block-diagonal solver needs. Leave out `solver`."
        )
    if pattern is None:
        raise ModelError("The random effects' Hessian is not sparse. Leave out `solver`.")

    solver = _sparse_solver(density, pattern, inputs if is_traced else None)
    return replace(solver, name="block-diagonal", detail=groups) if groups and wanted != "sparse" else solver


def solver_for_any_data(density: Density) -> Solver | None:
    """A sparse one that does not count on the zeros among the data, if there is one."""
    inputs = inner_inputs(density, any_data=True)
    pattern, reason = _traced(Copies.none(density), inputs)
    return None if pattern is None or reason else _sparse_solver(density, pattern, inputs)


def _sparse_solver(density: Density, pattern: Pattern, inputs: list[Flow] | None) -> Solver:
    """`inputs` are those from which the pattern was traced, or None if it was probed."""
    layout, copies, schedule = density.layout, Copies.none(density), Schedule.build(pattern)
    _require_sparse_room(schedule, layout, 0)
    colouring = star_colouring(pattern)
    if inputs is not None and colouring.n_colours > FEW_COLOURS:
        copies, colouring = _with_copies(density, inputs, colouring) or (copies, colouring)
    _require_sparse_room(schedule, layout, colouring.n_colours * len(colouring.colours))
    cholesky = schedule.algebra()
    algebra = Algebra(SparseHessian.build(copies, colouring, cholesky), jax.device_put(cholesky))
    work = density.entries * (colouring.n_colours + 1.0) + schedule.bytes_needed / 8
    detail = f"{schedule.graph.nnz:,} entries in the Hessian, {schedule.fill:,} in its factor"
    return Solver("sparse", algebra, work, detail)


def _traced(copies: Copies, inputs: list[Flow]) -> tuple[Pattern | None, str]:
    """The traced pattern, and if it is dense, why the true one may not be."""
    unknown: set[str] = set()
    try:
        pattern = copies.pattern(inputs, unknown)
    except TooDense:
        pattern = None
    if pattern is not None and pattern.nnz <= DENSE * pattern.shape[0] ** 2:
        return pattern, ""
    if unknown:
        return pattern, f"there is no rule for JAX's {', '.join(f'`{name}`' for name in sorted(unknown))}"
    return pattern, "some step makes an array that depends on too many of the effects"


def _probed(density: Density, points: list[np.ndarray], reason: str) -> Pattern | None:
    cut, size = density.layout.n_fixed, density.layout.n_random

    @outermost
    def nonzero(columns: Array, random: Array, coefficients: Arrays, others: Arrays) -> Array:
        _, product = jax.linearize(lambda u: density.score(u, coefficients, others), random)
        effects = jnp.arange(size)
        return map_range(
            lambda i: product((effects == columns[i]).astype(float)) != 0, BATCH, density.entries
        )

    prelude = outermost(density.prelude)
    inputs = [(point[cut:], *prelude(point[:cut], density.arrays)) for point in points]
    with explaining_derivatives("`joint_nll`"):
        return probe(lambda columns: np.any([nonzero(columns, *x) for x in inputs], axis=0), size, reason)


def _with_copies(density: Density, inputs: list[Flow], plain: Colouring) -> tuple[Copies, Colouring] | None:
    """Copies of the look-ups and their colouring, if that is less work than the `plain` colouring."""

    def work(colouring: Colouring) -> int:
        return colouring.n_colours * (density.entries + len(colouring.colours)) + 4 * len(colouring.rows)

    copies = Copies.of_look_ups(density, inputs)
    if len(copies.sources) == 1:
        return None
    try:
        pattern = copies.pattern(inputs, set())
    except TooDense:
        return None
    if 2 * pattern.nnz > work(plain):
        return None
    colouring = star_colouring(pattern)
    return (copies, colouring) if work(colouring) < work(plain) else None


def _groups(pattern: Pattern, layout: Layout, any_shared: bool) -> str | None:
    """Describe the Hessian's independent groups, if it has them once the smallest arrays are set aside."""
    grouped = np.ones(layout.n_random, dtype=bool)
    for smallest in sorted(layout.random_arrays.values(), key=len):
        n_shared = int(np.sum(~grouped))
        if n_shared > LARGEST_GROUP and not any_shared:
            break
        count, group = csgraph.connected_components(pattern[grouped][:, grouped], directed=False)
        if count > 1 and np.bincount(group).max() <= LARGEST_GROUP:
            return f"{count:,} groups of up to {np.bincount(group).max()}, {n_shared} shared"
        grouped[smallest] = False
    return None


def _require_sparse_room(schedule: Schedule, layout: Layout, n_products: int) -> None:
    require_memory(
        schedule.bytes_needed + 8.0 * PRODUCT_COPIES * n_products,
        f"the sparse solver for {layout.n_random:,} random effects ({', '.join(layout.random_arrays)})",
        f"The Hessian's {schedule.graph.nnz:,} entries fill in to {schedule.fill:,} in its Cholesky factor. "
        f"Use a coarser mesh, fewer crossed levels or fewer links between the effects. {LATENT_ADVICE}",
    )
