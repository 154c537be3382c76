"""The size of the reports for 3,100 simulated counties and two sexes, and the time that they take to open.

    python benchmarks/report_size.py [--out DIR] [--places N] [--draws N]

The forecast is the national-drift baseline's, and the estimates are the observed figures: a page's size and
speed do not depend on the model. Rough figures compress worse than smooth ones, so these err on the large
side. Opening is timed in headless Chromium, if there is one, until every chart has been drawn and painted.
"""

import re
import statistics
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from runner import main, show
from simulate import counties

import stmort
from stmort.report import write_estimate_report, write_forecast_report

sys.path.append(str(Path(__file__).parents[1]))
from tests.report.browser import Browser, find_chromium

TO, MALE_EXCESS, OPENINGS = 2040, 1.4, 5
LIMIT_MB, LIMIT_SECONDS = 20, 3
PAINTED = "new Promise((done) => requestAnimationFrame(() => setTimeout(() => done(performance.now()))))"


def both_sexes(places: int) -> stmort.Panel:
    panel, log_rates = counties(places)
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


def measured(path: Path) -> dict[str, object]:
    given_up = re.findall(r"To keep this file small, ([^<]*?)\. ", path.read_text("utf-8"))
    seconds = seconds_to_open(path) if find_chromium() else np.nan
    return {
        "report": path.stem,
        "MB": path.stat().st_size / 1e6,
        "seconds": seconds,
        "to fit": "; ".join(given_up),
    }


def reports(out: Path | None = None, places: int = 3100, draws: int = 100) -> None:
    panel, shared = both_sexes(places), {"boundaries": "us-counties", "title": "Simulated counties"}
    with tempfile.TemporaryDirectory() as folder:
        paths = [(out or Path(folder)) / f"{name}.html" for name in ("forecast", "estimate")]
        fits = map(stmort.NationalDrift().fit, panel.by_sex())
        write_forecast_report(paths[0], [fit.forecast(TO, draws=draws) for fit in fits], **shared)
        write_estimate_report(paths[1], stmort.estimate(panel, model="observed", draws=draws), **shared)
        title = f"{places:,} counties x 2 sexes x {len(panel.ages)} ages x {len(panel.years)} years, to {TO}"
        table = pd.DataFrame([measured(path) for path in paths])
    show(title, table, ".1f")
    if table["MB"].max() >= LIMIT_MB or table["seconds"].max() >= LIMIT_SECONDS:
        raise SystemExit(f"A report is over {LIMIT_MB} MB, or takes over {LIMIT_SECONDS} s to open.")


if __name__ == "__main__":
    main(reports)
