"""Maps of life expectancy and of forecast error."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from stmort._core.splits import ALL
from stmort.measures import life_table
from stmort.measures.death_rates import Rates
from stmort.panel import Panel
from stmort.plots.choices import one_of, require, year_place
from stmort.plots.comparison import model_names, scope
from stmort.plots.outlines import outlines
from stmort.plots.scores import checked_score
from stmort.plots.subject import require_one
from stmort.plots.words import SCORES, SEXES, expectancy_name
from stmort.validation import Backtest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_OUTLINED = 500  # among more locations, their borders would hide their colours
UNWARNED_DRAWS = 20  # the fewest for a 50% interval, which a map of a panel makes but does not show


def life_expectancy_map(
    source: Rates | Panel,
    boundaries: Any,
    *,
    year: int | None = None,
    age: float | None = None,
    figure: Any = None,
) -> "Figure":
    """A map of life expectancy for each sex.

    Parameters
    ----------
    source : Forecast, Rates or Panel
        A forecast, for its medians, or a panel, for observed values. Of several groups, their total is shown.
    boundaries : str, path or GeoDataFrame
        `us-states`, `us-counties`, or polygons named as the locations are.
    year : int, optional
        By default, the last.
    age : float, optional
        By default, the first.
    figure : matplotlib.figure.Figure, optional
        Draw into this figure or subfigure, in place of a new one.

    Returns
    -------
    matplotlib.figure.Figure
    """
    require(source, Panel | Rates, "a forecast, other Rates or a panel")
    labels = source if isinstance(source, Panel) else source._labels
    year = int(labels.years[year_place(year, labels.years)])
    measure = life_table(source.select(years=(year, year)), draws=UNWARNED_DRAWS).life_expectancy(age)
    if ALL in measure.labels.get("group", ()):
        measure = measure.select(group=ALL)
    require_one(measure._labels.splits, "sex")
    rows = measure.to_frame(50)
    group = "".join(f", {name}" for name in measure.labels.get("group", ()) if name != ALL)
    group += ", scenario" * bool(measure._labels.marks)
    label = f"{expectancy_name(measure.labels['age'][0])} in {year}{group} (years)"
    return _maps(figure, rows, "ex", outlines(boundaries, labels.locations), label)


def error_map(
    backtest: Backtest, boundaries: Any, *, model: str | None = None, score: str = "bias", figure: Any = None
) -> "Figure":
    """A map of one model's score for each sex.

    Parameters
    ----------
    backtest : Backtest
        What `stmort.backtest` gives.
    boundaries : str, path or GeoDataFrame
        `us-states`, `us-counties`, or polygons named as the locations are.
    model : str, optional
        The model's name in the backtest. It may be left out if there is only one.
    score : str
        A column of `backtest.scores`.
    figure : matplotlib.figure.Figure, optional
        Draw into this figure or subfigure, in place of a new one.

    Returns
    -------
    matplotlib.figure.Figure
    """
    score = checked_score(backtest, score)
    model, rows = one_of("model", model, model_names(backtest)), backtest.by("location")
    label = f"{', '.join([model, *scope(backtest)])}: {SCORES[score]}"
    rings = outlines(boundaries, backtest.panel.locations)
    return _maps(figure, rows[rows["model"] == model], score, rings, label)


def _maps(figure: Any, rows: pd.DataFrame, column: str, rings: dict[str, list], label: str) -> "Figure":
    """A pane for each sex. A bias has colours that part at zero."""
    from matplotlib.collections import PathCollection
    from matplotlib.path import Path

    from stmort.plots import canvas

    paths = [Path.make_compound_path(*(Path(ring, closed=True) for ring in own)) for own in rings.values()]
    table = rows.pivot(index="location", columns="sex", values=column).reindex(list(rings))
    count, diverging = table.shape[1], column.endswith("bias")
    style = canvas.colouring(table.to_numpy(), diverging=diverging)
    style["edgecolors"] = canvas.MUTED if diverging else "white"
    style["linewidths"] = 0.3 if len(paths) < MOST_OUTLINED else 0
    points = np.concatenate([path.vertices for path in paths])
    width, height = np.ptp(points, axis=0) / np.ptp(points, axis=0).max() * (7.5 if count == 1 else 5.5)
    size = (max(width * count, 6), height + 1.5)
    with canvas.canvas(figure, columns=count, size=size) as (figure, panes):
        for axes, (sex, values) in zip(panes, table.items(), strict=True):
            shapes = PathCollection(paths, array=values.to_numpy(), transform=axes.transData, **style)
            axes.add_collection(shapes, autolim=False)
            axes.update_datalim(points)
            axes.margins(0.01)
            axes.set_title(SEXES.get(sex, sex).capitalize(), loc="center")
            axes.set_aspect("equal", adjustable="datalim")
            axes.set_axis_off()
        canvas.colour_bar(figure, shapes, panes, label, table.to_numpy(), location="bottom", shrink=0.6)
        canvas.swatches(figure, {"No value": canvas.NO_DATA} if table.isna().any(axis=None) else {})
    return figure
