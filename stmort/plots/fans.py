"""Fan charts: a forecast's median and nested intervals, with what was observed."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from stmort.engine.draws import Store, interval
from stmort.errors import DataError
from stmort.measures.checks.answers import believable
from stmort.models.forecast import Forecast
from stmort.plots.choices import age_place, one_of, require, year_place
from stmort.plots.observed import observed_expectancy
from stmort.plots.shocks import (
    SHOCK_YEARS,
    WITHOUT_SHOCKS,
    rates_without_shocks,
    runs,
    since_first_shock,
    years_lost,
)
from stmort.plots.words import AGE, COLOURS, PER, RATE, expectancy_name, population_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Levels = float | Sequence[float]
LEVELS = (50, 80, 95)
YEAR = "Year"


def fan_by_year(
    forecast: Forecast,
    age: float | str,
    *,
    location: str | None = None,
    levels: Levels = LEVELS,
    figure: Any = None,
) -> "Figure":
    """One age group's death rate over the years, with any shocks shaded and the trend without them.

    Parameters
    ----------
    forecast : Forecast
        What `fit.forecast(to=year)` gives.
    age : float or str
        An age within the group, or its label.
    location : str, optional
        It may be left out if there is only one.
    levels : float or sequence of float
        The intervals' levels, in percent.
    figure : matplotlib.figure.Figure, optional
        Draw into this figure or subfigure, in place of a new one.

    Returns
    -------
    matplotlib.figure.Figure
    """
    own, observed, name = one_location(forecast, location)
    draws = own.draws
    row = age_place(age, draws.ages)
    labels = {"title": f"{name}, age {draws.ages.labels[row]}", "xlabel": YEAR, "ylabel": RATE}
    rates = PER * np.exp(draws.log_rates()[:, 0, row])
    without = _without_shocks(forecast, own)
    return _fan(
        figure,
        draws.years,
        partial(interval, rates),
        PER * observed[row],
        levels,
        labels,
        log=True,
        shocks=forecast.fit.shocks,
        without=None if without is None else since_first_shock(own, PER * without[0, row]),
    )


def fan_by_age(
    forecast: Forecast,
    year: int | None = None,
    *,
    location: str | None = None,
    levels: Levels = LEVELS,
    figure: Any = None,
) -> "Figure":
    """Death rates over age in one year, with those observed. A future year is set against the last data.

    Parameters
    ----------
    forecast : Forecast
        What `fit.forecast(to=year)` gives.
    year : int, optional
        By default, the last.
    location : str, optional
        It may be left out if there is only one.
    levels : float or sequence of float
        The intervals' levels, in percent.
    figure : matplotlib.figure.Figure, optional
        Draw into this figure or subfigure, in place of a new one.

    Returns
    -------
    matplotlib.figure.Figure
    """
    own, observed, name = one_location(forecast, location)
    draws = own.draws
    column = year_place(year, draws.years)
    seen = min(column, observed.shape[1] - 1)
    labels = {"title": f"{name}, {draws.years[column]}", "xlabel": AGE, "ylabel": RATE}
    rates, dots = PER * np.exp(draws.log_rates()[:, 0, :, column]), f"Observed in {draws.years[seen]}"
    ends = partial(interval, rates)
    return _fan(
        figure, draws.ages.midpoints, ends, PER * observed[:, seen], levels, labels, log=True, dots=dots
    )


def life_expectancy(
    forecast: Forecast,
    age: float | None = None,
    *,
    location: str | None = None,
    levels: Levels = LEVELS,
    figure: Any = None,
) -> "Figure":
    """Period life expectancy over the years, with any shocks shaded and the trend without them.

    Parameters
    ----------
    forecast : Forecast
        What `fit.forecast(to=year)` gives.
    age : float, optional
        By default, the first.
    location : str, optional
        It may be left out if there is only one.
    levels : float or sequence of float
        The intervals' levels, in percent.
    figure : matplotlib.figure.Figure, optional
        Draw into this figure or subfigure, in place of a new one.

    Returns
    -------
    matplotlib.figure.Figure
    """
    own, observed, name = one_location(forecast, location)
    age = float(own.draws.ages.starts[0]) if age is None else age
    drawn = own.life_expectancy(age).draws()[:, 0, 0]
    seen = observed_expectancy(observed[None], forecast, [age])[0, 0]
    labels = {"title": name, "xlabel": YEAR, "ylabel": f"{expectancy_name(age)} (years)"}

    def ends(level: float) -> np.ndarray:
        return believable(interval(drawn, level), age)

    median, without = ends(50)[0], _without_shocks(forecast, own)
    if np.isnan(median).all():
        raise DataError(f"Life expectancy for {name} is beyond that of any human population: check the data.")
    if without is not None:
        without = since_first_shock(own, median + years_lost(own, own.rates()[0], without, [age])[0, 0])
    shocks = forecast.fit.shocks
    return _fan(figure, own.draws.years, ends, seen, levels, labels, shocks=shocks, without=without)


def _without_shocks(forecast: Forecast, own: Forecast) -> np.ndarray | None:
    """The rates (1, age, year) that the one location of `own` would have had."""
    rates = rates_without_shocks(forecast)
    return None if rates is None else rates[[forecast.draws.locations.index(own.draws.locations[0])]]


def one_location(forecast: Forecast, location: str | None) -> tuple[Forecast, np.ndarray, str]:
    """A location's own draws, its observed rates (age, year) and its name."""
    require(forecast, Forecast, "a forecast, as fit.forecast(to=year) gives")
    draws, panel = forecast.draws, forecast.fit.panel
    location = one_of("location", location, draws.locations)
    place = draws.locations.index(location)
    store = Store(draws.n_draws, (1, *draws.shape[1:]))
    store.write(0, draws.log_rates(locations=slice(place, place + 1)))
    own = Forecast(forecast.fit, replace(draws, locations=(location,), store=store, centre=None))
    own._close_by(forecast._closure)
    return own, panel.cells().rates[place], population_name(location, panel.sex)


