"""A measured quantity whose coefficient is estimated."""

import copy
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
import pandas as pd

from stmort._core.labels import listed, match_locations, nearest
from stmort.engine.latent.effects import Effect, Mean
from stmort.engine.settings import Setting, named_settings, resolve_setting
from stmort.errors import DataError, ModelError
from stmort.panel import Panel
from stmort.terms.base import Axes, Term
from stmort.terms.starting_values import StartingValues

KEYS = ("sex", "group", "location", "age_start", "year")
LABELS = KEYS[:3]
KNOTS, CENTRAL = (5, 25, 40, 55, 70, 90), 55  # ages between which a coefficient is linear
_OUTER = tuple(age for age in KNOTS if age != CENTRAL)
ROUNDING = 1e-12  # a spread, as a share of the largest value, that is no spread


@dataclass(frozen=True, init=False, repr=False)
class Covariate(Term):
    """A measured quantity, such as smoking prevalence, with a coefficient that may change with age.

        effect = b(age) (value - its mean over the fitted cells)

    b is `coefficient` at age 55. From there it takes a step to each of the ages 40, 25 and 5 in turn, and to
    70 and 90. It is linear between those ages, and level beyond them.

    Parameters
    ----------
    name
        The column of `table` that holds the values. It also names the coefficient.
    table
        That column, and any of `location`, `age_start`, `year`, `sex` and `group` to match it with the panel.
    coefficient
        The change in the log rate for a unit of the value. Estimated unless given.
    future
        Whether a table with years must go on after the panel's. A forecast needs a value for each of its
        years, and takes them as certain.
    by_age
        The setting of each step: None or a `Normal` estimates them. By default b is the same at every age.
    standardised
        Whether the unit is the value's standard deviation over the fitted cells, rather than the table's own.
    """

    keys: tuple[str, ...] = ()
    rows: tuple[tuple[Any, ...], ...] = ()
    coefficient: Setting = None
    future: bool = True
    steps: tuple[Setting, ...] = ()
    standardised: bool = False
    default_name: ClassVar[str] = "covariate"

    def __init__(
        self,
        name: str,
        table: pd.DataFrame,
        *,
        coefficient: Setting = None,
        future: bool = True,
        by_age: Setting = 0.0,
        standardised: bool = False,
    ) -> None:
        keys = tuple(key for key in KEYS if key in table and key != name)
        if name not in table or not set(keys) - {"sex", "group"}:
            raise DataError(
                f"The covariate's table needs the column {name!r}, and one or more of location, age_start "
                f"and year. It has {', '.join(map(str, table.columns))}."
            )
        rows = table[[*keys, name]].dropna(subset=[name]).copy()
        if not rows.duplicated(others := [key for key in keys if key != "group"]).any():
            keys, rows = tuple(others), rows[[*others, name]]  # such a group only describes its row
        for column in rows:
            if column in LABELS:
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
            label, row = next(rows[repeated].iterrows())
            cell = _in_words({key: row[key] for key in keys})
            raise DataError(f"Row {label} of the covariate {name!r} repeats an earlier one, for {cell}.")
        stored = tuple(rows.itertuples(index=False, name=None))
        vars(self).update(name=name, keys=keys, rows=stored, coefficient=coefficient, future=future)
        vars(self).update(steps=() if by_age == 0 else (by_age,) * len(_OUTER), standardised=standardised)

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
        what = f"The coefficient of {self.name!r}"
        steps = {f"{self.name}.to_{age}": step for age, step in zip(_OUTER, self.steps, strict=False)}
        resolved = {name: resolve_setting(step, what, 0.0) for name, step in steps.items()}
        return self._with(
            coefficient=resolve_setting(self.coefficient, what, 0.0), steps=named_settings(resolved)
        )

    def _values(self, panel: Panel, years: np.ndarray) -> np.ndarray:
        """The table's values by (location, age, year), with length 1 on an axis that it does not have."""
        labels = {key: own for key, own in _labels(panel, years).items() if key in self.keys}
        if "group" in self.keys and "group" not in labels:
            raise DataError(f"The covariate {self.name!r} is given by group, and the data have no groups.")
        theirs = {key: self._spelt(key, own) for key, own in labels.items()}
        columns = np.broadcast_arrays(*theirs.values())
        given = {row[:-1]: row[-1] for row in self.rows}
        cells = zip(*(column.ravel().tolist() for column in columns), strict=True)
        values = np.reshape([given.get(cell, np.nan) for cell in cells], columns[0].shape)
        if (missing := np.isnan(values)).any():
            lacking = {key: np.broadcast_to(own, missing.shape)[missing] for key, own in labels.items()}
            raise self._gap(lacking, panel)
        return values

    def _column(self, key: str) -> Iterable[Any]:
        return (row[self.keys.index(key)] for row in self.rows)

    def _spelt(self, key: str, labels: np.ndarray) -> np.ndarray:
        """The panel's labels as the table spells them: it may have lost a code's leading zeros, say."""
        if key not in LABELS:
            return labels
        ours = labels.ravel().tolist()
        matched = match_locations(list(dict.fromkeys(ours)), self._column(key))
        return np.reshape([matched.get(label, label) for label in ours], labels.shape)

    def _gap(self, lacking: dict[str, np.ndarray], panel: Panel) -> Exception:
        """The error for some cells without a value, which names the first."""
        cell = {key: labels[0].item() for key, labels in lacking.items()}
        if cell.get("year", -np.inf) > panel.years[-1]:
            otherwise = ", or pass future=False to fit without forecasting" if self.future else ""
            return ModelError(
                f"The covariate {self.name!r} has no future value for {_in_words(cell)}. Add rows for every "
                f"year to forecast{otherwise}."
            )
        message = f"The covariate {self.name!r} has no value for {_in_words(cell)}."
        if "location" in cell:
            if near := nearest(cell["location"], set(self._column("location")) - set(panel.locations)):
                message += f" Its table has {near!r}."
            if others := list(dict.fromkeys(lacking["location"].tolist()))[1:]:
                message += f" It lacks values for {listed(others)} too."
            message += " Add what is missing, or leave such places out with --drop."
        return DataError(message)

    def _unit(self, panel: Panel) -> float:
        """What the coefficient is per, in the table's own units."""
        if not self.standardised:
            return 1.0
        if len(panel.locations) == 1 and "location" in self.keys and "year" not in self.keys:
            raise DataError(
                f"The effect of the covariate {self.name!r} is learnt by comparing places, and the data have "
                f"only one location, {panel.locations[0]!r}. Leave the covariate out."
            )
        values = self._values(panel, panel.years)
        if values.std() <= ROUNDING * np.abs(values).max():
            raise DataError(
                f"The covariate {self.name!r} is {values.flat[0]:g} in every fitted location, so its effect "
                "cannot be estimated. Leave it out."
            )
        return float(values.std())

    def inputs(self, initial: StartingValues, years: np.ndarray) -> np.ndarray:
        unit, values = self._unit(initial.panel), self._values(initial.panel, years)
        return (values - values[..., : len(initial.panel.years)].mean()) / unit

    def _at(self, ages: Any) -> Any:
        """The coefficient at these ages."""
        knots, total = np.array(KNOTS, dtype=float), self.coefficient * jnp.ones(len(ages))
        for age, step in zip(_OUTER, self.steps, strict=False):
            has_taken_it = knots <= age if age < CENTRAL else knots >= age
            total += step * jnp.interp(ages, knots, has_taken_it.astype(float))
        return total

    def effect(self, axes: Axes, inputs: Any) -> Effect:
        return Mean(self._at(axes.ages)[None, :, None] * inputs)

    def without_data(self) -> Term:
        return self._with(rows=())

    def likeness(self) -> Hashable:
        return Covariate, self.name


def _labels(panel: Panel, years: np.ndarray) -> dict[str, np.ndarray]:
    """Each key's labels, along its axis of (location, age, year). Stacked sexes or groups lie along age."""
    ages: Any = panel.ages
    along_age: dict[str, Any] = {"sex": panel.sexes, "group": panel.groups, "age_start": ages.starts}
    if hasattr(ages, "parts"):
        along_age[ages.axis] = np.repeat(ages.parts, len(ages) // len(ages.parts))
    labels = {key: np.reshape(own, (1, -1, 1)) for key, own in along_age.items() if len(own)}
    labels["location"] = np.reshape(panel.locations, (-1, 1, 1))
    labels["year"] = np.reshape(years, (1, 1, -1)).astype(float)
    return {key: labels[key] for key in KEYS if key in labels}


def _in_words(cell: dict[str, Any]) -> str:
    return ", ".join(f"{key} {v:g}" if isinstance(v, float) else f"{key} {v!r}" for key, v in cell.items())
