"""Finding the standard for a sex and a year, in whatever form the user gave it."""

import json
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from stmort._core.bundled import bundled
from stmort._core.labels import listed
from stmort.errors import DataError
from stmort.models.classical.small_counts import Counts, age_curve
from stmort.models.curves.schedules import as_panel
from stmort.models.laws.fitting import LawFit
from stmort.models.laws.law import Law
from stmort.models.relational.standards import LawStandard, Standard, TableStandard, one_location
from stmort.panel import Panel

SWEDEN = "sweden-1982"

Given: TypeAlias = str | Panel | pd.DataFrame | LawFit
Source = Panel | tuple[LawStandard, ...]


def as_source(given: Given | Source, data: Panel | None = None) -> Source:
    """A name is that of one of the data's locations, or else of the bundled standard."""
    if isinstance(given, str):
        locations = data.locations if data else ()
        if data and given in locations:
            return data.select(locations=given)
        if given == SWEDEN:
            return _sweden()
        raise DataError(
            f"The standard {given!r} is neither {SWEDEN} nor one of the data's locations "
            f"({listed(locations)}). Read a file with read_panel."
        )
    if isinstance(given, LawFit):
        return LawStandard.each_of(given)
    if isinstance(given, tuple) and given and all(isinstance(part, LawStandard) for part in given):
        return given
    if not isinstance(given, Panel | pd.DataFrame):
        raise DataError(
            f"A standard is a panel, a table, a fitted law or a name, not {type(given).__name__}."
        )
    panel = as_panel(given)
    one_location(panel.locations)
    return panel


def set_apart(data: Panel | pd.DataFrame, given: Given) -> tuple[Panel, Source, str]:
    """The groups to study, their standard and its name. A location that is the standard is not studied."""
    panel = as_panel(data)
    source = as_source(given, panel)
    if not isinstance(given, str):
        name = source.locations[0] if isinstance(source, Panel) else Law.named(source[0].law).name
        return panel, source, name
    if panel.locations == (given,):
        raise DataError(f"The data hold nothing but the standard, {given!r}.")
    return panel.select(drop=given) if given in panel.locations else panel, source, given


def match(source: Source, sex: str, years: np.ndarray) -> Standard:
    """The standard of this sex, or else of both. One that has several years is added up over `years`."""
    sexes = source.sexes if isinstance(source, Panel) else tuple(dict.fromkeys(part.sex for part in source))
    adds_up = sex == "both" and isinstance(source, Panel) and len(sexes) > 1
    if not (sex in sexes or "both" in sexes or adds_up):
        raise DataError(f"The data's sex is {sex}, and the standard has only {' and '.join(sexes)}.")
    sex = sex if sex in sexes else "both"
    if isinstance(source, Panel):
        if len(source.years) > 1:
            _check_years(source.years, years)
            source = source.select(years=(years[0], years[-1]))
        return TableStandard(total(source.select(sex=sex)))
    laws = [part for part in source if part.sex == sex]
    if len(laws) == 1:
        return laws[0]
    if len(years) > 1:
        raise DataError("The standard's law was fitted to several years: choose one with .select(year=).")
    _check_years(np.array([part.year for part in laws]), years)
    return next(part for part in laws if part.year == years[0])


def total(panel: Panel) -> Panel:
    """One sex's locations and years added up, or their mean rates if there are no counts."""
    if len(panel.locations) == len(panel.years) == 1:
        return panel
    cells = panel.cells()
    if panel.has_counts:
        known = cells.observed | cells.suppressed
        exposure = np.where(known, cells.exposure, 0.0)
        counts = Counts(
            np.where(cells.observed, cells.deaths, 0.0), exposure, cells.suppressed, panel.bounds()[:, 0]
        )
        deaths = counts.deaths
        if cells.suppressed.any():
            deaths = counts.completed(age_curve(counts, panel.ages)[:, None])
    else:
        known, deaths, exposure = ~np.isnan(cells.rates), cells.rates, np.ones(cells.rates.shape)
    sums = (np.sum(values, axis=(0, 2), where=known, keepdims=True) for values in (deaths, exposure))
    whole = Panel.from_arrays(
        *sums, locations=["total"], ages=panel.ages, years=panel.years[-1:], sex=panel.sex
    )
    nothing = np.full(whole.deaths.shape, np.nan)
    return whole if panel.has_counts else replace(whole, deaths=nothing, exposure=nothing)


def _check_years(held: np.ndarray, wanted: np.ndarray) -> None:
    missing = np.setdiff1d(wanted, held)
    if missing.size:
        raise DataError(
            f"The standard runs from {held[0]} to {held[-1]}, and the data have the year {missing[0]}. "
            "Select one year of the standard, to serve for all."
        )


def _sweden() -> tuple[LawStandard, ...]:
    fits = json.loads(bundled("data/hannerz/sweden_1982.json").read_text(encoding="utf-8"))
    return tuple(
        LawStandard(fit["law"], np.array(list(fit["parameters"].values())), 0.0, 100.0, sex, 1982)
        for sex, fit in fits.items()
    )
