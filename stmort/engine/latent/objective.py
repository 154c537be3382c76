"""The marginal likelihood as the optimiser takes it: on the working scale, with the parameters' priors."""

from collections.abc import Callable
from functools import partial

import numpy as np

from stmort.engine.algebra import algebra, to_device
from stmort.engine.devices import uses_numpy
from stmort.engine.latent.cells import CellDensity
from stmort.engine.latent.derivatives import Expansion
from stmort.engine.latent.marginal import Data, Marginal, marginal
from stmort.engine.latent.solvers.base import Solver
from stmort.engine.latent.solvers.iterative import Iterative
from stmort.engine.optimise import Evaluation, difference_hessian
from stmort.engine.parameters import Space
from stmort.engine.threads import blas_threads_for, in_threads, thread_count
from stmort_kernels.backend import Array

WARM_WITHIN = 10  # log-likelihood below the best yet, within which a mode is a good start for the next search
DIFFERENCE_STEP = 1e-3  # in standard errors
BENDING_STEP = 1e-5  # on the working scale
LEAST_INFORMATION = 1e-8  # as a share of the diagonal, along a ridge

Effects = Callable[[np.ndarray], Expansion]  # of the parameters' natural values

_marginal, _chain_rule = algebra(marginal, n_static=3), algebra(Expansion.chain_rule)


class Objective:
    """Minus the log marginal likelihood and log prior, on the working scale.

    Each mode is sought from the best yet. Parameters that are `held` have no gradient, and a unit curvature.
    """

    def __init__(
        self, effects: Effects, density: CellDensity, solver: Solver, space: Space, data: Data, warm: Array
    ) -> None:
        if isinstance(solver, Iterative):
            data = data._replace(probe_signs=solver.probe_signs(warm.shape))
        if data.initial_cells is None and not density.positions and uses_numpy():
            initial = density(np.zeros(0), data.observations, data.initial_log_rates)
            data = data._replace(initial_cells=initial)
        self.effects, self.density, self.solver, self.space = effects, density, solver, space
        self.data, self.warm, self.lowest = to_device(data), to_device(warm), np.inf
        self.held = np.zeros(len(space.names), dtype=bool)
        self.recent: dict[bytes, Marginal] = {}
        self.information: dict[bytes, np.ndarray] = {}  # with the priors', wherever it was asked for

    def with_solver(self, solver: Solver) -> "Objective":
        """The same problem, from the same mode, with the same parameters held."""
        if solver == self.solver:
            return self
        other = Objective(self.effects, self.density, solver, self.space, self.data, self.warm)
        other.held = self.held
        return other

    def _evaluate(self, x: np.ndarray, informed: bool = False) -> Marginal:
        model = to_device(self.effects(self.space.transform(x)[0]))
        with blas_threads_for(self.solver.largest_matrix(self.warm.shape)):
            return _marginal(
                self.density, self.solver, informed, model, self.data, self.warm
            ).with_numbers_on_host()

    def marginal(self, x: np.ndarray, informed: bool = False) -> Marginal:
        if x.tobytes() in self.recent and not informed:
            return self.recent[x.tobytes()]
        result = self._evaluate(x, informed)
        self.recent = dict(list(self.recent.items())[-1:]) | {x.tobytes(): result}
        if result.inner_converged and float(result.value) < self.lowest + WARM_WITHIN:
            self.warm, self.lowest = result.log_rates, min(self.lowest, float(result.value))
        return result

    def __call__(self, x: np.ndarray, informed: bool = False) -> Evaluation:
        return self._on_working_scale(x, self.marginal(x, informed))

    def _on_working_scale(self, x: np.ndarray, result: Marginal) -> Evaluation:
        _, slope, curvature_ratio = self.space.transform(x)
        centre, precision = self.space.prior()
        value = float(result.value) if result.inner_converged else np.inf
        gradient = np.asarray(result.gradient) * slope
        curvature = None
        if result.information is not None:
            information = np.asarray(result.information) * np.outer(slope, slope) + np.diag(precision)
            self.information[x.tobytes()] = information
            # The transform's own curvature is all there is on the way to a bound.
            curvature = information + np.diag(np.maximum(gradient * curvature_ratio, 0.0))
        gradient = np.where(self.held, 0.0, gradient + precision * (x - centre))
        return Evaluation(value + precision @ (x - centre) ** 2 / 2, gradient, curvature)

    def stiffened(self, x: np.ndarray) -> Evaluation:
        """As an informed evaluation, with more curvature wherever the effects bend away from their tangents.

        The information holds only the effects' first derivatives, so its steps overshoot a curved ridge.
        Their second derivatives, against the gradient in the effects, are a term of the Hessian that it
        lacks. The positive part of that is added, for a run of `effects` in each parameter and no solve.
        """
        import scipy.linalg

        found = self(x, informed=True)
        if not all(np.isfinite(np.asarray(part)).all() for part in found):
            return found
        in_effects = self.marginal(x).in_effects

        def gradient(x: np.ndarray) -> np.ndarray:
            values, slope, _ = self.space.transform(x)
            return np.asarray(_chain_rule(to_device(self.effects(values)), *in_effects)) * slope / 2

        bending = difference_hessian(gradient, x, np.full(len(x), BENDING_STEP), at_x=gradient(x))
        information = self.information[x.tobytes()]
        metric = information + np.diag(LEAST_INFORMATION * (1 + np.diag(information)))
        try:
            ratios, directions = scipy.linalg.eigh(bending, metric)
        except (np.linalg.LinAlgError, ValueError):
            return found
        directions = metric @ directions
        curvature = information + (directions * np.maximum(ratios, 0.0)) @ directions.T
        own = np.array(self.density.positions, dtype=int)  # the likelihood's parameters are in no effect
        curvature[own, own] = np.maximum(curvature[own, own], np.asarray(found.curvature)[own, own])
        return found._replace(curvature=curvature)

    def hold(self, hessian: np.ndarray) -> np.ndarray:
        return np.where(self.held[:, None] | self.held[None, :], np.eye(len(hessian)), hessian)

    def hessian(self, x: np.ndarray, approximate: np.ndarray) -> np.ndarray:
        """By forward differences of the gradient, with steps well inside a standard error."""
        steps = DIFFERENCE_STEP / np.sqrt(np.maximum(np.abs(np.diag(approximate)), 1.0))
        at_x, self.warm = self(x).gradient, self.marginal(x).log_rates

        def gradient(x: np.ndarray) -> np.ndarray:
            return self._on_working_scale(x, self._evaluate(x)).gradient

        is_light = uses_numpy() and self.solver.is_surrogate
        each = partial(in_threads, count=thread_count() if is_light else 1)
        return self.hold(difference_hessian(gradient, x, steps, at_x=at_x, each=each))
