"""Maps of life expectancy and of forecast error."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from stmort.measures import life_table
from stmort.models.forecast import Forecast
from stmort.panel import Panel
from stmort.plots.choices import one_of, require, year_place
from stmort.plots.colouring import NO_DATA, colour_bar, colouring
from stmort.plots.comparison import model_names
from stmort.plots.outlines import outlines
from stmort.plots.scores import checked_score
from stmort.plots.words import SCORES, SEXES, expectancy_name
from stmort.validation import Backtest

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def life_expectancy_map(
    source: Forecast | Panel,
    boundaries: Any,
    *,
    year: int | None = None,
    age: float | None = None,
    figure: Any = None,
) -> "Figure":
    """A forecast's median life expectancy, or a panel's observed one.

    By default it is at the first age, in the last year. `boundaries` is `us-states`, `us-counties`,
    a file of polygons or a GeoDataFrame.
    """
    require(source, Panel | Forecast, "a forecast or a panel")
    panel, years = (
        (source, source.years) if isinstance(source, Panel) else (source.fit.panel, source.draws.years)
    )
    year = int(years[year_place(year, years)])
    if isinstance(source, Panel):
        source = source.select(years=(year, year))
    rows = life_table(source, draws=2).life_expectancy(age).to_frame()
    rows = rows[rows["year"] == year]
    label = f"{expectancy_name(rows['age'].iloc[0])} in {year} (years)"
    return _maps(figure, rows, "ex", panel.locations, boundaries, label, diverging=False)


def error_map(
    backtest: Backtest, boundaries: Any, *, model: str | None = None, score: str = "bias", figure: Any = None
) -> "Figure":
    """One model's score in each location, in a map a sex. `score` is a column of `backtest.scores`."""
    score = checked_score(backtest, score)
    model, rows = one_of("model", model, model_names(backtest)), backtest.by("location")
    label, locations = f"{model}: {SCORES[score]}", backtest.panel.locations
    return _maps(
        figure,
        rows[rows["model"] == model],
        score,
        locations,
        boundaries,
        label,
        diverging=score.endswith("bias"),
    )


def _maps(
    figure: Any,
    rows: pd.DataFrame,
    column: str,
    locations: Sequence[str],
    boundaries: Any,
    label: str,
    *,
    diverging: bool,
) -> "Figure":
    from matplotlib.collections import PathCollection
    from matplotlib.path import Path

    from stmort.plots import canvas

    rings = outlines(boundaries, locations)
    paths = [Path.make_compound_path(*(Path(ring, closed=True) for ring in own)) for own in rings.values()]
    table = rows.pivot(index="location", columns="sex", values=column).reindex(list(rings))
    colours, count = colouring(table.to_numpy(), diverging=diverging), table.shape[1]
    points = np.concatenate([path.vertices for path in paths])
    width, height = np.ptp(points, axis=0) / np.ptp(points, axis=0).max() * (7.5 if count == 1 else 5.5)
    size = (max(width * count, 6), height + 1.5)
    with canvas.canvas(figure, columns=count, size=size) as (figure, panes):
        for axes, (sex, values) in zip(panes, table.items(), strict=True):
            edges: dict[str, Any] = {
                "edgecolors": "white" if not diverging else canvas.MUTED,
                "linewidths": 0.3 * (len(paths) < 500),
            }
            shapes = PathCollection(
                paths, array=values.to_numpy(), transform=axes.transData, **edges, **colours
            )
            axes.add_collection(shapes, autolim=False)
            axes.update_datalim(points)
            axes.margins(0.01)
            axes.set_title(SEXES[sex].capitalize(), loc="center")
            axes.set_aspect("equal", adjustable="datalim")
            axes.set_axis_off()
        colour_bar(figure, shapes, panes, label, table.to_numpy(), location="bottom", shrink=0.6)
        canvas.swatches(figure, {"No value": NO_DATA} if table.isna().any(axis=None) else {})
    return figure
