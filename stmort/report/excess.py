"""The report of excess deaths."""

import os
from typing import Any

import numpy as np

from stmort._core.labels import counted
from stmort.errors import DataError, StmortError
from stmort.measures.excess.result import ExcessDeaths
from stmort.models.summary import fit_facts, parameter_rows
from stmort.panel import Panel
from stmort.plots.words import SEXES
from stmort.report import excess_findings
from stmort.report.findings import by_sex
from stmort.report.maps import svg_map
from stmort.report.models import about
from stmort.report.outlook import WHOLE
from stmort.report.page import scope_of, write_page

MOST_UNKNOWN = 0.01  # the share of an earlier year's deaths that may be suppressed, for it to be charted
COUNTS = ["observed", "expected", "expected_lower", "expected_upper"]
TABLES = {"total": (), "byYear": ("year",), "byAge": ("age",)}


def write_excess_report(
    path: str | os.PathLike[str],
    excess: ExcessDeaths,
    *,
    level: float = 95,
    boundaries: Any = None,
    title: str | None = None,
) -> None:
    """Write one HTML file: warnings, findings, excess deaths by year and age for each location, and a map.

    Parameters
    ----------
    path : str or path
        The file to write. It appears whole or not at all.
    excess : ExcessDeaths
        What `stmort.excess_deaths` gives.
    level : float
        The intervals' level, in percent.
    boundaries : str, path or GeoDataFrame, optional
        `us-states`, `us-counties` or polygons, for the map. Without them the locations are only ranked.
    title : str, optional
        Says what the data are, above the findings.
    """
    if not isinstance(excess, ExcessDeaths):
        raise DataError(f"This report takes what excess_deaths gives, not a {type(excess).__name__}.")
    panel, fits, model = excess.panel, excess.fits, about(excess.fits[0].model)
    several = len(panel.locations) > 1
    drawn_map, notes = svg_map(boundaries, panel.locations)
    try:
        lost = excess.life_expectancy_lost("year", level=level)
    except StmortError as error:
        lost, notes = None, [*notes, f"There is no life expectancy. {error}"]
    if left_out := int(excess.to_frame(())["cells_left_out"].item()):
        notes.append(
            f"Left out of the observed and the expected deaths alike: {counted(left_out, 'cell')} with "
            "suppressed or missing deaths."
        )
    data = {
        "level": level,
        "places": [WHOLE, *panel.locations] if several else panel.locations,
        "years": panel.years,
        "start": excess.years[0],
        "ages": {"labels": panel.ages.labels, "middles": panel.ages.midpoints},
        "map": drawn_map,
        "sexes": _sexes(excess, level),
    }
    of_fits = by_sex({fit.panel.sex: [f"Baseline: {note}" for note in fit.notes] for fit in fits})
    write_page(
        path,
        "excess",
        data,
        warnings=excess.warnings,
        title=title or "Excess deaths",
        scope=[*scope_of(panel), f"{model.title} baseline"],
        headline=excess_findings.headline(excess, level),
        figures=excess_findings.figures(excess, level),
        findings=excess_findings.findings(excess, lost, level),
        several=several,
        has_map=drawn_map is not None,
        level=f"{level:g}",
        model=model,
        fitted=f"{panel.years[0]}\N{EN DASH}{excess.years[0] - 1}",
        fits=[(SEXES[f.panel.sex].capitalize(), f, fit_facts(f), parameter_rows(f)) for f in fits],
        notes=[note for note in (*panel.notes, *notes, *of_fits) if note not in excess.warnings],
    )


def _sexes(excess: ExcessDeaths, level: float) -> list[dict[str, Any]]:
    """What the charts need of each sex, after the two together. Tables are as `_counts` gives."""
    parts = excess.panel.by_sex()
    tables = {name: _counts(excess, by, level) for name, by in TABLES.items()}
    shown = [parts, *([part] for part in parts)] if len(parts) > 1 else [parts]
    return [
        {
            "name": SEXES[own[0].sex if len(own) == 1 else "both"].capitalize(),
            "earlier": sum(_earlier(part, excess.years[0]) for part in own),
            **{name: table[:, i] for name, table in tables.items()},
        }
        for i, own in enumerate(shown)
    ]


def _counts(excess: ExcessDeaths, by: tuple[str, ...], level: float) -> np.ndarray:
    """An array (place, sex, one of `COUNTS`, row), in which all locations and both sexes come first."""
    n_locations, n_sexes = len(excess.panel.locations), len(excess.fits)
    places = [[], ["location"]] if n_locations > 1 else [[]]
    sexes = [[], ["sex"]] if n_sexes > 1 else [[]]

    def block(place: list[str], sex: list[str]) -> np.ndarray:
        values = excess.to_frame([*place, *sex, *by], level)[COUNTS].to_numpy()
        shape = (n_locations if place else 1, n_sexes if sex else 1, -1, len(COUNTS))
        return values.reshape(shape).swapaxes(2, 3)

    rows = [np.concatenate([block(place, sex) for sex in sexes], axis=1) for place in places]
    return np.concatenate(rows).round(2)


def _earlier(panel: Panel, start: int) -> np.ndarray:
    """The published deaths (place, year) before `start`, or NaN where many others may be unknown."""
    panel = panel.select(years=(None, start - 1))
    cells, most = panel.cells(), panel.bounds()[1, 0]
    deaths = np.where(cells.observed, cells.deaths, 0).sum(axis=1)
    missing = ~cells.observed & (cells.exposure != 0) & ~cells.suppressed
    ever_known = cells.observed.any(axis=(0, 2))
    most_unknown = np.where(missing[:, ever_known].any(axis=1), np.inf, 0)
    most_unknown += most.sum(axis=1, where=cells.suppressed)
    if len(deaths) > 1:
        deaths, most_unknown = (np.vstack([each.sum(axis=0), each]) for each in (deaths, most_unknown))
    return np.where(most_unknown <= MOST_UNKNOWN * deaths, deaths, np.nan).round(2)
