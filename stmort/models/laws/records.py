"""Individual lives, each watched from an entry age to an exit age.

The log-likelihood is the sum of the log hazards at the deaths, less the integral of the hazard times the
number at risk. That number is constant between successive entries and exits, so each piece is integrated
apart, and no age is rounded.
"""

from dataclasses import dataclass
from functools import partial

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from stmort.ages import OLDEST_AGE, Ages
from stmort.errors import DataError
from stmort.models.curves.scoring import Terms, rates_and_slopes, scored
from stmort.models.laws.gauss import gauss_nodes
from stmort.models.laws.law import FIRST_YEAR, Law, point_hazard
from stmort.panel import Panel

COLUMNS = ("entry", "exit", "died")


def are_records(data: object) -> bool:
    return isinstance(data, pd.DataFrame) and set(COLUMNS) <= set(data)


@dataclass(frozen=True, eq=False)
class Records:
    """One population's lives, with `died` 1 for an exit by death and 0 for any other."""

    entry: np.ndarray
    exit: np.ndarray
    died: np.ndarray
    location: str
    sex: str

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> "Records":
        if frame.empty:
            raise DataError("There are no records.")
        entry, exit_, died = (
            pd.to_numeric(frame[name], errors="coerce").to_numpy(float, na_value=np.nan) for name in COLUMNS
        )
        faults = {
            "entry and exit must be ages in years": np.isnan(entry + exit_)
            | (entry < 0)
            | (exit_ > OLDEST_AGE),
            "the exit comes before the entry": exit_ < entry,
            "died must be 0 or 1": ~np.isin(died, (0, 1)),
            "a death at birth needs its age, in years above 0": (exit_ == 0) & (died == 1),
        }
        for fault, rows in faults.items():
            if rows.any():
                row = int(np.argmax(rows))
                raise DataError(
                    f"Record {frame.index[row]}: {fault}, in {frame[list(COLUMNS)].iloc[row].to_dict()}."
                )
        if not (exit_ > entry).any():
            raise DataError("No record has any time at risk: every exit equals its entry.")
        labels = {"location": "all", "sex": "both"}
        for name in labels.keys() & set(frame):
            if frame[name].nunique(dropna=False) > 1:
                raise DataError(
                    f"The records hold more than one {name}: fit each apart, or drop that column."
                )
            labels[name] = str(frame[name].iloc[0])
        return cls(entry, exit_, died, **labels)

    def _at_risk(self, cuts: np.ndarray) -> np.ndarray:
        entered, left = (
            np.searchsorted(np.sort(ages), cuts[:-1], side="right") for ages in (self.entry, self.exit)
        )
        return entered - left

    def _cuts(self) -> np.ndarray:
        return np.unique(np.concatenate([self.entry, self.exit, FIRST_YEAR, np.arange(self.exit.max())]))

    def cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Exact ages, with the deaths and the exposure at each."""
        cuts = self._cuts()
        nodes, weights = gauss_nodes(cuts)
        exposure = weights * np.repeat(self._at_risk(cuts), 3)
        ages, deaths = np.unique(self.exit[self.died == 1], return_counts=True)
        nodes, exposure = nodes[exposure > 0], exposure[exposure > 0]
        return np.append(ages, nodes), np.append(deaths, 0 * nodes), np.append(0 * ages, exposure)

    def to_panel(self) -> Panel:
        """Deaths and exposures by single year of age. A death on a birthday ends the year before it."""
        cuts, size = self._cuts(), int(np.ceil(self.exit.max()))
        exposure = np.bincount(cuts[:-1].astype(int), np.diff(cuts) * self._at_risk(cuts), size)[:size]
        deaths = np.bincount(np.maximum(np.ceil(self.exit) - 1, 0).astype(int), self.died, size)
        starts = np.flatnonzero(exposure > 0)
        counts = (values[None, starts, None] for values in (deaths, exposure))
        return Panel.from_arrays(
            *counts, locations=[self.location], ages=Ages(starts, starts + 1), years=[0], sex=self.sex
        )


@dataclass(frozen=True)
class RecordLoss:
    """The negative log-likelihood of `Records.cells`."""

    law: Law

    def __call__(self, x: Array, ages: Array, deaths: Array, exposure: Array) -> tuple[Array, Array, Array]:
        def terms(values: Array) -> tuple[Terms, Array]:
            hazard, slopes = rates_and_slopes(partial(point_hazard, self.law, ages=ages), values, len(ages))
            expected = exposure * hazard
            return Terms(expected - deaths * jnp.log(hazard), expected - deaths, expected), slopes

        return scored(self.law._space, x, terms)
