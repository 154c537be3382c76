"""Choosing a solver from a model's structure and size."""

import math
from dataclasses import replace
from typing import NamedTuple

from stmort.engine.devices import uses_numpy
from stmort.engine.latent.solvers import national
from stmort.engine.latent.solvers.base import Solver
from stmort.engine.latent.solvers.block import Block
from stmort.engine.latent.solvers.dense import Dense
from stmort.engine.latent.solvers.groupwise import Groupwise
from stmort.engine.latent.solvers.iterative import Iterative
from stmort.engine.latent.solvers.markov import USUAL_STATE, Markov
from stmort.engine.latent.solvers.spectral import FEW_MISSING, Spectral, Surrogate
from stmort.engine.memory import require_memory
from stmort.errors import ModelError

SOLVERS = ("dense", "spectral", "block", "markov", "groupwise", "iterative")
MOST_WORK = 2.5e10  # multiplications, up to which an exact solver is chosen: a second or two an evaluation
MOST_DENSE_CELLS = 1000  # likewise for the dense solver, which is slower than its multiplications
LONG_HISTORY = 25  # years, from which a filter through them is quicker than a dense matrix
LARGE_BLOCK = 450  # rows, from which the block solver takes over three times as long as the iterative one
MANY_PROBES, FEW_PROBES = 32, 8  # an error in standard errors is the same at any size, but its cost is not
MOST_DENSE_PLACES = 8000  # beyond which a GPU's dense algebra in space must lose to the CPU's sparse
NUMBERS_A_CELL = 190  # in memory, at the peak of a fit and its forecast


class Dimensions(NamedTuple):
    """What the choice depends on."""

    shape: tuple[int, int, int]
    n_missing: int
    constant_weight: bool  # every observed cell has the same weight, as under a Gaussian likelihood
    chain_axes: tuple[int, ...]  # on which the field's precision is tridiagonal
    national: bool
    local: bool
    built_in: bool = True  # so the year covariances are Markov or of low rank, and the likelihood concave
    n_groups: int = 1  # along the age axis, if every term treats them alike
    is_cause: bool = False  # one of a dozen fits or more, so that even half a second is worth saving

    @property
    def n_cells(self) -> int:
        return math.prod(self.shape)

    @property
    def n_national(self) -> int:
        return self.national * self.shape[1] * self.shape[2]

    @property
    def has_many_schedules(self) -> bool:
        """Whether the national terms cover too many ages x years for a CPU to invert them."""
        return self.national and national.is_large(*self.shape[1:]) and uses_numpy()

    @property
    def n_local(self) -> int:
        return self.local * self.shape[0]

    @property
    def work_for_gpu(self) -> int:
        """In cells. Zero where the CPU has the better method."""
        return self.n_cells if 1 < self.shape[0] <= MOST_DENSE_PLACES else 0

    @property
    def chain(self) -> int:
        """The axis that leaves the smallest blocks."""
        return max(self.chain_axes, key=lambda axis: self.shape[axis])

    @property
    def block_size(self) -> int:
        return self.n_cells // self.shape[self.chain]


def _suits_markov(size: Dimensions) -> bool:
    long_history = size.shape[2] >= LONG_HISTORY and (size.n_national > MOST_DENSE_CELLS or size.is_cause)
    return size.shape[0] == 1 and long_history and size.built_in and uses_numpy()


def _suits_groupwise(size: Dimensions) -> bool:
    return size.shape[0] == 1 and size.n_groups > 1


def _suits_spectral(size: Dimensions) -> bool:
    work = 8 * size.n_cells * size.n_missing * (size.n_missing + sum(size.shape))
    return size.constant_weight and work < MOST_WORK and not size.has_many_schedules


def _automatic(size: Dimensions) -> str:
    if _suits_groupwise(size):
        return "groupwise"
    if _suits_markov(size):
        return "markov"
    if _suits_spectral(size):
        return "spectral"
    if size.chain_axes and size.n_cells * (size.block_size + size.n_national + size.n_local) ** 2 < MOST_WORK:
        return "block"
    return "dense" if size.n_cells <= MOST_DENSE_CELLS else "iterative"


