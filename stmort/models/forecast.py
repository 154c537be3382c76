"""A forecast: joint draws of death rates, and what can be read from them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stmort.engine.draws import Draws, interval

if TYPE_CHECKING:
    from stmort.models.base import Fit


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Joint draws of every location, age and year, fitted and future."""

    fit: "Fit"
    draws: Draws

    def rates(self, level: float = 95) -> np.ndarray:
        """The median, lower and upper death rates, stacked: (3, location, age, year)."""
        chunks = [interval(log_rates, level) for _, log_rates in self.draws.by_location()]
        return np.exp(np.concatenate(chunks, axis=1))

    def to_frame(self, level: float = 95) -> pd.DataFrame:
        """A row a cell: the median `rate`, and an interval that holds all uncertainty but Poisson sampling."""
        draws = self.draws
        location, age, year = np.indices(draws.shape).reshape(3, -1)
        rate, lower, upper = self.rates(level).reshape(3, -1)
        return pd.DataFrame(
            {
                "location": np.array(draws.locations, dtype=object)[location],
                "sex": self.fit.panel.sex,
                "age_start": draws.ages.starts[age],
                "age_end": np.where(np.isinf(draws.ages.ends), np.nan, draws.ages.ends)[age],
                "year": draws.years[year],
                "rate": rate,
                "lower": lower,
                "upper": upper,
            }
        )
