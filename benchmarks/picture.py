"""Draw the pictures of the README and the analyst's tutorial, from CDC WONDER's counts for the states.

STMORT_DATA=... python benchmarks/picture.py
"""

from pathlib import Path

from matplotlib.figure import Figure
from runner import data_folder, main

import stmort
from stmort import plots

IMAGES = Path(__file__).parents[1] / "docs/images"


def draw() -> None:
    panel = stmort.read_panel(data_folder() / "us/states_age5_1999_2023.csv")
    forecast = stmort.Pooled("us-states").fit(panel).forecast(to=2040)

    figure = Figure((12, 4.2), layout="constrained")
    left, right = figure.subfigures(1, 2)
    plots.life_expectancy(forecast, location="Ohio", figure=left)
    plots.life_expectancy_map(forecast, "us-states", figure=right)
    figure.savefig(IMAGES / "states.png", dpi=100)

    figure = Figure((12, 4.2), layout="constrained")
    for place, pane in zip(("Ohio", "Wyoming"), figure.subfigures(1, 2), strict=True):
        plots.fan_by_year(forecast, age=30, location=place, figure=pane)
    figure.savefig(IMAGES / "age-30.png", dpi=100)


if __name__ == "__main__":
    main(draw)
