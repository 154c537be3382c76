"""Simulated deaths by place, sex, group and cause, as tidy rows."""

import numpy as np
import pandas as pd

import stmort
from tests.measures.schedules import TENS, hazard

RISK = {"rich": 0.8, "poor": 1.3}
SHARE = {"cancer": 0.3, "other": 0.7}


def rows(seed=0, years=range(2010, 2020), people=4e4):
    labels = {
        "location": ["007", "B", "C"],
        "sex": ["female", "male"],
        "group": RISK,
        "cause": SHARE,
        "age": range(len(TENS)),
        "year": years,
    }
    cells = pd.MultiIndex.from_product(map(list, labels.values()), names=labels).to_frame(index=False)
    age, random = cells.pop("age"), np.random.default_rng(seed)
    crowd = cells.assign(age=age).groupby(["location", "sex", "group", "age"]).ngroup()
    exposure = people * random.uniform(0.5, 2, crowd.max() + 1)[crowd]
    rates = hazard(TENS.midpoints)[age] * cells["group"].map(RISK) * cells["cause"].map(SHARE)
    rates *= np.where(cells["sex"] == "male", 1.4, 1) * 0.99 ** (cells["year"] - years[0])
    ages = {"age_start": TENS.starts[age], "age_end": TENS.ends[age]}
    return cells.assign(**ages, deaths=random.poisson(rates * exposure), exposure=exposure)


ROWS = rows()
PANEL = stmort.Panel.from_frame(ROWS)
