"""Calibrate the 32 bundled populations again.

    python data/trend/build.py FOLDER

FOLDER holds the Human Mortality Database's `XXX.Deaths_1x1.txt` and `XXX.Exposures_1x1.txt` for each country.
"""

import sys
from pathlib import Path

import stmort
from stmort.models.trend.reference import paper_panel, to_tables

if __name__ == "__main__":
    pool = stmort.TrendPool.from_panel(paper_panel(stmort.read_panel(sys.argv[1])))
    indices, lines = to_tables({(p.location, p.sex): p.calibrations for p in pool.populations})
    here = Path(__file__).parent
    indices.to_csv(here / "indices.csv", index=False, float_format="%.7g")
    lines.to_csv(here / "lines.csv", index=False, float_format="%.4g")
