"""What a report shows of one sex's forecast: intervals and observations, for each location and for all."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from stmort.engine.draws import interval
from stmort.errors import DataError, StmortError
from stmort.measures.lifetable.regions import aggregate, exposure_through, members_of
from stmort.measures.lifetable.table import headline_ages, life_table
from stmort.models.forecast import Forecast
from stmort.panel import Panel
from stmort.plots.observed import observed_expectancy

WHOLE = "All locations"
MOST_HIDDEN = 0.1  # the share of a total's deaths that may be suppressed, for it to count as observed


@dataclass(frozen=True, eq=False)
class Outlook:
    """`rates` (4, place, age, year) and `expectancy` (4, place, headline age, year).

    The four are the median, the interval's ends, and the observed value or NaN. Where there are several
    locations, the first place is all of them together. `whole` is the forecast of that first place, and
    `whole_expectancy` its draws (draw, headline age, year). With no life table there is no headline age.
    """

    forecast: Forecast
    whole: Forecast
    rates: np.ndarray
    headline_ages: list[float]
    expectancy: np.ndarray
    whole_expectancy: np.ndarray
    notes: tuple[str, ...]

    @property
    def panel(self) -> Panel:
        return self.forecast.fit.panel

    @property
    def years(self) -> np.ndarray:
        return self.forecast.draws.years

    @property
    def ends(self) -> tuple[int, int]:
        """The places among `years` of the two that are compared: the last of the data, and the last of all.

        A forecast with no future years compares its first year with its last.
        """
        last_fitted, last = len(self.panel.years) - 1, len(self.years) - 1
        return (last_fitted if last_fitted < last else 0), last

    @classmethod
    def of(cls, forecast: Forecast, level: float) -> "Outlook":
        panel, years = forecast.fit.panel, forecast.draws.years
        parts, observed, notes = [forecast], panel.cells().rates, []
        if len(panel.locations) > 1:
            whole, note = _added_up(forecast)
            parts, notes = [whole, forecast], [note]
            observed = np.concatenate([_observed_total(panel), observed])
        future = ((0, 0), (0, 0), (0, len(years) - len(panel.years)))

        def stacked(ends: list[np.ndarray], seen: np.ndarray) -> np.ndarray:
            return np.concatenate(
                [np.concatenate(ends, axis=1), [np.pad(seen, future, constant_values=np.nan)]]
            )

        ages = headline_ages(panel.ages)
        with _held_back() as warnings:
            try:
                table = life_table(parts[0])
            except StmortError as error:
                ages, notes = [], [*notes, f"There is no life expectancy. {error}"]
                drawn, expectancy = np.empty((0, 0, len(years))), np.empty((4, len(observed), 0, len(years)))
            else:
                drawn = table.life_expectancy(ages).draws()[:, 0]
                ends = [interval(drawn, level)[:, None], *(_expectancy(part, level) for part in parts[1:])]
                notes += [*table.notes, *warnings]
                expectancy = stacked(ends, observed_expectancy(observed, panel, ages))
        rates = stacked([part.rates(level) for part in parts], observed)
        return cls(forecast, parts[0], rates, ages, expectancy, drawn, tuple(notes))


def _added_up(forecast: Forecast) -> tuple[Forecast, str]:
    draws = forecast.draws
    try:
        weights = exposure_through(forecast.fit.panel, draws.years)
        how = "by their exposures. Future years keep the last known ones"
    except DataError:
        weights, how = np.ones(draws.shape), "with equal weights, because exposures are lacking"
    whole = Forecast(forecast.fit, aggregate(draws, weights, members_of(WHOLE, draws.locations)))
    note = f"“{WHOLE}” averages the locations' death rates, draw by draw, {how}."
    if forecast.fit.panel.suppressed.any():
        note += (
            " Its observed rates take a suppressed count as the middle of its range, and are left out where "
            f"such counts make up over {MOST_HIDDEN:.0%} of the deaths."
        )
    return whole, note


def _observed_total(panel: Panel) -> np.ndarray:
    """Rates (1, age, year) of all locations together, where none is missing and little is suppressed."""
    cells = panel.cells()
    hidden = cells.suppressed.sum(axis=0) * np.mean(panel.suppressed_range)
    deaths = np.where(cells.suppressed | (cells.exposure == 0), 0, cells.deaths).sum(axis=0) + hidden
    exposure = cells.exposure.sum(axis=0)
    shown = (exposure > 0) & (hidden <= MOST_HIDDEN * deaths)
    return np.divide(deaths, exposure, out=np.full(deaths.shape, np.nan), where=shown)[None]


def _expectancy(forecast: Forecast, level: float) -> np.ndarray:
    """The rows of `life_expectancy.csv`, as (3, location, headline age, year)."""
    values = forecast.summary(level)[["ex", "lower", "upper"]].to_numpy()
    return values.reshape(forecast.draws.shape[0], forecast.draws.shape[2], -1, 3).transpose(3, 0, 2, 1)


@contextmanager
def _held_back() -> Iterator[list[str]]:
    """Keep the life tables' messages out of the log. Yields their warnings, for the report's notes."""
    warnings: list[str] = []

    def hold(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            warnings.append(record.getMessage())
        return False

    log = logging.getLogger("stmort")
    log.addFilter(hold)
    try:
        yield warnings
    finally:
        log.removeFilter(hold)
