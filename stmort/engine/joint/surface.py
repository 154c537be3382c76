"""The marginal objective as the host sees it: a function of the fixed effects alone, with warm starts."""

import numpy as np

from stmort.engine.joint.marginal import Inner, Marginal
from stmort.engine.optimise import Evaluation


class Surface:
    """Starts each inner search from the mode at the lowest point so far. A failed point is infinite."""

    def __init__(self, marginal: Marginal, guess: np.ndarray) -> None:
        self.marginal, self.guess, self.lowest = marginal, guess, np.inf
        self.inner_failures, self.lost_pattern = 0, False

    def solve(self, fixed: np.ndarray) -> tuple[Evaluation, Inner]:
        (value, inner), gradient = self.marginal.value_and_gradient(
            fixed, self.guess, self.marginal.density.arrays
        )
        value, gradient = float(value), np.asarray(gradient)
        self.lost_pattern |= not inner.has_pattern
        self.inner_failures += not (inner.converged and inner.definite)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            value = np.inf
        elif value < self.lowest:
            self.lowest, self.guess = value, np.asarray(inner.mode)
        return Evaluation(value, gradient), inner

    def __call__(self, fixed: np.ndarray) -> Evaluation:
        return self.solve(fixed)[0]
