"""Lexis heat maps: a value for every age and year."""

from typing import TYPE_CHECKING, Any

import numpy as np

from stmort.errors import DataError
from stmort.measures.death_rates import Rates
from stmort.panel import Panel
from stmort.plots.choices import one_of, require
from stmort.plots.subject import Subject, require_one, summariser
from stmort.plots.words import AGE, PER, RATE, population_name
from stmort.pricing.tables import smooth_improvement

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOISY = 0.02  # the share of changes, at each end, that comes from cells with few deaths
_UNITS = {
    "rate": f"{RATE} (log scale)",
    "improvement": "Fall in the death rate since the year before (%)",
    "smooth-improvement": "Yearly fall in the death rate, smoothed (%)",
    "residual": "Observed death rate above the fitted one (%)",
}


def lexis(
    source: Panel | Rates, *, location: str | None = None, show: str = "rate", figure: Any = None
) -> "Figure":
    """A heat map over age and year.

    Parameters
    ----------
    source : Panel, Forecast or Rates
        Of one sex, group and cause: a panel for its observed rates, or a forecast for its medians.
    location : str, optional
        It may be left out if there is only one.
    show : str
        The `rate`, its yearly `improvement`, or a forecast's `residual` in the fitted years. A forecast's
        `smooth-improvement` is smoothed as in `pricing.improvement_scale`.
    figure : matplotlib.figure.Figure, optional
        Draw into this figure or subfigure, in place of a new one.

    Returns
    -------
    matplotlib.figure.Figure
    """
    from stmort.plots import canvas

    require(source, Panel | Rates, "a panel, a forecast or other Rates")
    show = one_of("heat map of", show, list(_UNITS))
    if isinstance(source, Panel):
        require_one(splits := source.splits | {"sex": tuple(part.sex for part in source.by_sex())})
        location = one_of("location", location, source.locations)
        rates, observed = source.cells().rates[source.locations.index(location)], None
        ages, years = source.ages, source.years
        name = population_name(location, *(label for (label,) in splits.values()))
    else:
        own = Subject.of(source, location)
        rates, observed = summariser(own.rates)(50)[0], own.observed
        ages, years, name = source._ages, own.years, own.name
    values, fitted = PER * rates, years if observed is None else years[: observed.shape[1]]
    if show == "improvement":
        years, values = years[1:], 100 * (1 - rates[:, 1:] / np.where(rates > 0, rates, np.nan)[:, :-1])
    elif show == "smooth-improvement":
        last = None if isinstance(source, Panel) else source._labels.last_data
        years, values = years[1:], 100 * smooth_improvement(rates, ages, years, last)
    elif show == "residual":
        if observed is None:
            raise DataError("Residuals need a model and its data: pass a whole forecast.")
        years, values = fitted, 100 * (observed / rates[:, : len(fitted)] - 1)
    if not (np.abs(values) > 0).any() and (show == "rate" or np.isnan(values).all()):
        raise DataError(f"There is no {show} to plot for {name}.")

    open_end = ages.starts[-1] + np.diff(ages.starts).max(initial=1)  # as tall as the tallest other group
    edges = np.union1d(ages.starts, np.where(np.isinf(ages.ends), open_end, ages.ends))
    grid = np.full((len(edges) - 1, len(years)), np.nan)
    grid[np.searchsorted(edges, ages.starts)] = values
    keys = {"No value": canvas.NO_DATA} if np.isnan(grid).any() else {}
    if show == "rate":
        colours, scaled = canvas.colouring(grid, log=True, trim=0), grid[grid > 0]
        keys |= {"No deaths": canvas.NO_DEATHS} if (grid == 0).any() else {}
        grid[grid == 0] = colours["norm"].vmin / 2  # a log scale would take zero as unknown
    else:
        colours, scaled = canvas.colouring(grid, diverging=True, trim=_NOISY), grid
    with canvas.canvas(figure, size=(7.5, 5)) as (figure, (axes,)):
        mesh = axes.pcolormesh(np.append(years, years[-1] + 1) - 0.5, edges, grid, rasterized=True, **colours)
        if years[-1] > fitted[-1]:
            canvas.mark_forecast(axes, fitted[-1] + 0.5)
        axes.set(title=name, xlabel="Year", ylabel=AGE)
        axes.grid(False)
        canvas.whole_ticks(axes.xaxis)
        bar = canvas.colour_bar(figure, mesh, axes, _UNITS[show], scaled)
        canvas.swatches(figure, keys)
        if show == "rate":
            canvas.log_ticks(bar.ax.yaxis, scaled.min(), scaled.max())
    return figure
