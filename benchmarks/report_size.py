"""The size of the reports for 3,100 simulated counties and two sexes, and the time that they take to open.

    python benchmarks/report_size.py [--out DIR] [--draws N]

The forecast is the national-drift baseline's, and the estimates are the observed figures: a page's size and
speed do not depend on the model. Rough figures compress worse than smooth ones, so these err on the large
side. Opening is timed in headless Chromium, if there is one, until every chart has been drawn and painted.
"""

import argparse
import re
import statistics
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from simulate import counties

import stmort
from stmort.report import write_estimate_report, write_forecast_report

sys.path.append(str(Path(__file__).parents[1]))
from tests.report.browser import Browser, find_chromium

COUNTIES, TO, MALE_EXCESS = 3100, 2040, 1.4
LIMIT_MB, LIMIT_SECONDS, OPENINGS = 20, 3, 5
PAINTED = "new Promise((done) => requestAnimationFrame(() => setTimeout(() => done(performance.now()))))"


def both_sexes() -> stmort.Panel:
    panel, log_rates = counties(COUNTIES)
    males = np.random.default_rng(2).poisson(MALE_EXCESS * np.exp(log_rates) * panel.exposure)
    deaths = np.concatenate([panel.deaths, males])
    return replace(
        panel,
        sexes=("female", "male"),
        deaths=deaths,
        exposure=np.concatenate([panel.exposure] * 2),
        rates=np.full(deaths.shape, np.nan),
        suppressed=np.zeros(deaths.shape, bool),
    )


def seconds_to_open(path: Path) -> float:
    """The median of several openings."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        browser = Browser(find_chromium(), profile)
        try:
            return statistics.median(browser.open(path).run(PAINTED) / 1000 for _ in range(OPENINGS))
        finally:
            browser.close()


def is_within_limits(path: Path) -> bool:
    size, seconds = path.stat().st_size / 1e6, seconds_to_open(path) if find_chromium() else np.nan
    print(f"{path.stem}: {size:.1f} MB (limit {LIMIT_MB}), opens in {seconds:.1f} s (limit {LIMIT_SECONDS})")
    for given_up in re.findall(r"To keep this file small, [^<]*?\. ", path.read_text("utf-8")):
        print(f"  {given_up}")
    return size < LIMIT_MB and not seconds >= LIMIT_SECONDS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, help="keep the reports in this folder")
    parser.add_argument("--draws", type=int, default=100)
    options, panel = parser.parse_args(), both_sexes()
    shared = {"boundaries": "us-counties", "title": "Simulated counties"}
    print(f"{COUNTIES:,} counties x 2 sexes x {len(panel.ages)} ages x {len(panel.years)} years, to {TO}")
    with tempfile.TemporaryDirectory() as folder:
        paths = [(options.out or Path(folder)) / f"{name}.html" for name in ("forecast", "estimate")]
        fits = map(stmort.NationalDrift().fit, panel.by_sex())
        write_forecast_report(paths[0], [fit.forecast(TO, draws=options.draws) for fit in fits], **shared)
        write_estimate_report(
            paths[1], stmort.estimate(panel, model="observed", draws=options.draws), **shared
        )
        within = [is_within_limits(path) for path in paths]
    sys.exit(not all(within))


if __name__ == "__main__":
    main()
