"""Noticing that a panel ends in a shock."""

from collections.abc import Collection

import numpy as np

from stmort.panel import Panel

LONGEST = 3  # last years that are examined
FEWEST_CHANGES = 5  # earlier yearly changes needed to say what is usual
UNUSUAL, LEAST = 4.0, 0.04  # a shock is this many usual changes off the trend, and at least this much in logs


def _index(panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """The years with deaths, and in each the log of observed over expected deaths."""
    cells = panel.cells()
    exposure = np.where(np.isnan(cells.rates), 0.0, cells.exposure if panel.has_counts else 1.0)
    deaths = np.nan_to_num(cells.rates) * exposure
    total = exposure.sum(axis=2, keepdims=True)
    usual = np.divide(deaths.sum(axis=2, keepdims=True), total, out=np.zeros_like(total), where=total > 0)
    observed, expected = deaths.sum(axis=(0, 1)), (usual * exposure).sum(axis=(0, 1))
    return panel.years[observed > 0], np.log(observed[observed > 0] / expected[observed > 0])


def unmarked_shock(panel: Panel, marked: Collection[int]) -> tuple[str, ...]:
    """A note if the last years, `marked` ones apart, stand far from the trend of the thirty before them."""
    years, index = _index(panel)
    keep = ~np.isin(years, list(marked))
    years, index = years[keep], index[keep]
    for first in range(max(len(years) - LONGEST, FEWEST_CHANGES + 1), len(years)):
        changes = (np.diff(index[:first]) / np.diff(years[:first]))[-30:]
        ahead = years[first:] - years[first - 1]
        excess = index[first:] - index[first - 1] - np.median(changes) * ahead
        odd = np.abs(excess) > np.maximum(UNUSUAL * changes.std(ddof=1) * np.sqrt(ahead), LEAST)
        if odd[0]:
            listed = ",".join(map(str, years[first:][odd]))
            return (
                f"The data end in what looks like a shock: mortality in {years[first]} is "
                f"{np.expm1(excess[0]):+.0%} off its trend, which may distort the forecast. "
                f"If it will pass, mark it: --shocks {listed}.",
            )
    return ()
