"""Women and men fitted together, against each fitted alone: accuracy, time, and their gap 50 years ahead.

    STMORT_DATA=... python benchmarks/sexes.py [PANEL ...]

Each of the league's panels with both sexes is fitted up to its last origin that leaves five test years.
Times are CPU seconds for a fit and its forecast, with compilation.
"""

import logging
import sys
import time
from dataclasses import dataclass

import numpy as np
from league_cases import CALM, read_source

import stmort

FEWEST_TEST_YEARS, YEARS_AHEAD, DRAWS = 5, 50, 200


@dataclass(frozen=True)
class Fitted:
    """Hands a backtest the fit of its sex, which was made from the same years."""

    fits: dict[str, stmort.Fit]

    def fit(self, panel: stmort.Panel) -> stmort.Fit:
        fit = self.fits[panel.sex]
        assert np.array_equal(fit.panel.years, panel.years)
        return fit


def compare(name: str) -> list[float]:
    """Print one panel's results, and return each sex's ratio of deviances."""
    case = [c for c in CALM.values() if c.panel == name and c.last - c.origin >= FEWEST_TEST_YEARS][-1]
    whole, neighbours = read_source(name)
    panel = whole.select(years=(case.first, case.last))
    past, model = panel.select(years=(None, case.origin)), stmort.Pooled(neighbours)
    scores, seconds = {}, {}
    for way in ("apart", "together"):
        started = time.process_time()
        fits = [model.fit(sex) for sex in past.by_sex()] if way == "apart" else model.fit(past).by_sex()
        models = {way: Fitted({fit.panel.sex: fit for fit in fits})}
        result = stmort.backtest(
            panel, models, origins=case.origin, horizon=case.last - case.origin, draws=DRAWS
        )
        scores[way], seconds[way] = result.by("overall"), time.process_time() - started
    ratios = (scores["together"]["deviance"] / scores["apart"]["deviance"]).tolist()
    gaps = fits[0].forecast(case.origin + YEARS_AHEAD, draws=DRAWS).sex_gap()
    last = gaps[gaps["year"] == case.origin + YEARS_AHEAD]
    print(
        f"{name}, to {case.origin}: together over apart, deviance {ratios[0]:.2f} for women and "
        f"{ratios[1]:.2f} for men, time {seconds['together'] / seconds['apart']:.2f}. Median gaps after "
        f"{YEARS_AHEAD} years: {last['gap'].min():.1f} to {last['gap'].max():.1f}; "
        f"the typical interval is {last['lower'].median():.1f} to {last['upper'].median():.1f}.",
        flush=True,
    )
    return ratios


if __name__ == "__main__":
    logging.getLogger("stmort").setLevel(logging.ERROR)
    names = sys.argv[1:] or dict.fromkeys(case.panel for case in CALM.values() if case.sex == "male")
    print(f"Geometric mean of the deviance ratios: {np.exp(np.log([*map(compare, names)]).mean()):.3f}")
