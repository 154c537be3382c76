"""A working scale for a curve's parameters that range over many powers of ten."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from stmort.engine.parameters import Parameter, Transformed
from stmort_kernels.backend import namespace


@dataclass(frozen=True)
class Magnitude(Parameter):
    """A parameter whose positive bounds are many powers of ten apart, so its logarithm is bounded instead.

    Its search crosses them all in a few steps, where a plain parameter's takes one for each factor of e.
    """

    @property
    def logarithm(self) -> Parameter:
        return Parameter(math.log(self.start), math.log(self.lower), math.log(self.upper))

    def transform(self, working: Any) -> Transformed:
        log_value, derivative, curvature_ratio = self.logarithm.transform(working)
        value = namespace(working).exp(log_value)
        return Transformed(value, value * derivative, derivative + curvature_ratio)

    def working(self, natural: ArrayLike) -> np.ndarray:
        return self.logarithm.working(np.log(np.asarray(natural)))
