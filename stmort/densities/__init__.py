"""Densities for a joint likelihood written for `stmort.laplace`.

The functions give the log-density of each observation, as those of `jax.scipy.stats` do. The classes are
Gaussian Markov random fields with a sparse precision; like `stmort.structures`, their `nll` gives the
negative log-density of a whole field. Three special functions serve to build others.
"""

from stmort.densities.areas import BYM2, ICAR
from stmort.densities.fields import GMRF, SPDE
from stmort.densities.observations import negative_binomial_logpmf, poisson_logpmf, tweedie_logpdf
from stmort.densities.special import bessel_k, gamma_quantile, matern_correlation

__all__ = [
    "BYM2",
    "GMRF",
    "ICAR",
    "SPDE",
    "bessel_k",
    "gamma_quantile",
    "matern_correlation",
    "negative_binomial_logpmf",
    "poisson_logpmf",
    "tweedie_logpdf",
]
