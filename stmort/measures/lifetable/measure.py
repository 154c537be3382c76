"""A quantity read from life tables, with its joint draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.labels import listed
from stmort.errors import DataError
from stmort.measures.checks.answers import is_absurd, without_absurd
from stmort.measures.lifetable.columns import Columns, age_index
from stmort.measures.lifetable.periods import Quantity, Tables
from stmort.measures.quantiles import quick_interval

OVER_THE_REST_OF_LIFE = ("annuity", "disparity")  # these are absurd wherever life expectancy is


def long_frame(tables: Tables, rows: Mapping[str, Any], values: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """A row for each location, year and entry of `rows`, from `values` (row, location, year).

    Tables with no data are left out.
    """
    arrays = {name: np.moveaxis(array, 0, -1) for name, array in values.items()}
    present = ~np.isnan(next(iter(arrays.values())))
    location, year, row = np.nonzero(present)
    labels = {
        "location": pd.array(tables.source.locations, dtype="str").take(location),
        "sex": tables.source.sex,
        "year": tables.years[year],
    }
    if tables.cohort:
        labels["cohort"] = tables.years[year] - int(tables.ages.starts[0])
    labels |= {name: np.asarray(label)[row] for name, label in rows.items()}
    return pd.DataFrame(labels | {name: array[present] for name, array in arrays.items()})


@dataclass(frozen=True, eq=False, repr=False)
class Measure:
    """A quantity by location, year and age, as the methods of `LifeTable` give. It is computed on request.

    Parameters
    ----------
    name : str
        The quantity's column in `to_frame`, such as `ex`.
    """

    name: str
    _tables: Sequence[Tables]
    _quantity: Quantity
    _rows: Mapping[str, Any]

    def to_frame(self, level: float = 95) -> pd.DataFrame:
        """The estimate and its interval, in a row for each sex, location, year and age.

        The estimate is the median of a model's draws, or the value in an observed table. Where no human
        population could have the table's life expectancy, the row is left empty, with a warning.

        Parameters
        ----------
        level : float
            The central interval's level, in percent.

        Returns
        -------
        pandas.DataFrame
            The labels, the estimate, `lower` and `upper`. Rates with no counts behind them have no interval.
        """
        return self._checked_frame(level)[0]

    def _checked_frame(self, level: float) -> tuple[pd.DataFrame, tuple[str, ...]]:
        """`to_frame`, and its warnings."""
        if self.name not in OVER_THE_REST_OF_LIFE:
            frame = self._frame(self._quantity, level)
            return without_absurd(frame) if self.name == "ex" else (frame, ())

        def with_expectancy(columns: Columns) -> np.ndarray:
            return np.concatenate([self._quantity(columns), columns.ex[age_index(columns.ages, ages)]])

        ages = self._rows["age"]
        rows = {"age": np.tile(ages, 2), "is_ex": np.repeat([False, True], len(ages))}
        both = replace(self, _rows=rows)._frame(with_expectancy, level)
        is_ex = both.pop("is_ex")
        frame = both[~is_ex].reset_index(drop=True)
        absurd = is_absurd(both.loc[is_ex, self.name], frame["age"])
        return without_absurd(frame, (self.name, "lower", "upper"), absurd=absurd)

    def _frame(self, quantity: Quantity, level: float) -> pd.DataFrame:
        frames = []
        for tables in self._tables:
            values = {}
            if tables.source.n_draws:
                ends = tables.draws(quantity, partial(quick_interval, level=level))
                values = dict(zip((self.name, "lower", "upper"), ends, strict=True))
            if not tables.source.modelled:
                values[self.name] = tables.estimate(quantity)
            frames.append(long_frame(tables, self._rows, values))
        return pd.concat(frames, ignore_index=True)

    def draws(self) -> np.ndarray:
        """One sex's joint draws, for calculations of your own. Absurd values are not taken out.

        Returns
        -------
        numpy.ndarray
            Over (draw, location, age, year).
        """
        if len(self._tables) > 1:
            raise DataError("Draws are given for one sex at a time: select it from the panel first.")
        if not self._tables[0].source.n_draws:
            raise DataError("Rates with no counts or model behind them have no draws.")
        return self._tables[0].draws(self._quantity).swapaxes(1, 2)

    def __repr__(self) -> str:
        ages = listed(f"{age:g}" for age in self._rows["age"])
        return f"<Measure {self.name} at age {ages}: {describe(self._tables)}. See .to_frame() and .draws()>"


def describe(parts: Sequence[Tables]) -> str:
    first, locations = parts[0], parts[0].source.locations
    sexes = " and ".join(part.source.sex for part in parts)
    places = locations[0] if len(locations) == 1 else f"{len(locations):,} locations"
    return f"{'cohort' if first.cohort else 'period'}, {sexes}, {places}, {first.years[0]}-{first.years[-1]}"
