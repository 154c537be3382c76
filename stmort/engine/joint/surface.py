"""The marginal objective as the host sees it: a function of the fixed effects alone, with warm starts."""

from collections.abc import Callable

import numpy as np

from stmort.engine.joint.batches import evaluate
from stmort.engine.joint.checks import runaway
from stmort.engine.joint.limits import GAIN
from stmort.engine.joint.marginal import Inner, Marginal
from stmort.engine.optimise import Evaluation


class Surface:
    """Starts each inner search from the mode at the lowest point so far. A failed point is infinite.

    No other point is evaluated twice. `advance` is told of each evaluation, for a progress display.
    """

    def __init__(
        self, marginal: Marginal, guess: np.ndarray, advance: Callable[[int], object] = lambda count: None
    ) -> None:
        self.marginal, self.guess, self._advance = marginal, guess, advance
        self.inner_failures, self.lost_pattern, self.runaway = 0, False, ""
        self._lowest, self._at_lowest = np.inf, dict[bytes, Inner]()
        self._seen: dict[bytes, Evaluation] = {}

    def __call__(self, fixed: np.ndarray) -> Evaluation:
        return self._seen.get(fixed.tobytes()) or self.solve(fixed)[0]

    def solve(self, fixed: np.ndarray) -> tuple[Evaluation, Inner]:
        """The objective, and all that the inner search found."""
        key = fixed.tobytes()
        if key in self._at_lowest:
            return self._seen[key], self._at_lowest[key]
        factor = next((inner.factor for inner in self._at_lowest.values()), None)
        found = evaluate(self.marginal, fixed, self.guess, factor)
        value, gradient, inner = float(found.value), np.asarray(found.gradient), found.inner
        self._advance(1)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            self.lost_pattern |= not inner.has_pattern
            self.inner_failures += not (inner.converged and inner.definite and inner.settled)
            self.runaway = self.runaway or runaway(self.marginal, inner)
            return Evaluation(np.inf, gradient), inner
        if value < self._lowest - GAIN:
            self._lowest, self._at_lowest, self.guess = value, {key: inner}, np.asarray(inner.mode)
        self._seen[key] = Evaluation(value, gradient)
        return self._seen[key], inner
