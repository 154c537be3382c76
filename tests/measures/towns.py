"""Three simulated towns, faults to plant in them, and a model that knows their true rates."""

from dataclasses import dataclass, replace

import jax
import numpy as np

import stmort
from stmort.engine.propagator import Process
from stmort.engine.status import Status

AGES = stmort.Ages([0, 1, 20, 45, 65, 80, 85], [1, 20, 45, 65, 80, 85, np.inf])
SHARES = np.array([0.01, 0.22, 0.33, 0.26, 0.13, 0.03, 0.02])
YEARS = np.arange(2005, 2020)


def true_rates(years=YEARS):
    """(location, age, year)."""
    by_age = np.array([5e-3, 3e-4, 1.5e-3, 6e-3, 0.025, 0.07, 0.16])[:, None] * 0.99 ** (years - YEARS[0])
    return np.multiply.outer([1, 1.1, 1.2], by_age)


def towns(people=1e6, seed=0, sex="both"):
    exposure = np.broadcast_to(people * SHARES[:, None], true_rates().shape)
    deaths = np.random.default_rng(seed).poisson(true_rates() * exposure)
    labels = {"locations": ["Alder", "Birch", "Cedar"], "ages": AGES, "years": YEARS, "sex": sex}
    return stmort.Panel.from_arrays(deaths, exposure, **labels)


def changed(panel, **changes):
    """Multiply parts of a panel, as in `deaths=(cells, factor)`. `cells` index (location, age, year)."""
    arrays = {name: getattr(panel, name).copy() for name in changes}
    for name, (cells, factor) in changes.items():
        arrays[name][0][cells] *= factor
    return replace(panel, **arrays)


@dataclass(frozen=True)
class Oracle:
    """The true rates, with an error of sd `spread` that all cells share.

    Each shock adds 0.2 to the log rates, of which the share `kept` is left a year later.
    """

    spread: float = 0.0
    shocks: tuple[int, ...] = ()
    kept: float = 0.0

    def fit(self, panel):
        return OracleFit(model=self, panel=panel, status=Status(), loglik=np.nan, parameters={})


class OracleFit(stmort.Fit):
    def log_rates_without_shocks(self, horizon):
        return np.log(true_rates(np.arange(self.panel.years[0], self.panel.years[-1] + horizon + 1)))

    def process(self, horizon):
        centre = self.log_rates_without_shocks(horizon)
        for year in self.shocks:
            later = centre[..., year - self.panel.years[0] :]
            later += 0.2 * self.model.kept ** np.arange(later.shape[-1])
        return Process(_path, (centre, np.float64(self.model.spread)), centre=centre)


def _path(state, key):
    centre, spread = state
    return centre + spread * jax.random.normal(key)
