"""The marginal objective as the host sees it: a function of the fixed effects alone, with warm starts."""

from collections.abc import Callable

import numpy as np

from stmort.engine.joint.checks import runaway
from stmort.engine.joint.marginal import Inner, Marginal
from stmort.engine.optimise import Evaluation


class Surface:
    """Starts each inner search from the mode at the lowest point so far. A failed point is infinite.

    `advance` is told of each evaluation, for a progress display.
    """

    def __init__(
        self, marginal: Marginal, guess: np.ndarray, advance: Callable[[int], object] = lambda count: None
    ) -> None:
        self.marginal, self.guess, self.lowest, self._advance = marginal, guess, np.inf, advance
        self.inner_failures, self.lost_pattern, self.runaway = 0, False, ""
        self._seen: dict[bytes, Evaluation] = {}

    def solve(self, fixed: np.ndarray) -> tuple[Evaluation, Inner]:
        found = self.marginal.evaluate(fixed, self.guess)
        value, gradient, inner = float(found.value), np.asarray(found.gradient), found.inner
        self._advance(1)
        self.lost_pattern |= not inner.has_pattern
        self.inner_failures += not (inner.converged and inner.definite and inner.settled)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            self.runaway = self.runaway or runaway(self.marginal, inner)
            return Evaluation(np.inf, gradient), inner
        if value < self.lowest:
            self.lowest, self.guess = value, np.asarray(inner.mode)
        self._seen[fixed.tobytes()] = Evaluation(value, gradient)
        return Evaluation(value, gradient), inner

    def __call__(self, fixed: np.ndarray) -> Evaluation:
        return self._seen.get(fixed.tobytes()) or self.solve(fixed)[0]
