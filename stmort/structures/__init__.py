"""Gaussian structures along one axis, and their Kronecker products.

In a term of a composed model, a setting left as None is estimated. In a joint likelihood for `laplace`, pass
the values: `Kronecker(Leroux(graph, p["rho"]), AR1(p["phi"])).nll(p["u"], p["sd"])`.
"""

from stmort.structures.base import Independent, Kronecker, SparsePrecision, Structure
from stmort.structures.correlations import Lasting, Matern, Mixture, Noisy, Shared
from stmort.structures.graphs import CAR, Leroux, ProperCAR
from stmort.structures.profiles import ByAge
from stmort.structures.series import AR1, DampedTrend, RandomWalk

__all__ = [
    "AR1",
    "CAR",
    "ByAge",
    "DampedTrend",
    "Independent",
    "Kronecker",
    "Lasting",
    "Leroux",
    "Matern",
    "Mixture",
    "Noisy",
    "ProperCAR",
    "RandomWalk",
    "Shared",
    "SparsePrecision",
    "Structure",
]
