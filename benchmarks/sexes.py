"""Women and men fitted together, against each fitted alone: accuracy, time, and their gap 50 years ahead.

    STMORT_DATA=... python benchmarks/sexes.py [--panels NAME,NAME]

Each of these panels of the league is fitted up to its last origin that leaves five test years.
Times are CPU seconds for a fit and its forecast, with compilation.
"""

import time
from dataclasses import dataclass

import numpy as np
from league_cases import CALM, read_source
from runner import main, show

import stmort

FEWEST_TEST_YEARS, YEARS_AHEAD, DRAWS = 5, 50, 200
PANELS = ("us-age10", "belgium", "bavaria", "mexico")


@dataclass(frozen=True)
class Fitted:
    """Hands a backtest the fit of its sex, which was made from the same years."""

    fits: dict[str, stmort.Fit]

    def fit(self, panel: stmort.Panel) -> stmort.Fit:
        fit = self.fits[panel.sex]
        assert np.array_equal(fit.panel.years, panel.years)
        return fit


def compare(name: str) -> dict[str, object]:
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
    women, men = (scores["together"]["deviance"] / scores["apart"]["deviance"]).tolist()
    gaps = fits[0].forecast(case.origin + YEARS_AHEAD, draws=DRAWS).sex_gap()
    last = gaps[gaps["year"] == case.origin + YEARS_AHEAD]
    return {
        "panel": name,
        "origin": case.origin,
        "deviance, women": women,
        "deviance, men": men,
        "time": seconds["together"] / seconds["apart"],
        "least gap": last["gap"].min(),
        "greatest gap": last["gap"].max(),
        "typical lower": last["lower"].median(),
        "typical upper": last["upper"].median(),
    }


def together_and_apart(panels: tuple[str, ...] = PANELS) -> None:
    title = f"Together over apart, and the places' median gaps after {YEARS_AHEAD} years"
    show(title, [compare(name) for name in panels], ".2f")


if __name__ == "__main__":
    main(together_and_apart)
