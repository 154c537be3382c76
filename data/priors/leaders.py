"""Learn the leading countries' rates for each vintage, and the pace at which others have caught up.

    python data/priors/leaders.py FOLDER_OR_FILE...

The leaders are the four populations with the highest life expectancy. The pace comes from the regression,
across populations, of an age group's log rate on its value 25 years earlier: its slope is the share of a gap
that is left. It takes every such span since 1900 that ends by the vintage's year.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from build import VINTAGES

import stmort
from stmort.models.latent.catch_up import LEADER_AGES, RECENT_YEARS, closed
from stmort.models.stacking import SEXES

N_LEADERS, FEWEST_POPULATIONS = 4, 5
FIRST_YEAR, SPAN = 1900, 25
WORLD_WARS = (*range(1914, 1921), *range(1939, 1948))  # with their aftermath
SINGLE, GROUP_STARTS = np.arange(LEADER_AGES[-1] + 1), np.r_[0, 1, 5:86:5]


def populations(paths: list[str]) -> list[stmort.Panel]:
    """Each population in these files or folders, over its own years."""
    found = []
    for panel in map(stmort.read_panel, paths):
        for location in panel.locations:
            own = panel.select(locations=location)
            years = own.years[~np.isnan(own.deaths[0, 0, 0])]
            found.append(own.select(years=(years[0], years[-1])))
    return found


def counts(panel: stmort.Panel, year: int) -> np.ndarray | None:
    """Deaths and exposures by single age, in the last few years up to `year`, if it has them all."""
    recent = np.isin(panel.years, year - np.arange(RECENT_YEARS)) & ~np.isin(panel.years, WORLD_WARS)
    if recent.sum() < RECENT_YEARS:
        return None
    return np.nansum([panel.deaths[0, 0, SINGLE], panel.exposure[0, 0, SINGLE]], axis=2, where=recent)


def leaders(panels: list[stmort.Panel], year: int) -> np.ndarray:
    """Their mean log rate at `LEADER_AGES`, by least squares."""
    known = np.array([own for panel in panels if (own := counts(panel, year)) is not None])
    log_rates = np.log((known[:, 0] + 0.5) / (known[:, 1] + 1))
    years_lived = np.exp(-np.exp(log_rates).cumsum(axis=1)).sum(axis=1)
    best = log_rates[np.argsort(years_lived)[-N_LEADERS:]].mean(axis=0)
    basis = np.array([np.interp(SINGLE, LEADER_AGES, unit) for unit in np.eye(len(LEADER_AGES))])
    return np.linalg.lstsq(basis.T, best)[0]


def products(panels: list[stmort.Panel], first: int) -> np.ndarray:
    """The regression's sums of xy and xx for one span. Ages weigh as the root of their share of deaths."""
    ends = [(counts(panel, first), counts(panel, first + SPAN)) for panel in panels]
    known = np.array([pair for pair in ends if pair[0] is not None and pair[1] is not None])
    if len(known) < FEWEST_POPULATIONS:
        return np.zeros(2)
    deaths, exposure = np.add.reduceat(known, GROUP_STARTS, axis=-1)[..., :-1].transpose(2, 1, 0, 3)
    log_rates = np.log(deaths / exposure)
    before, after = log_rates - log_rates.mean(axis=1, keepdims=True)
    weights = np.sqrt((deaths[1] / deaths[1].sum(axis=1, keepdims=True)).mean(axis=0))
    return np.array([np.sum(weights * before * after), np.sum(weights * before**2)])


if __name__ == "__main__":
    everyone, table = populations(sys.argv[1:]), []
    by_sex = {sex: [panel.select(sex=sex) for panel in everyone] for sex in SEXES}
    years_of_closing = -np.log1p(-closed(1.0, 1 + np.arange(SPAN))[-1])
    for through in VINTAGES:
        firsts = range(FIRST_YEAR, through - SPAN + 1)
        xy, xx = sum(products(panels, first) for panels in by_sex.values() for first in firsts)
        row = {"through": through, "catch_up": -np.log(xy / xx) / years_of_closing}
        for sex, panels in by_sex.items():
            row |= {f"{sex}.{age}": at for age, at in zip(LEADER_AGES, leaders(panels, through), strict=True)}
        table.append(row)
    pd.DataFrame(table).to_csv(Path(__file__).with_name("leaders.csv"), index=False, float_format="%.3g")
