"""A measured quantity whose coefficient is estimated."""

import copy
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from stmort.engine.latent.effects import Effect, Mean
from stmort.engine.settings import Setting, resolve_setting
from stmort.errors import DataError, ModelError
from stmort.terms.base import Axes, Term
from stmort.terms.starting_values import StartingValues

KEYS = ("sex", "location", "age_start", "year")


@dataclass(frozen=True, init=False, repr=False)
class Covariate(Term):
    """A measured quantity, such as smoking prevalence, with a coefficient.

        effect = coefficient (value - its mean over the fitted cells)

    Parameters
    ----------
    name
        The column of `table` that holds the values. It also names the coefficient.
    table
        That column, and any of `location`, `age_start`, `year` and `sex` to match it with the panel.
    coefficient
        The change in the log rate for a unit of the value. Estimated unless given.
    future
        Whether a table with years must go on after the panel's. A forecast needs a value for each of its
        years, and takes them as certain.
    """

    keys: tuple[str, ...] = ()
    rows: tuple[tuple[Any, ...], ...] = ()
    coefficient: Setting = None
    future: bool = True
    default_name: ClassVar[str] = "covariate"

    def __init__(
        self, name: str, table: pd.DataFrame, *, coefficient: Setting = None, future: bool = True
    ) -> None:
        keys = tuple(key for key in KEYS if key in table and key != name)
        if name not in table or not set(keys) - {"sex"}:
            raise DataError(
                f"The covariate's table needs the column {name!r}, and one or more of location, age_start "
                f"and year. It has {', '.join(map(str, table.columns))}."
            )
        rows = table[[*keys, name]].dropna(subset=[name]).copy()
        for column in rows:
            if column in ("sex", "location"):
                rows[column] = rows[column].astype(str)
                continue
            numbers = pd.to_numeric(rows[column], errors="coerce").astype(float)
            if not np.isfinite(numbers).all():
                label, value = next(rows[column][~np.isfinite(numbers)].items())
                raise DataError(
                    f"Row {label} of the covariate {name!r} has {value!r} for {column}: not a number."
                )
            rows[column] = numbers
        if (repeated := rows.duplicated(list(keys))).any():
            label = repeated.idxmax()
            raise DataError(f"Row {label} of the covariate {name!r} repeats an earlier {', '.join(keys)}.")
        stored = tuple(rows.itertuples(index=False, name=None))
        vars(self).update(name=name, keys=keys, rows=stored, coefficient=coefficient, future=future)

    def __repr__(self) -> str:
        return f"Covariate({self.name!r}, by {', '.join(self.keys)})"

    def _with(self, **changes: Any) -> "Covariate":
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed

    def path_to(self, attribute: str, path: str) -> str:
        return self.name

    def resolve(self, initial: StartingValues) -> Term:
        years = initial.panel.years
        self.inputs(initial, np.append(years, years[-1] + 1) if self.future else years)
        return self._with(
            coefficient=resolve_setting(self.coefficient, f"The coefficient of {self.name!r}", 0.0)
        )

    def inputs(self, initial: StartingValues, years: np.ndarray) -> np.ndarray:
        panel = initial.panel
        labels: dict[str, Any] = dict(
            zip(KEYS, ([panel.sex], panel.locations, panel.ages.starts, years.astype(float)), strict=True)
        )
        wanted = pd.MultiIndex.from_product([labels[key] for key in self.keys])
        given = {row[:-1]: row[-1] for row in self.rows}
        values = np.array([given.get(cell, np.nan) for cell in wanted])
        if np.isnan(values).any():
            cell = dict(zip(self.keys, wanted[int(np.isnan(values).argmax())], strict=True))
            where = ", ".join(
                f"{key} {v:g}" if isinstance(v, float) else f"{key} {v!r}" for key, v in cell.items()
            )
            if cell.get("year", -np.inf) > panel.years[-1]:
                raise ModelError(
                    f"The covariate {self.name!r} has no future value for {where}. Add rows for every year "
                    "to forecast, or pass future=False to fit without forecasting."
                )
            raise DataError(f"The covariate {self.name!r} has no value for {where}.")
        values = values.reshape([len(labels[key]) if key in self.keys else 1 for key in KEYS[1:]])
        return values - values[..., : len(panel.years)].mean()

    def effect(self, axes: Axes, inputs: Any) -> Effect:
        return Mean(self.coefficient * inputs)

    def without_data(self) -> Term:
        return self._with(rows=())

    def likeness(self) -> Hashable:
        return Covariate, self.name
