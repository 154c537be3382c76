"""Panels from the data frames that `life_table` takes: counts, rates or probabilities by age."""

from dataclasses import replace

import numpy as np
import pandas as pd

from stmort._core.grid import FIRST_YEAR
from stmort.errors import DataError
from stmort.measures.lifetable.arrays import Rules, rates_from_probabilities
from stmort.measures.lifetable.closure import Choice
from stmort.panel import Panel


def panel_from(frame: pd.DataFrame, rules: Rules, closure: Choice) -> Panel:
    """Without `age_end`, each group ends where the next starts, and the last is open.

    Without `year`, there is one, numbered 0.
    """
    panel, probabilities = _as_given(frame)
    return _from_probabilities(panel, rules, closure) if probabilities else panel


def ends_in_certain_death(frame: pd.DataFrame) -> bool:
    """Whether the frame holds probabilities of dying, and each table's last closed group has one of 1."""
    if "qx" not in frame:
        return False
    panel, probabilities = _as_given(frame)
    closed = panel.rates[:, :, np.isfinite(panel.ages.ends)]
    if not probabilities or np.isnan(closed).all():
        return False
    return bool(((closed[:, :, -1] == 1) | np.isnan(closed).all(axis=2)).all())


def _as_given(frame: pd.DataFrame) -> tuple[Panel, bool]:
    """The frame's own numbers, and whether they are probabilities that stand in the place of rates."""
    rows = frame if "age_start" in frame else frame.rename(columns={"age": "age_start"})
    given = [name for name in ("rate", "mx", "qx") if name in rows]
    counts = "deaths" in rows and "exposure" in rows
    if "age_start" not in rows or not (counts or given) or rows.empty:
        raise DataError("A life table needs rows with `age`, and `deaths` and `exposure`, or `mx`, or `qx`.")
    for name in ("age_start", *(("deaths", "exposure") if counts else given[:1])):
        if not pd.api.types.is_numeric_dtype(rows[name]):
            raise DataError(f"The column {name} must hold numbers. `read_panel` reads labels such as '85+'.")
    rows = rows.assign(year=rows.get("year", FIRST_YEAR))
    if "age_end" not in rows:
        starts = np.unique(rows["age_start"])
        rows["age_end"] = np.r_[starts[1:], np.nan][np.searchsorted(starts, rows["age_start"])]
    labels = rows.filter(["location", "sex", "age_start", "age_end", "year"])
    values = {"deaths": rows["deaths"], "exposure": rows["exposure"]} if counts else {"rate": rows[given[0]]}
    panel = Panel.from_frame(labels.assign(**values))
    if "year" not in frame:
        panel = replace(panel, years=np.zeros(1, int))
    return panel, not counts and given[0] == "qx"


def _from_probabilities(panel: Panel, rules: Rules, closure: Choice) -> Panel:
    """An open group's probability is 1 whatever its rate, so that group is left to the closure."""
    if (panel.rates > 1).any():
        raise DataError(f"A probability of dying cannot be above 1, as {np.nanmax(panel.rates):g} is.")
    if np.isinf(panel.ages.ends[-1]):
        if len(panel.ages) == 1:
            raise DataError("A table from probabilities needs at least one closed age group.")
        panel = panel.select(ages=(None, np.nextafter(panel.ages.starts[-1], -1)))
    rates = np.moveaxis(panel.rates, 2, 1).copy()
    for sex, values in zip(panel.sexes, rates, strict=True):
        present = ~np.isnan(values).all(axis=0)
        values[:, present] = rates_from_probabilities(
            values[:, present], panel.ages, replace(rules, sex=sex), closure
        )
    return replace(panel, rates=np.moveaxis(rates, 1, 2))
