"""Files that an earlier run left in `--out`. None is deleted, and none may pass for a new result."""

import logging
from collections.abc import Collection
from itertools import count
from pathlib import Path

log = logging.getLogger("stmort")

REPORT = "report.html"  # every command has one
# The files of each kind of run, under the one that it always writes.
RUNS = {
    "forecast.csv": (
        "deaths.csv",
        "fit-*.stmort",
        "fit.json",
        "life_expectancy.csv",
        "longevity.csv",
        "measures.csv",
        "sex_gap.csv",
        "trend.json",
    ),
    "excess.csv": ("excess_sums.csv", "fit.json", "life_expectancy_lost.csv", "measures.csv"),
    "estimates.csv": (
        "changes.csv",
        "contributions.csv",
        "estimates.xlsx",
        "fit-*.stmort",
        "fit.json",
        "gaps.csv",
        "whole_changes.csv",
        "whole_estimates.csv",
    ),
    "liability.csv": ("cash_flows.csv", "experience.csv", "value.xlsx", "value_notes.csv", "values.csv"),
    "q.csv": ("experience.csv", "improvement.csv", "tables.xlsx", "tables_notes.csv"),
    "scores.csv": ("folds.csv", "part_scores.csv"),
}


def set_aside(out: Path, written: Collection[str]) -> None:
    """Move what is left of the results that were just replaced into a folder of its own.

    Another command's results stay, since they may share the folder on purpose. A warning names each file.
    """
    replaced: set[str] = set()
    others: set[str] = set()
    for main, patterns in RUNS.items():
        left = {path.name for name in (main, *patterns) for path in out.glob(name) if path.is_file()}
        (replaced if main in written else others).update(left.difference(written))
    others -= replaced
    if REPORT not in written and (out / REPORT).is_file():
        (others if others else replaced).add(REPORT)

    if replaced:
        folder = next(path for n in count(1) if not (path := out / f"earlier-run-{n}").exists())
        folder.mkdir()
        for name in replaced:
            (out / name).rename(folder / name)
        log.warning(f"Moved to {folder}, as they are from an earlier run: {', '.join(sorted(replaced))}.")
    if others:
        log.warning(f"Left as it was, from an earlier run: {', '.join(sorted(others))}.")
