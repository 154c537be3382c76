"""The CBD indices, their broken trends, and when those bent."""

from typing import TYPE_CHECKING, Any

import numpy as np

from stmort.plots.choices import one_of, require
from stmort.plots.words import COLOURS, population_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from stmort.models.trend.calibration import Calibration
    from stmort.models.trend.fit import TrendChangeFit

_INDICES = ("Level, kappa1 (logit of q at the mean age)", "Slope, kappa2 (logit per year of age)")


def trend_changes(fit: "TrendChangeFit", *, location: str | None = None, figure: Any = None) -> "Figure":
    """Each CBD index with its trend and its likeliest changes, above the weight of a change in each year.

    Parameters
    ----------
    fit : Fit
        A fit of `TrendChangeCBD`.
    location : str, optional
        It may be left out if there is only one.
    figure : matplotlib.figure.Figure, optional
        Draw into this figure or subfigure, in place of a new one.

    Returns
    -------
    matplotlib.figure.Figure
    """
    from stmort.models.trend.fit import TrendChangeFit
    from stmort.plots import canvas

    require(fit, TrendChangeFit, "a fit of TrendChangeCBD")
    location = one_of("location", location, fit.panel.locations)
    place = fit.panel.locations.index(location)
    with canvas.canvas(figure, 2, 2, (10.5, 6), sharex=True, height_ratios=(3, 1)) as (figure, panes):
        for i, calibration in enumerate(fit.populations[place].calibrations):
            top, bottom, years, line = panes[i], panes[2 + i], calibration.years, calibration.heaviest
            dots: dict[str, Any] = {"color": canvas.INK, "markersize": 2.5, "label": "Each year's estimate"}
            top.plot(fit.indices.years, fit.indices.kappa[place, :, i], "o", **dots)
            top.plot(years, calibration.trend, color=COLOURS[0], label="Weighted trend")
            bends = np.array(line.years)
            rings: dict[str, Any] = {"markersize": 9, "fillstyle": "none", "markeredgewidth": 1.8}
            top.plot(bends, line.at(bends), "o", color=COLOURS[1], label="Likeliest changes", **rings)
            top.set(title=f"Changes: {', '.join(map(str, line.years)) or 'none'}", ylabel=_INDICES[i])
            bottom.bar(years, change_probabilities(calibration), width=1, color=COLOURS[1])
            bottom.set(xlabel="Year", ylabel="Weight of\na change", ylim=(0, 1))
            canvas.whole_ticks(bottom.xaxis)
            canvas.percent_ticks(bottom.yaxis)
        figure.suptitle(population_name(location, fit.panel.sex))
    return figure


def change_probabilities(calibration: "Calibration") -> np.ndarray:
    """For each of a calibration's years, the total weight of the lines that bend in it."""
    weights = [line.weight * np.isin(calibration.years, line.years) for line in calibration.lines]
    return np.sum(weights, axis=0)
