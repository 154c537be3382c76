"""List the crises of 1900-2019, from which `Pooled(future_crises=True)` draws.

    python data/priors/crises.py FOLDER_OR_FILE...

A crisis is a run of years in which one was more likely than not, with any beside them in which the excess was
high. Its excess is each band's log rate, less a line between the calm years on either side.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from leaders import populations

from stmort.models.crises import LEAST_RISE, weigh_crises
from stmort.models.latent.future_crises import BAND_AGES
from stmort.models.shocks import bands_of

FIRST, LAST = 1900, 2019
CALM_YEARS = 3  # on each side

rows, years_seen = [], 0
for panel in populations(sys.argv[1:]):
    panel = panel.select(years=(FIRST - CALM_YEARS, LAST))
    years, crises = panel.years, weigh_crises(panel.split())
    struck = (crises.chance > 0.5) | (crises.excess > LEAST_RISE)
    years_seen += len(years[CALM_YEARS:])
    for run in np.split(np.flatnonzero(struck), np.flatnonzero(np.diff(np.flatnonzero(struck)) > 1) + 1):
        if not (crises.chance[run] > 0.5).any() or run[0] < CALM_YEARS:
            continue
        calm = np.flatnonzero(~struck)
        around = np.r_[calm[calm < run[0]][-CALM_YEARS:], calm[calm > run[-1]][:CALM_YEARS]]
        for sex in panel.by_sex():
            bands = bands_of(sex)
            log_rates = np.log(bands.deaths / bands.expected)
            slope, level = np.polyfit(around, log_rates[:, around].T, 1)
            for t in run:
                labels = panel.locations[0], years[run[0]], years[t], sex.sex
                rows.append((*labels, *(log_rates[:, t] - level - slope * t).round(2) + 0.0))

table = pd.DataFrame(rows, columns=["population", "onset", "year", "sex", *map(str, BAND_AGES)])
text = f"# {years_seen} years were searched\n{table.to_csv(index=False)}"
Path(__file__).with_name("crises.csv").write_text(text, encoding="utf-8")
