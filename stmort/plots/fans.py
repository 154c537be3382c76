"""Fan charts: a forecast's median and nested intervals, with what was observed."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from stmort.errors import DataError
from stmort.measures.checks.answers import believable
from stmort.measures.death_rates import Rates
from stmort.measures.quantiles import warn_of_draws
from stmort.plots.choices import age_place, year_place
from stmort.plots.observed import observed_expectancy
from stmort.plots.shocks import runs, since_first_shock, years_lost
from stmort.plots.subject import Subject, summariser
from stmort.plots.words import AGE, COLOURS, PER, RATE, expectancy_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Levels = float | Sequence[float]
LEVELS = (50, 80, 95)
YEAR, WITHOUT_SHOCKS = "Year", "Trend without the shocks"


def fan_by_year(
    forecast: Rates,
    age: float | str,
    *,
    location: str | None = None,
    levels: Levels = LEVELS,
    figure: Any = None,
) -> "Figure":
    """One age group's death rate over the years, with any shocks shaded and the trend without them.

    Parameters
    ----------
    forecast : Forecast or Rates
        Of one sex, group and cause. A selection or a sum has no dots or shocks.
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
    own = Subject.of(forecast, location)
    row, ends = age_place(age, forecast._ages), summariser(own.rates)
    observed, without = (None if a is None else PER * a[row] for a in (own.observed, own.without_shocks))
    labels = {"title": f"{own.name}, age {forecast._ages.labels[row]}", "xlabel": YEAR, "ylabel": RATE}
    fan = _Fan(own.years, lambda level: PER * ends(level)[:, row], observed, without)
    return _draw(figure, own, fan, levels, labels)


def fan_by_age(
    forecast: Rates,
    year: int | None = None,
    *,
    location: str | None = None,
    levels: Levels = LEVELS,
    figure: Any = None,
) -> "Figure":
    """Death rates over age in one year, with those observed. A future year is set against the last data.

    Parameters
    ----------
    forecast, location, levels, figure
        As in `fan_by_year`.
    year : int, optional
        By default, the last.

    Returns
    -------
    matplotlib.figure.Figure
    """
    own = Subject.of(forecast, location)
    column, ends = year_place(year, own.years), summariser(own.rates)
    labels = {"title": f"{own.name}, {own.years[column]}", "xlabel": AGE, "ylabel": RATE}
    observed, dots = own.observed, ""
    if observed is not None:
        seen = min(column, observed.shape[1] - 1)
        observed, dots = PER * observed[:, seen], f"Observed in {own.years[seen]}"
    fan = _Fan(forecast._ages.midpoints, lambda level: PER * ends(level)[..., column], observed, dots=dots)
    return _draw(figure, own, fan, levels, labels)


def life_expectancy(
    forecast: Rates,
    age: float | None = None,
    *,
    location: str | None = None,
    levels: Levels = LEVELS,
    figure: Any = None,
) -> "Figure":
    """Period life expectancy over the years, with any shocks shaded and the trend without them.

    Parameters
    ----------
    forecast, location, levels, figure
        As in `fan_by_year`.
    age : float, optional
        By default, the first.

    Returns
    -------
    matplotlib.figure.Figure
    """
    own = Subject.of(forecast, location)
    age = float(forecast._ages.starts[0]) if age is None else age
    summary = summariser(own.rates.life_expectancy(age))
    labels = {"title": own.name, "xlabel": YEAR, "ylabel": f"{expectancy_name(age)} (years)"}

    def ends(level: float) -> np.ndarray:
        return believable(summary(level)[:, 0], age)

    median, observed, without = ends(50)[0], own.observed, own.without_shocks
    if np.isnan(median).all():
        raise DataError(
            f"Life expectancy for {own.name} is beyond that of any human population: check the data."
        )
    if own.forecast and observed is not None:
        observed = observed_expectancy(observed[None], own.forecast, age)[0]
    if own.forecast and without is not None:
        without = median + years_lost(own.forecast, summariser(own.rates)(50)[0], without, age)
    return _draw(figure, own, _Fan(own.years, ends, observed, without), levels, labels)


class _Fan(NamedTuple):
    """`ends(level)` gives the median and an interval along `x`. `dots` names the observed values."""

    x: np.ndarray
    ends: Callable[[float], np.ndarray]
    observed: np.ndarray | None
    without_shocks: np.ndarray | None = None
    dots: str = "Observed"


def _draw(figure: Any, own: Subject, fan: _Fan, levels: Levels, labels: dict[str, str]) -> "Figure":
    """Death rates go on a log scale."""
    from stmort.plots import canvas

    x, ends, observed, without, dots = fan
    over_years, log = labels["xlabel"] == YEAR, labels["ylabel"] == RATE
    bands = {level: ends(level) for level in sorted(np.atleast_1d(levels), reverse=True)}
    warn_of_draws(own.rates.n_draws, max(bands, default=50))
    middle, observed = ends(50)[0], np.full(len(x), np.nan) if observed is None else observed
    log = log and not (over_years and 0 in np.r_[observed, middle])  # a year without deaths must still show
    with canvas.canvas(figure) as (figure, (axes,)):
        axes.plot(x, middle, color=COLOURS[0], label=own.middle, marker="o" if len(x) == 1 else "")
        if own.forecast and without is not None:
            path = since_first_shock(own.forecast, without)
            axes.plot(x, path, color=canvas.SHOCK, linestyle="--", linewidth=1.2, label=WITHOUT_SHOCKS)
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
        if over_years and own.forecast and own.forecast.fit.shocks:
            canvas.shade_years(axes, runs(own.forecast.fit.shocks), "Shock years")
    return figure


def _without_dots(observed: np.ndarray, log: bool) -> str:
    """Suppressed counts and zeros are the low ones, so the other dots would mislead without a word."""
    counts = {"unknown": np.isnan(observed).sum(), "zero": (observed == 0).sum() if log else 0}
    parts = [f"{count} {kind}" for kind, count in counts.items() if count]
    return f" ({', '.join(parts)})" if parts else ""
