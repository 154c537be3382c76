"""Draw the README's picture, from CDC WONDER's export of the states.

STMORT_DATA=... python benchmarks/picture.py
"""

from pathlib import Path

from matplotlib.figure import Figure
from suite import US_AGE10, data_folder

import stmort


def main() -> None:
    panel = stmort.read_panel(data_folder() / US_AGE10).select(sex="male", years=(1999, 2019))
    forecast = stmort.Pooled("us-states").fit(panel).forecast(to=2030)
    figure = Figure((12, 3.8), layout="constrained")
    left, right = figure.subfigures(1, 2)
    stmort.plots.life_expectancy(forecast, location="Ohio", figure=left)
    stmort.plots.life_expectancy_map(forecast, "us-states", figure=right)
    figure.savefig(Path(__file__).parents[1] / "docs/images/states.png", dpi=100)


if __name__ == "__main__":
    main()
