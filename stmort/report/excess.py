"""The report of excess deaths."""

import math
import os
from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.labels import counted
from stmort._core.splits import SPLITS
from stmort.errors import DataError, StmortError
from stmort.measures.excess.result import ExcessDeaths
from stmort.measures.labelled.sums import without_absent_groups
from stmort.measures.lifetable.regions import Regions
from stmort.panel import Panel
from stmort.report import excess_findings
from stmort.report.models import about, fit_cards
from stmort.report.packing import RATIO_STEP, pack
from stmort.report.page import as_notes, write_page
from stmort.report.sentences import by_sex, span
from stmort.report.subjects import ENDS, Places, Who, grid

MOST_UNKNOWN = 0.01  # the share of an earlier year's deaths that may be suppressed, for it to be charted
EARLIER_YEARS = 10  # charted before the first year compared
COUNTS = ["observed", *(f"{name}{end}" for name in ("expected", "excess") for end in ENDS), "cells_left_out"]
RATIOS = [f"ratio{end}" for end in ENDS]
MOST_ROWS = 200_000  # over all places and populations, above which ages are given for the whole period alone
COUNT_STEP = 0.5  # half of the last digit printed


def write_excess_report(
    path: str | os.PathLike[str],
    excess: ExcessDeaths,
    *,
    level: float = 95,
    boundaries: Any = None,
    regions: Regions | None = None,
    title: str | None = None,
    notes: Iterable[str] = (),
) -> None:
    """Write one HTML file: warnings, findings, excess deaths by year and age for each location, and a map.

    Parameters
    ----------
    path, level, boundaries, regions, title, notes
        As in `write_forecast_report`.
    excess : ExcessDeaths
        What `stmort.excess_deaths` gives.
    """
    if not isinstance(excess, ExcessDeaths):
        raise DataError(f"This report takes what excess_deaths gives, not a {type(excess).__name__}.")
    panel, fits, model = excess.panel, excess.fits, about(excess.fits[0].model)
    places, on_method = Places(panel.locations, boundaries, regions), []
    try:
        lost = excess.life_expectancy_lost("year", level=level)
    except StmortError as error:
        lost, on_method = None, [f"There is no life expectancy. {error}"]
    total = excess.to_frame((), level).iloc[0]
    if left_out := int(total["cells_left_out"]):
        on_method.append(
            f"Left out of the observed and the expected deaths alike: {counted(left_out, 'cell')} with "
            "suppressed or missing deaths."
        )
    data = {
        "level": level,
        "years": panel.years[panel.years >= excess.years[0] - EARLIER_YEARS],
        "start": excess.years[0],
        "ages": {"labels": panel.ages.labels, "middles": panel.ages.midpoints},
        "sizes": [len(members) for members in places.sums.values()],
        "populations": _populations(excess, places, level),
    }
    of_fits = by_sex({" and ".join(f.panel.sexes): [f"Baseline: {note}" for note in f.notes] for f in fits})
    write_page(
        path,
        "excess",
        data,
        places=places,
        warnings=excess._all_warnings(level),
        title=title or "Excess deaths",
        scope=[f"Data {span(*panel.years[[0, -1]])}", f"{model.title} baseline"],
        headline=excess_findings.headline(excess, total, level),
        figures=excess_findings.figures(excess, total, level),
        findings=excess_findings.findings(excess, total, lost, places.names, level),
        model=model,
        fitted=span(panel.years[0], excess.years[0] - 1),
        fits=fit_cards(fits),
        notes=[*as_notes(notes), *panel.notes, *on_method, *of_fits],
    )


def _populations(excess: ExcessDeaths, places: Places, level: float) -> list[dict[str, Any]]:
    """Each total and part, with `counts` and `ratios` (column, place, row): see `_table` for the rows."""
    panel = excess.panel
    held = {**panel.splits, "sex": tuple(part.sex for part in panel.by_sex())}
    splits = {axis: (SPLITS[axis], *labels) if len(labels) > 1 else labels for axis, labels in held.items()}
    n_periods, n_ages = 1 + len(excess.years), len(panel.ages)
    size = n_periods * n_ages * len(panel.locations) * math.prod(map(len, splits.values()))
    is_crossed = len(excess.years) > 1 and size <= MOST_ROWS
    sums = [[], ["year"], ["age"], *[["age", "year"]] * is_crossed]
    rows = dict(iter(_table(excess, held, places, sums, level).groupby(list(splits))))
    axes = {"location": places.labels, "row": range(n_periods + n_ages * (n_periods if is_crossed else 1))}
    years = max(excess.years[0] - EARLIER_YEARS, panel.years[0]), excess.years[0] - 1
    each = without_absent_groups(panel).split()
    earlier = [(part.splits, _earlier(part.select(years=years), places)) for part in each]
    populations = []
    for key in product(*splits.values()):
        who = dict(zip(splits, key, strict=True))
        parts = [counts for labels, counts in earlier if _belongs(labels, who)]
        deaths, most_unknown = np.sum(parts, axis=0)
        populations.append(
            {
                "labels": who,
                "parts": len(parts),
                "earlier": pack(np.where(most_unknown <= MOST_UNKNOWN * deaths, deaths, np.nan), COUNT_STEP),
                "counts": pack(grid(rows[key], COUNTS, **axes), COUNT_STEP),
                "ratios": pack(grid(rows[key], RATIOS, **axes) - 1, RATIO_STEP),
            }
        )
    return populations


def _table(
    excess: ExcessDeaths, held: dict[str, tuple], places: Places, sums: list[list[str]], level: float
) -> pd.DataFrame:
    """Every sum that the page shows. Its `row` counts the total and the years, and then the ages in each."""
    panel, frames = excess.panel, []
    named = {name: [panel.locations[i] for i in at] for name, at in places.sums.items()}
    regions: list[Regions | None] = [None, named] if named else [None]
    sexes = [[], ["sex"]] if len(held["sex"]) > 1 else [["sex"]]
    others = [axis for axis, labels in held.items() if axis != "sex" and len(labels) > 1]
    totals = {axis: labels[0] if len(labels) == 1 else SPLITS[axis] for axis, labels in held.items()}
    for among, sex, by in product(regions, sexes, sums):
        frame = excess.to_frame(["location", *sex, *others, *by], level, regions=among)
        row: Any = frame["year"] - excess.years[0] + 1 if "year" in by else 0
        if "age" in by:
            age = np.searchsorted(panel.ages.starts, frame["age_start"])
            row = 1 + len(excess.years) + row * len(panel.ages) + age
        frames.append(frame.assign(row=row, **{a: label for a, label in totals.items() if a not in frame}))
    return pd.concat(frames)


def _belongs(labels: dict[str, tuple[str, ...]], who: Who) -> bool:
    return all(who[axis] in (label, SPLITS[axis]) for axis, (label,) in labels.items())


def _earlier(panel: Panel, places: Places) -> np.ndarray:
    """The published deaths, and the most that others may add: (2, place, year)."""
    cells, most = panel.cells(), panel.bounds()[1, 0]
    deaths = np.where(cells.observed, cells.deaths, 0).sum(axis=1)
    missing = ~cells.observed & (cells.exposure != 0) & ~cells.suppressed
    ever_known = cells.observed.any(axis=(0, 2))
    most_unknown = np.where(missing[:, ever_known].any(axis=1), np.inf, 0)
    both = np.stack([deaths, most_unknown + most.sum(axis=1, where=cells.suppressed)])
    of_sums = [both[:, at].sum(axis=1, keepdims=True) for at in places.sums.values()]
    return np.concatenate([*of_sums, both], axis=1)
