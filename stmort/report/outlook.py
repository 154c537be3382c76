"""What a report shows of one sex's forecast: intervals and observations, for each location and for all."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from stmort._core.labels import listed
from stmort.engine.draws import interval
from stmort.errors import DataError, StmortError
from stmort.measures.checks.answers import believable
from stmort.measures.death_rates import Rates
from stmort.measures.lifetable.regions import exposure_through
from stmort.measures.lifetable.suppressed import fill_suppressed
from stmort.measures.lifetable.table import headline_ages, life_table
from stmort.models.forecast import Forecast
from stmort.panel import Panel
from stmort.plots.observed import observed_expectancy
from stmort.plots.shocks import rates_without_shocks, runs, since_first_shock, years_lost

WHOLE = "All locations"
MOST_SUPPRESSED = 0.1  # the share of a total's deaths that may be suppressed, for it to count as observed
STILL_PASSING = 0.03  # a shock's effect on log death rates that has yet to fade, for it to distort a change


@dataclass(frozen=True, eq=False)
class Outlook:
    """`rates` (part, place, age, year) and `expectancy` (part, place, headline age, year).

    The parts are the median, the interval's two ends, the observed value, and perhaps the path
    without shocks. What is unknown or absurd is NaN. Where there are several locations, the first place is
    all of them together. `whole` is the forecast of that first place, and `whole_expectancy` its draws
    (draw, headline age, year). With no life table there is no headline age. A forecast's changes are measured
    from `base_year`.
    """

    forecast: Forecast
    whole: Rates
    rates: np.ndarray
    headline_ages: list[float]
    expectancy: np.ndarray
    whole_expectancy: np.ndarray
    base_year: int
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def panel(self) -> Panel:
        return self.forecast.fit.panel

    @property
    def years(self) -> np.ndarray:
        return self.forecast.draws.years

    @property
    def has_future(self) -> bool:
        return len(self.years) > len(self.panel.years)

    @property
    def has_path_without_shocks(self) -> bool:
        return len(self.rates) > 4

    @property
    def starts_before_shock(self) -> bool:
        """Whether changes are measured from before a shock that the last year of data still bears."""
        return self.has_future and self.base_year < self.panel.years[-1]

    @property
    def ends(self) -> tuple[int, int]:
        """The positions among `years` of the two that are compared: the base year and the last.

        A forecast with no future years compares its first year with its last.
        """
        return (int(self.base_year - self.years[0]) if self.has_future else 0), len(self.years) - 1

    @classmethod
    def of(cls, forecast: Forecast, level: float) -> "Outlook":
        panel, years = forecast.fit.panel, forecast.draws.years
        whole: Rates = forecast
        notes = []
        ends, observed, without = forecast.rates(level), panel.cells().rates, rates_without_shocks(forecast)
        if len(panel.locations) > 1:
            sound = _sound_locations(forecast, level)
            whole, weights, note = _added_up(forecast, sound)
            notes.append(note)
            whole_ends = whole.rates(level)
            if without is not None:
                # As a ratio to the whole's median, which is not quite the mean of the locations' medians.
                ratio = (weights * without).sum(axis=0) / (weights * ends[0]).sum(axis=0)
                without = np.concatenate([whole_ends[0] * ratio, without])
            ends = np.concatenate([whole_ends, ends], axis=1)
            observed = np.concatenate([_observed_total(panel.select(locations=sound)), observed])

        def stacked(ends: np.ndarray, seen: np.ndarray, path: np.ndarray | None) -> np.ndarray:
            future = ((0, 0), (0, 0), (0, len(years) - len(panel.years)))
            parts = [*ends, np.pad(seen, future, constant_values=np.nan)]
            return np.stack(parts if path is None else [*parts, since_first_shock(forecast, path)])

        rates, ages = stacked(ends, observed, without), headline_ages(panel.ages)
        with _held_back() as logged:
            try:
                drawn, expected, table_notes = _expectancies(forecast, whole, level)
            except StmortError as error:
                ages, notes = [], [*notes, f"There is no life expectancy. {error}"]
                drawn = np.empty((0, 0, len(years)))
                expectancy = np.empty((len(rates), len(observed), 0, len(years)))
            else:
                path = None if without is None else expected[0] + years_lost(forecast, ends[0], without, ages)
                expectancy = stacked(expected, observed_expectancy(observed, forecast, ages), path)
                notes += table_notes
            warnings = forecast.all_warnings(level)
        notes += [message for message in logged if message not in warnings]
        base_year = _base_year(forecast, ends[0, 0], None if without is None else without[0])
        return cls(forecast, whole, rates, ages, expectancy, drawn, base_year, tuple(notes), warnings)


def _base_year(forecast: Forecast, rates: np.ndarray, without: np.ndarray | None) -> int:
    """The last year of data, or the year before the latest shock if that is still passing.

    `rates` and the rates `without` shocks are (age, year). The part of a shock that lasts does not count.
    """
    shocks, years = forecast.fit.shocks, forecast.fit.panel.years
    passing = years[-1] in shocks
    if without is not None:
        effect = np.log(rates / without).mean(axis=0)
        passing |= abs(effect[len(years) - 1] - effect[-1]) > STILL_PASSING
    before = runs(shocks)[-1][0] - 1 if passing else years[-1]
    return int(before if before >= years[0] else years[-1])


def _expectancies(
    forecast: Forecast, whole: Rates, level: float
) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
    """The whole's draws, each place's intervals (3, place, headline age, year), and the tables' notes."""
    ages, table = headline_ages(forecast.draws.ages), life_table(whole)
    drawn = table.life_expectancy(ages).draws()[:, 0]
    ends = believable(interval(drawn, level), np.array(ages)[:, None])[:, None]
    if np.isnan(ends[0, 0, 0]).all():
        raise DataError("It would be beyond that of any human population.")
    if whole is not forecast:
        rows = forecast.summary(level)[["ex", "lower", "upper"]].to_numpy()
        n_locations, _, n_years = forecast.draws.shape
        ends = np.concatenate([ends, rows.reshape(n_locations, n_years, -1, 3).transpose(3, 0, 2, 1)], axis=1)
    return drawn, ends, table.notes