def _fan(
    figure: Any,
    x: np.ndarray,
    ends: Callable[[float], np.ndarray],
    observed: np.ndarray,
    levels: Levels,
    labels: dict[str, str],
    *,
    log: bool = False,
    dots: str = "Observed",
    shocks: Sequence[int] = (),
    without: np.ndarray | None = None,
) -> "Figure":
    """`ends(level)` gives the median and an interval along `x`. `without` is the path without shocks."""
    from stmort.plots import canvas

    over_years = labels["xlabel"] == YEAR
    bands = {level: ends(level) for level in sorted(np.atleast_1d(levels), reverse=True)}
    log = log and not (over_years and (observed == 0).any())  # a year without deaths must still show
    with canvas.canvas(figure) as (figure, (axes,)):
        axes.plot(x, ends(50)[0], color=COLOURS[0], label="Median", marker="o" if len(x) == 1 else "")
        if without is not None:
            axes.plot(x, without, color=canvas.SHOCK, linestyle="--", linewidth=1.2, label=WITHOUT_SHOCKS)
        if not np.isnan(observed).all():
            label = dots + _without_dots(observed, log)
            axes.plot(x[: len(observed)], observed, "o", color=canvas.INK, markersize=3, label=label)
        for depth, (level, (_, lower, upper)) in enumerate(bands.items(), start=1):
            shade = canvas.tint(COLOURS[0], 0.5 * depth / (len(bands) + 0.5))
            axes.fill_between(x, lower, upper, color=shade, linewidth=0, label=f"{level:g}% interval")
        axes.set(**labels, axisbelow=True)
        if over_years:
            canvas.whole_ticks(axes.xaxis)
        if len(observed) < len(x):
            canvas.mark_forecast(axes, x[len(observed) - 1])
        if log:
            canvas.log_scale(axes)
        if shocks:
            canvas.shade_years(axes, runs(shocks), SHOCK_YEARS)
        canvas.legend(figure, [axes])
    return figure


def _without_dots(observed: np.ndarray, log: bool) -> str:
    """Suppressed counts and zeros are the low ones, so the other dots would mislead without a word."""
    counts = {"unknown": np.isnan(observed).sum(), "zero": (observed == 0).sum() if log else 0}
    parts = [f"{count} {kind}" for kind, count in counts.items() if count]
    return f" ({', '.join(parts)})" if parts else ""