def _build(name: str, size: Dimensions) -> tuple[Solver, int]:
    """The solver, and the numbers that it holds beyond those of any fit."""
    cells, n_groups = size.n_cells, size.n_groups
    if name == "dense":
        return Dense(), 8 * cells**2
    if name == "spectral":
        if not size.constant_weight:
            raise ModelError("The spectral solver is for the Gaussian likelihood: use block or iterative.")
        return Spectral(size.n_missing), 12 * cells * size.n_missing + 10 * size.n_national**2
    if name == "block":
        if not size.chain_axes:
            raise ModelError(
                "The block solver needs a field that is an AR1, a random walk or independent along one axis, "
                "and has no constant factor: use the iterative solver."
            )
        blocks = 2 * cells * size.block_size + 8 * size.block_size**2
        return Block(size.chain, n_groups=n_groups), blocks + 12 * cells * size.n_national
    if name == "markov":
        if size.shape[0] > 1 or not uses_numpy():
            raise ModelError("The Markov solver is for one location, on the CPU: use the iterative solver.")
        return Markov(), 8 * cells * (USUAL_STATE * size.shape[1] + sum(size.shape))
    if name == "groupwise":
        if not _suits_groupwise(size):
            raise ModelError("The groupwise solver is for groups in one location: use the iterative solver.")
        return Groupwise(n_groups=n_groups), 10 * cells**2 // n_groups
    if name == "iterative":
        return Iterative(MANY_PROBES if cells < 50_000 else FEW_PROBES, n_groups=n_groups), 0
    raise ModelError(f"Unknown solver {name!r}: choose from {', '.join(SOLVERS)}.")


def choose_solver(size: Dimensions, name: str | None = None) -> Solver:
    """The solver called `name`, or the quickest that is exact. Refuses one that will not suit or not fit."""
    solver, own = _build(name or _automatic(size), size)
    common = size.n_cells * (NUMBERS_A_CELL + 10 * size.n_local)
    if size.local or size.n_groups > 1 or not uses_numpy():  # these are dense in space
        common += 10 * (size.shape[0] * size.n_groups) ** 2
    if not isinstance(solver, Markov | Groupwise):
        columns = national.LEADING * size.shape[1] if size.has_many_schedules else size.n_national
        common += 10 * size.n_national * columns

    sizes = "{:,} locations x {} ages x {} years".format(*size.shape)
    advice = "Fit fewer years, ages or locations, or group the ages."
    if size.local:
        advice += " In place of a location effect, give the field a Shared structure in age and year."
    require_memory(8 * common, f"a fit to {sizes}", advice)
    require_memory(8 * (common + own), f"the {solver.name} solver on {sizes}", "Use the iterative solver.")
    return solver


def surrogate_for(solver: Solver) -> Solver:
    """What the optimiser climbs first: a cheaper likelihood nearby, or `solver` if it is as cheap."""
    if isinstance(solver, Spectral) and solver.n_missing <= FEW_MISSING:
        return solver
    if isinstance(solver, Groupwise | Markov):  # at the initial weights, which spares a factorisation
        return replace(solver, is_surrogate=True)
    return Surrogate(n_groups=solver.n_groups)


def probing_before(solver: Solver, shape: tuple[int, ...]) -> Solver | None:
    """The iterative solver, if a few of its evaluations cost less than one of `solver`'s."""
    is_slow = isinstance(solver, Block) and math.prod(shape) >= LARGE_BLOCK * shape[solver.axis]
    return Iterative(MANY_PROBES, n_groups=solver.n_groups) if is_slow and uses_numpy() else None


def solver_for_draws(size: Dimensions) -> Solver:
    """Draws need solves but no determinant, so conjugate gradients serve them whichever solver fitted."""
    if _suits_groupwise(size):
        return Groupwise(n_groups=size.n_groups)
    if _suits_markov(size):
        return Markov()
    few = _suits_spectral(size) and size.n_missing <= FEW_MISSING
    return Spectral(size.n_missing) if few else Surrogate(n_groups=size.n_groups)
