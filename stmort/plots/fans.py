"""Fan charts: a forecast's median and nested intervals, with what was observed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from stmort.engine.draws import Store, interval
from stmort.models.forecast import Forecast
from stmort.plots.choices import age_place, one_of, require, year_place
from stmort.plots.observed import observed_expectancy
from stmort.plots.words import AGE, COLOURS, PER, RATE, expectancy_name, population_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Levels = float | Sequence[float]
LEVELS = (50, 80, 95)


def fan_by_year(
    forecast: Forecast,
    age: float | str,
    *,
    location: str | None = None,
    levels: Levels = LEVELS,
    figure: Any = None,
) -> "Figure":
    """The death rate over the years, in the group that holds `age`."""
    own, observed, name = one_location(forecast, location)
    draws = own.draws
    row = age_place(age, draws.ages)
    labels = {"title": f"{name}, age {draws.ages.labels[row]}", "xlabel": "Year", "ylabel": RATE}
    rates = PER * np.exp(draws.log_rates()[:, 0, row])
    return _fan(figure, draws.years, rates, PER * observed[row], levels, labels, log=True, over_years=True)


def fan_by_age(
    forecast: Forecast,
    year: int | None = None,
    *,
    location: str | None = None,
    levels: Levels = LEVELS,
    figure: Any = None,
) -> "Figure":
    """Death rates over age in one year, by default the last. A future year is set against the last data."""
    own, observed, name = one_location(forecast, location)
    draws = own.draws
    column = year_place(year, draws.years)
    seen = min(column, observed.shape[1] - 1)
    labels = {"title": f"{name}, {draws.years[column]}", "xlabel": AGE, "ylabel": RATE}
    rates, dots = PER * np.exp(draws.log_rates()[:, 0, :, column]), f"Observed in {draws.years[seen]}"
    return _fan(
        figure, draws.ages.midpoints, rates, PER * observed[:, seen], levels, labels, log=True, dots=dots
    )


def life_expectancy(
    forecast: Forecast,
    age: float | None = None,
    *,
    location: str | None = None,
    levels: Levels = LEVELS,
    figure: Any = None,
) -> "Figure":
    """Period life expectancy over the years, at the first age unless told otherwise."""
    own, observed, name = one_location(forecast, location)
    age = float(own.draws.ages.starts[0]) if age is None else age
    drawn = own.life_expectancy(age).draws()[:, 0, 0]
    seen = observed_expectancy(observed[None], forecast.fit.panel, [age])[0, 0]
    labels = {"title": name, "xlabel": "Year", "ylabel": f"{expectancy_name(age)} (years)"}
    return _fan(figure, own.draws.years, drawn, seen, levels, labels, over_years=True)


def one_location(forecast: Forecast, location: str | None) -> tuple[Forecast, np.ndarray, str]:
    """A location's own draws, its observed rates (age, year) and its name."""
    require(forecast, Forecast, "a forecast, as fit.forecast(to=year) gives")
    draws, panel = forecast.draws, forecast.fit.panel
    location = one_of("location", location, draws.locations)
    place = draws.locations.index(location)
    store = Store(draws.n_draws, (1, *draws.shape[1:]))
    store.write(0, draws.log_rates(locations=slice(place, place + 1)))
    own = Forecast(forecast.fit, replace(draws, locations=(location,), store=store, centre=None))
    return own, panel.cells().rates[place], population_name(location, panel.sex)


def _fan(
    figure: Any,
    x: np.ndarray,
    draws: np.ndarray,
    observed: np.ndarray,
    levels: Levels,
    labels: dict[str, str],
    *,
    log: bool = False,
    over_years: bool = False,
    dots: str = "Observed",
) -> "Figure":
    from stmort.plots import canvas

    bands = {level: interval(draws, level) for level in sorted(np.atleast_1d(levels), reverse=True)}
    log = log and not (over_years and (observed == 0).any())  # a year without deaths must still show
    with canvas.canvas(figure) as (figure, (axes,)):
        axes.plot(x, interval(draws, 50)[0], color=COLOURS[0], label="Median", marker="o" * (len(x) == 1))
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
        canvas.legend(figure, [axes])
    return figure


def _without_dots(observed: np.ndarray, log: bool) -> str:
    """Suppressed counts and zeros are the low ones, so the other dots would mislead without a word."""
    counts = {"unknown": np.isnan(observed).sum(), "zero": log * (observed == 0).sum()}
    parts = [f"{count} {kind}" for kind, count in counts.items() if count]
    return f" ({', '.join(parts)})" if parts else ""
