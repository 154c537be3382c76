"""Problems for the weights' tests."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from stmort._core.bundled import bundled

TOTALS = {"female": 80.75, "male": 74.49}


def countries(sex):
    return pd.read_csv(bundled("data/szulc/hmd12_life_expectancy.csv")).query("sex == @sex")


@st.composite
def problems(draw, reach=0.9, ties=True):
    """Life expectancies, uneven shares, and a total up to `reach` of the way from their mean to an end."""
    generator = np.random.default_rng(draw(st.integers(0, 2**32)))
    count = draw(st.integers(5, 25))
    values = np.r_[68, 84, generator.normal(76, 4, count - 2).round(0 if ties else 6)]
    shares = generator.dirichlet(np.full(count, 0.7))
    mean, end = shares @ values, generator.choice([values.min(), values.max()])
    return values, shares, mean + reach * generator.random() ** 3 * (end - mean)
