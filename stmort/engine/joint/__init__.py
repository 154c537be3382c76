"""The Laplace approximation for a joint likelihood written in JAX.

layout      which entries are fixed effects, random effects, tied or held
density     the user's function, traced once and rearranged by `tracing`
checks      errors that name the parameter at fault
groups      finding independent groups of random effects
arrowhead   the dense and block-diagonal solvers
marginal    the marginal objective, differentiated implicitly; `surface` adds warm starts
search      its minimum, on the engine's optimiser, with `limits` for bounds
model       `laplace` itself; `result`, `uncertainty`, `profile` and `consistency` follow a fit
"""

from stmort.engine.joint.model import LaplaceModel, laplace
from stmort.engine.joint.result import LaplaceFit

__all__ = ["LaplaceFit", "LaplaceModel", "laplace"]
