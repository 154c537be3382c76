"""The Laplace approximation for a joint likelihood written in JAX.

model          `laplace` itself. `building` takes a function through the steps below, and on to new `data`
layout         which entries are fixed effects, random effects, tied or held
density        the user's function, traced once and split by `tracing`; `matrices` lets it use SciPy's
checks         errors that name the parameter at fault; `indices` warns of an index out of range
sparsity       the pattern of the random effects' Hessian, and its colouring
factorisation  the order and the stages of its sparse Cholesky factor
solvers        the choice between dense and sparse; `hessian` assembles the matrix for either
marginal       the marginal objective and its gradient, at the random effects' `mode`
search         its minimum, on the engine's optimiser, with `surface` for warm starts and `limits` for bounds
fitting        a whole fit or refit, with `restarts` to look for better modes
result         the fit, with `uncertainty`, `contraction`, `profile` and `record`
batches        many like tasks on the device: `bootstrap`, `consistency` and `residuals`
posterior      the fixed effects' posterior, for `quadrature` and `sample`
"""

from stmort.engine.joint.model import LaplaceModel, laplace
from stmort.engine.joint.result import LaplaceFit

__all__ = ["LaplaceFit", "LaplaceModel", "laplace"]
