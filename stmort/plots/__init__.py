"""Plots. Each returns a matplotlib figure, or draws into the `figure` that it is given.

None of them touches pyplot or matplotlib's global settings.
"""

from stmort.plots.curves import law, ratios
from stmort.plots.fans import fan_by_age, fan_by_year, life_expectancy
from stmort.plots.gaps import inequality
from stmort.plots.maps import error_map, life_expectancy_map
from stmort.plots.scores import coverage, errors_by_age, skill
from stmort.plots.surfaces import lexis
from stmort.plots.trends import trend_changes

__all__ = [
    "coverage",
    "error_map",
    "errors_by_age",
    "fan_by_age",
    "fan_by_year",
    "inequality",
    "law",
    "lexis",
    "life_expectancy",
    "life_expectancy_map",
    "ratios",
    "skill",
    "trend_changes",
]
