"""Choosing a solver from a model's structure and size."""

import math
from typing import NamedTuple

from stmort.engine.devices import uses_numpy
from stmort.engine.latent.solvers.base import Solver
from stmort.engine.latent.solvers.block import Block
from stmort.engine.latent.solvers.dense import Dense
from stmort.engine.latent.solvers.groupwise import Groupwise, GroupwiseSurrogate
from stmort.engine.latent.solvers.iterative import Iterative
from stmort.engine.latent.solvers.markov import USUAL_STATE, Markov, MarkovSurrogate
from stmort.engine.latent.solvers.spectral import FEW_MISSING, Spectral, Surrogate
from stmort.engine.memory import require_memory
from stmort.errors import ModelError

SOLVERS = ("dense", "spectral", "block", "markov", "groupwise", "iterative")
MOST_WORK = 2.5e10  # multiplications, up to which an exact solver is chosen: a second or two an evaluation
MOST_DENSE_CELLS = 1000
NUMBERS_A_CELL = 190  # at the peak of a fit and its forecast
DEAR_BLOCK = 450  # rows, from which the block solver takes over three times as long as the iterative one
MANY_PROBES, FEW_PROBES = 32, 8
MOST_DENSE_PLACES = 8000  # beyond which a GPU's dense algebra in space must lose to the CPU's sparse
NATIONAL_PER_CELL = 30  # elements of the national terms' matrix that cost a CPU as much as a cell does
LONG_HISTORY = 25  # years, from which a filter through them is quicker than a dense matrix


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
    one_of_many: bool = False  # as a cause is, so that even a second or two is worth saving

    @property
    def n_cells(self) -> int:
        return math.prod(self.shape)

    @property
    def n_national(self) -> int:
        return self.national * self.shape[1] * self.shape[2]

    @property
    def n_places(self) -> int:
        """Each group in each location."""
        return self.shape[0] * self.n_groups

    @property
    def n_local(self) -> int:
        return self.local * self.shape[0]

    @property
    def work_for_gpu(self) -> int:
        """In cells, or their like in the national terms' matrix. None where the CPU has the better method."""
        if not 1 < self.shape[0] <= MOST_DENSE_PLACES:
            return 0
        return self.n_cells + self.n_national**2 // NATIONAL_PER_CELL

    @property
    def chain(self) -> int:
        """The axis that leaves the smallest blocks."""
        return max(self.chain_axes, key=lambda axis: self.shape[axis])

    @property
    def block_size(self) -> int:
        return self.n_cells // self.shape[self.chain]


def _suits_markov(size: Dimensions) -> bool:
    long_history = size.shape[2] >= LONG_HISTORY and (size.n_national > MOST_DENSE_CELLS or size.one_of_many)
    return size.shape[0] == 1 and long_history and size.built_in and uses_numpy()


def _suits_groupwise(size: Dimensions) -> bool:
    return size.shape[0] == 1 and size.n_groups > 1


def _automatic(size: Dimensions) -> str:
    cells = size.n_cells
    if _suits_groupwise(size):
        return "groupwise"
    if _suits_markov(size):
        return "markov"
    if size.constant_weight and 8 * cells * size.n_missing * (size.n_missing + sum(size.shape)) < MOST_WORK:
        return "spectral"
    if size.chain_axes:
        border = size.n_national + size.n_local
        if cells * (size.block_size + border) ** 2 < MOST_WORK:
            return "block"
    return "dense" if cells <= MOST_DENSE_CELLS else "iterative"


def choose_solver(size: Dimensions, name: str | None = None) -> Solver:
    """The solver called `name`, or the quickest that is exact. Refuses one that will not suit or not fit."""
    name = name or _automatic(size)
    cells = size.n_cells
    if name == "dense":
        chosen: Solver = Dense()
        numbers = 8 * cells**2
    elif name == "spectral":
        if not size.constant_weight:
            raise ModelError("The spectral solver is for the Gaussian likelihood: use block or iterative.")
        chosen, numbers = Spectral(size.n_missing), 12 * cells * size.n_missing
    elif name == "block":
        if not size.chain_axes:
            raise ModelError(
                "The block solver needs a field that is an AR1, a random walk or independent along one axis, "
                "and has no constant factor: use the iterative solver."
            )
        chosen = Block(size.chain, n_groups=size.n_groups)
        numbers = 2 * cells * size.block_size + 8 * size.block_size**2 + 12 * cells * size.n_national
    elif name == "markov":
        if size.shape[0] > 1 or not uses_numpy():
            raise ModelError("The Markov solver is for one location, on the CPU: use the iterative solver.")
        chosen, numbers = Markov(), 8 * cells * (USUAL_STATE * size.shape[1] + sum(size.shape))
        size = size._replace(national=False)  # it forms no dense matrix for the national terms
    elif name == "groupwise":
        if not _suits_groupwise(size):
            raise ModelError("The groupwise solver is for groups in one location: use the iterative solver.")
        chosen, numbers = Groupwise(n_groups=size.n_groups), 10 * cells**2 // size.n_groups
        size = size._replace(national=False)
    elif name == "iterative":
        # The error in units of a standard error does not grow with the panel, while a probe's cost does.
        n_probes = MANY_PROBES if cells < 50_000 else FEW_PROBES
        chosen, numbers = Iterative(n_probes, n_groups=size.n_groups), 0
    else:
        raise ModelError(f"Unknown solver {name!r}: choose from {', '.join(SOLVERS)}.")

    sizes = "{:,} locations x {} ages x {} years".format(*size.shape)
    dense_in_space = (
        size.local or size.n_groups > 1 or not uses_numpy()
    )  # a map's own borders may add to that
    common = 10 * (dense_in_space * size.n_places**2 + size.n_national**2)
    common += cells * (NUMBERS_A_CELL + 10 * size.n_local)
    advice = "Fit fewer years, ages or locations, or group the ages."
    if size.local:
        advice += " In place of a location effect, give the field a Shared structure in age and year."
    require_memory(8 * common, f"a fit to {sizes}", advice)
    require_memory(8 * (common + numbers), f"the {name} solver on {sizes}", "Use the iterative solver.")
    return chosen


def surrogate_for(solver: Solver) -> Solver:
    """What the optimiser climbs first: a cheaper likelihood nearby, or `solver` if it is as cheap."""
    if isinstance(solver, Spectral) and solver.n_missing <= FEW_MISSING:
        return solver
    if isinstance(solver, Groupwise):
        return GroupwiseSurrogate(n_groups=solver.n_groups)
    return MarkovSurrogate() if isinstance(solver, Markov) else Surrogate(n_groups=solver.n_groups)


def probing_before(solver: Solver, shape: tuple[int, ...]) -> Solver | None:
    """The iterative solver, if a few of its evaluations cost less than one of `solver`'s."""
    dear = isinstance(solver, Block) and math.prod(shape) >= DEAR_BLOCK * shape[solver.axis]
    return Iterative(MANY_PROBES, n_groups=solver.n_groups) if dear and uses_numpy() else None


def solver_for_draws(size: Dimensions) -> Solver:
    """Draws need solves but no determinant, so conjugate gradients serve them whichever solver fitted."""
    if _suits_groupwise(size):
        return Groupwise(n_groups=size.n_groups)
    if _suits_markov(size):
        return Markov()
    few = size.constant_weight and size.n_missing <= FEW_MISSING
    return Spectral(size.n_missing) if few else Surrogate(n_groups=size.n_groups)
