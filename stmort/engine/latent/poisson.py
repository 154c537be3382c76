"""The Poisson likelihood's cells in closed form, which spares NumPy's fits a compilation and many calls."""

import numpy as np

from stmort.engine.latent.cells import CellDensity, Cells, CellTerms, Observations
from stmort_kernels.backend import Array, namespace
from stmort_kernels.likelihoods import censored_poisson


class PoissonDensity(CellDensity):
    """A derivative in the log rate is a cumulant of the count given the data, less the Poisson's own."""

    def prepare(self, data: Observations) -> None:
        """There is nothing to compile."""

    def __call__(self, values: Array, data: Observations, log_rates: Array) -> Cells:
        if namespace(values, log_rates) is not np:
            return super().__call__(values, data, log_rates)
        with np.errstate(all="ignore"):  # a wild trial step has no density, and the search then shortens it
            terms = _observed(data, log_rates)
            if len(data.suppressed):
                for whole, own in zip(terms, _suppressed(data, log_rates), strict=True):
                    np.asarray(whole).put(data.suppressed, own)
        return Cells(terms, ())


def _observed(data: Observations, log_rates: Array) -> CellTerms:
    log_rates = np.where(data.used, log_rates, 0.0)
    mean = data.exposure * np.exp(log_rates) * data.used
    return CellTerms(data.values * log_rates - mean + data.constants, data.values - mean, mean, mean.copy())


def _suppressed(data: Observations, log_rates: Array) -> CellTerms:
    counts = data.suppressed_counts
    least, n_possible = (counts[0], len(counts)) if data.ranges is None else data.ranges
    log_mean = log_rates.take(data.suppressed) + np.log(data.exposure.take(data.suppressed))
    log_total, first, second, third = censored_poisson(log_mean, least, n_possible, counts - counts[0])
    mean = np.exp(log_mean)
    return CellTerms(log_total - mean, first - mean, mean - second, mean - third)
