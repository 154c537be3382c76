"""The size of the forecast report for 3,100 simulated counties and two sexes, with their map.

    python benchmarks/report_size.py [--out FILE] [--draws N]

Few draws make rough intervals, which compress worse than smooth ones, so the default errs on the large side.
"""

import argparse
import re
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from simulate import counties

import stmort
from stmort.report import write_forecast_report

COUNTIES, TO, LIMIT_MB, MALE_EXCESS = 3100, 2040, 20, 1.4


def both_sexes() -> list[stmort.Panel]:
    panel, log_rates = counties(COUNTIES)
    deaths = np.random.default_rng(2).poisson(MALE_EXCESS * np.exp(log_rates) * panel.exposure)
    males = replace(panel, sexes=("male",), deaths=deaths, rates=np.full(deaths.shape, np.nan))
    return [replace(panel, sexes=("female",)), males]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, help="keep the report in this file")
    parser.add_argument("--draws", type=int, default=100)
    options = parser.parse_args()
    forecasts = [stmort.NationalDrift().fit(part).forecast(TO, draws=options.draws) for part in both_sexes()]
    with tempfile.TemporaryDirectory() as folder:
        path = options.out or Path(folder) / "report.html"
        write_forecast_report(path, forecasts, boundaries="us-counties", title="Simulated counties")
        size = path.stat().st_size / 1e6
        given_up = re.search(r"To keep this file small, [^<]*?\. ", path.read_text("utf-8"))
    _, ages, years = forecasts[0].draws.shape
    print(f"{COUNTIES:,} counties x 2 sexes x {ages} ages x {years} years: {size:.1f} MB (limit {LIMIT_MB})")
    print(given_up[0] if given_up else "No detail was given up.")
    sys.exit(size >= LIMIT_MB)


if __name__ == "__main__":
    main()