def _sound_locations(forecast: Forecast, level: float) -> list[str]:
    """All but those whose life expectancy is absurd in every year: they would distort the whole."""
    locations = list(forecast.draws.locations)
    try:
        with _held_back():
            rows = forecast.summary(level)
    except StmortError:
        return locations
    believed = set(rows.dropna(subset="ex")["location"])
    return [name for name in locations if name in believed] or locations


def _added_up(forecast: Forecast, locations: list[str]) -> tuple[Rates, np.ndarray, str]:
    """The forecast of these locations together, the weights that gave it, and a note on them."""
    draws = forecast.draws
    try:
        weights = exposure_through(forecast.fit.panel, draws.years)
        how = "by their exposures. Future years keep the last known ones"
    except DataError:
        weights, how = np.ones(draws.shape), "with equal weights, because exposures are lacking"
    whole = forecast._weighted_by(weights).sum(locations={WHOLE: locations})
    included = np.isin(draws.locations, locations)[:, None, None]
    note = f"“{WHOLE}” averages the locations' death rates, draw by draw, {how}."
    if not included.all():
        note += f" It leaves out {listed(np.array(draws.locations)[~included.ravel()])}, as absurd."
    if forecast.fit.panel.suppressed.any():
        note += (
            " Its observed rates take suppressed counts at their modelled means, and are left out where "
            f"such counts make up over {MOST_SUPPRESSED:.0%} of the deaths."
        )
    return whole, included * np.where((included * weights).sum(axis=0) > 0, weights, 1.0), note


def _observed_total(panel: Panel) -> np.ndarray:
    """Rates (1, age, year) of all locations together, where none is missing and little is suppressed."""
    cells = panel.cells()
    local = np.where(cells.exposure == 0, 0, fill_suppressed(panel))
    deaths, exposure = local.sum(axis=0), cells.exposure.sum(axis=0)
    shown = (exposure > 0) & (local.sum(axis=0, where=cells.suppressed) <= MOST_SUPPRESSED * deaths)
    return np.divide(deaths, exposure, out=np.full(deaths.shape, np.nan), where=shown)[None]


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
