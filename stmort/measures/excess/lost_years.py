"""Life expectancy lost: the life table of the baseline's deaths, less that of the observed ones.

Both are made by the same rules. A suppressed count is modelled. A missing cell takes the baseline's rate in
both, so it adds nothing to the loss.
"""

from functools import reduce

import numpy as np

from stmort.engine.draws import interval
from stmort.measures.checks.answers import INTERVAL_ALLOWANCE, is_too_long
from stmort.measures.excess.baseline import Baseline
from stmort.measures.lifetable.arrays import life_expectancy
from stmort.measures.lifetable.regions import exposure_through

MOST_LEFT_OUT = 0.1  # the share of a table's expected deaths that may be suppressed or missing
COLUMNS = ("observed", "expected", "lost", "lost_lower", "lost_upper")


def years_lost(baseline: Baseline, age: float, level: float, *, by_place: bool, by_year: bool) -> np.ndarray:
    """The `COLUMNS` of each table, as an array (column, place, year). NaN where too much is left out."""
    panel = baseline.panel
    exposure = exposure_through(baseline.all_years, baseline.all_years.years)[..., -len(panel.years) :]
    cells, occurred, due = baseline.full
    unseen = np.where(cells, 0, baseline.mean_rates * exposure)
    left_out = np.where(baseline.published.cells, 0, baseline.mean_rates * exposure)
    places = range(len(panel.locations))
    groups = [[place] for place in places] if by_place else [list(places)]

    def over_years(values: np.ndarray) -> np.ndarray:
        return values if by_year else values.sum(axis=-1, keepdims=True)

    found = []
    for group in groups:
        people, modelled, unpublished, observed, expected, usual = (
            over_years(values[group].sum(axis=0))
            for values in (exposure, unseen, left_out, occurred.deaths, due.deaths, baseline.mean_rates)
        )
        drawn = (
            over_years(reduce(np.add, (side.drawn(place, baseline.n_draws) for place in group)))
            for side in (due, occurred)
        )
        deaths = np.concatenate([[observed, expected], *drawn]) + modelled
        usual /= len(group) * (1 if by_year else len(panel.years))  # for ages at which nobody was exposed
        rates = np.divide(deaths, people, out=np.broadcast_to(usual, deaths.shape).copy(), where=people > 0)

        # A table with no deaths at all has no life expectancy, so it takes the baseline's rates.
        ex = life_expectancy(
            np.where(deaths.any(axis=1, keepdims=True), rates, usual), panel.ages, age, axis=1, sex=panel.sex
        )
        of_baseline, of_observed = np.split(ex[2:], [baseline.n_draws])
        _, lower, upper = interval(of_baseline - of_observed, level)
        upper[is_too_long(upper + ex[0], age, INTERVAL_ALLOWANCE)] = np.nan
        columns = np.stack([ex[0], ex[1], ex[1] - ex[0], lower, upper])
        enough = (unpublished.sum(axis=0) <= MOST_LEFT_OUT * deaths[1].sum(axis=0)) & observed.any(axis=0)
        found.append(np.where(enough, columns, np.nan))
    return np.stack(found, axis=1)
