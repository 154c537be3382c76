"""`inequality`: the gap in life expectancy between locations, by age and year, with joint draws."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stmort.engine.draws import interval
from stmort.errors import DataError
from stmort.measures.inequalities.gap_draws import Gap, Request
from stmort.measures.inequalities.weights import PLAIN, check_options
from stmort.measures.lifetable.closure import Choice
from stmort.measures.lifetable.periods import Tables
from stmort.measures.lifetable.regions import as_exposure, carried, members_of, require_exposure
from stmort.measures.lifetable.table import At, life_table
from stmort.measures.modelled import as_rates
from stmort.measures.quantiles import warn_of_draws
from stmort.panel import Panel


@dataclass(frozen=True, eq=False, repr=False)
class Inequality:
    """Indices of inequality in life expectancy, for each sex, year, age and weighting."""

    _labels: pd.DataFrame
    _draws: np.ndarray
    """(draw, row of the labels)."""
    _observed: np.ndarray | None

    def to_frame(self, level: float = 95) -> pd.DataFrame:
        """A row an index: the observed value or the median of a model's draws, and its interval.

        Parameters
        ----------
        level : float
            The intervals' level, in percent.

        Returns
        -------
        pandas.DataFrame
            `sex`, `year`, `age`, `weighting`, `index`, `value`, `lower` and `upper`. An index that would rest
            on an absurd life expectancy is left empty.
        """
        return self._labels.assign(**self._summary("value", self._draws, self._observed, level))

    def change(self, start: int, end: int, level: float = 95) -> pd.DataFrame:
        """How each index changes between two years, draw by draw.

        Parameters
        ----------
        start, end : int
            The two years.
        level : float
            The intervals' level, in percent.

        Returns
        -------
        pandas.DataFrame
            The labels, `change`, `lower`, `upper`, and the `probability` that it is a rise.
        """
        keys = list(self._labels.columns.drop("year"))
        rows = self._labels.reset_index(names="row")
        pairs = pd.merge(rows[rows["year"] == start], rows[rows["year"] == end], on=keys)
        if pairs.empty:
            years = f"{rows['year'].min()} to {rows['year'].max()}"
            raise DataError(f"A change needs indices for both {start} and {end}; the years run from {years}.")
        before, after = pairs["row_x"].to_numpy(), pairs["row_y"].to_numpy()
        changes = self._draws[:, after] - self._draws[:, before]
        observed = None if self._observed is None else self._observed[after] - self._observed[before]
        frame = pairs[keys].assign(**self._summary("change", changes, observed, level))
        if len(changes):
            frame["probability"] = np.where(frame["change"].isna(), np.nan, (changes > 0).mean(axis=0))
        return frame

    @staticmethod
    def _summary(name: str, draws: np.ndarray, observed: np.ndarray | None, level: float) -> dict[str, Any]:
        warn_of_draws(len(draws), level)
        ends = dict(zip((name, "lower", "upper"), interval(draws, level), strict=True)) if len(draws) else {}
        return ends if observed is None else ends | {name: observed}

    def __repr__(self) -> str:
        rows = self._labels
        indices, weightings = (", ".join(rows[name].unique()) for name in ("index", "weighting"))
        years = f"{rows['year'].min()}-{rows['year'].max()}"
        return f"<Inequality: {indices}; weighted by {weightings}; {years}. See .to_frame() and .change()>"


def inequality(
    source: Any,
    age: At = None,
    *,
    weighting: str | Sequence[str] = "shares",
    groups: Mapping[str, Iterable[str]] | None = None,
    floor: float | None = None,
    exposure: Any = None,
    closure: Choice = None,
    draws: int = 1000,
    seed: int = 0,
) -> Inequality:
    """Inequality in period life expectancy between the locations of a panel, a fit or a forecast.

    A location's share at an age is its part of everyone of that age or older. The total that Szulc's weights
    reproduce is the life expectancy of the locations added up, draw by draw.

    Parameters
    ----------
    source : Panel, Fit or Forecast
        It needs at least two locations.
    age : float or sequence of float, optional
        By default, every age at which a group starts.
    weighting : str or sequence of str
        Any of those of `population_weights`.
    groups : mapping, optional
        Each group's locations, to split Theil and GE(2) within and between groups.
    floor : float, optional
        The least weight, as in `population_weights`.
    exposure : array, optional
        A projected population (location, age, year), for a model's shares and total.
    closure, draws, seed
        As in `life_table`.

    Returns
    -------
    Inequality
        The indices for each sex, year, age and weighting.

    Examples
    --------
    >>> import stmort
    >>> men = stmort.read_panel("simulated-us").select(sex="male", years=(2018, 2019))
    >>> change = stmort.inequality(men, age=0, draws=100).change(2018, 2019)
    """
    weightings = list(dict.fromkeys([weighting] if isinstance(weighting, str) else weighting)) or ["shares"]
    for name in weightings:
        check_options(name, floor)
    if isinstance(source, pd.DataFrame):
        raise DataError("For a table of life expectancies, use stmort.compare_weightings.")
    rates = as_rates(source, draws, seed)
    locations = rates._labels.locations
    if len(locations) < 2:
        raise DataError("Inequality between locations needs at least two of them.")
    request = Request(age, weightings, floor, None if groups is None else _group_labels(groups, locations))

    table = life_table(rates, closure=closure)
    table._require_whole()
    wholes: Sequence[Any] = [None] * len(table._tables)
    if not set(weightings) <= set(PLAIN):
        given = source if isinstance(source, Panel) and exposure is not None else rates  # which is refused
        wholes = life_table(given, regions="all locations", exposure=exposure, closure=closure)._tables
    results = []
    for tables, whole in zip(table._tables, wholes, strict=True):
        people = None if weightings == ["equal"] else _people(tables, exposure)
        results.append(Gap(request, tables, whole, people).run())
    frames, drawn, observed = zip(*results, strict=True)
    values = None if observed[0] is None else np.concatenate(observed)
    return Inequality(pd.concat(frames, ignore_index=True), np.concatenate(drawn, axis=1), values)


def _people(tables: Tables, exposure: Any) -> np.ndarray:
    source = tables.source
    own = source.population.exposure
    if exposure is not None:
        return as_exposure(exposure, own.shape)
    return require_exposure(carried(own, source.years, source.years), source.locations, source.closure.given)


def _group_labels(groups: Mapping[str, Iterable[str]], locations: tuple[str, ...]) -> np.ndarray:
    members = list(members_of(groups, locations).values())
    positions = np.concatenate(members)
    wrong = np.flatnonzero(np.bincount(positions, minlength=len(locations)) != 1)
    if wrong.size:
        raise DataError(f"Every location must be in exactly one group, and {locations[wrong[0]]} is not.")
    return np.repeat(np.arange(len(members)), [len(m) for m in members])[np.argsort(positions)]
