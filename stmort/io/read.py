"""From a file as it was downloaded to a panel.

files -> sheets -> headers, layout -> body, captions -> axes, quantities, units -> totals -> grid -> merge
"""

import logging
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from stmort._core.display import describe_gaps, describe_line, plain_notes
from stmort._core.labels import counted, listed
from stmort.errors import DataError
from stmort.io.datasets import DATASETS
from stmort.io.reader.containers import Members, list_members, only_member, open_sheet
from stmort.io.reader.hints import Hints
from stmort.io.reader.join import Part, join, side_by_side
from stmort.io.reader.merge import with_exposure
from stmort.io.reader.sheets import from_frame
from stmort.io.reader.table import read_table
from stmort.io.reader.years import OnlyPartYearsError
from stmort.panel import Panel

log = logging.getLogger("stmort")

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_HMD_FILE = re.compile(
    r"(?:([^/.]+)(?:\.|/(?:STATS/)?))?(Deaths|Exposures)_([15])x1(?:/([^/.]+)\.\2_\3x1)?\.txt$"
)


def read_panel(
    source: Source | Sequence[Source],
    *,
    exposure: Source | Sequence[Source] | None = None,
    columns: Mapping[str, str] | None = None,
    only: Mapping[str, str] | None = None,
    sheet: str | None = None,
    exposure_sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dash: str | None = None,
    rate_per: float | None = None,
    default_year: int | None = None,
    suppressed_range: tuple[int, int] | None = None,
    keep_part_years: bool = False,
) -> Panel:
    """Read deaths and exposures, or rates, recognising each file's format by its content.

    What was read and what was left out is logged, and kept in the panel's `notes`. Whatever may make a result
    wrong is logged as a warning, and is among its `warnings` too. Most options are for unclear tables, and
    an error says when one is needed.

    Parameters
    ----------
    source
        A file, a folder of Human Mortality Database pairs, a data frame, or the name `denmark`,
        `simulated-us`, `us-states` or `us-states-age5`. A list of them makes one panel, in which the later
        one wins where two overlap.
    exposure
        A table of exposures or population, or a list of them, if `source` has none.
    columns
        The column for any of location, sex, age, year, deaths, exposure and rate: `{"deaths": "N"}`.
    only
        Keep the rows that have these values: `{"cause": "Stroke"}`.
    sheet
        The worksheet of a workbook.
    exposure_sheet
        The worksheet of the exposures, in `exposure` or else in `source`.
    encoding
        The code page of a text file that is neither Unicode nor Western European.
    decimal
        The decimal mark, `.` or `,`.
    dash
        Whether a dash among the numbers stands for `zero` or is `missing`.
    rate_per
        The person-years that rates are per, such as 100000.
    default_year
        The year of a table that names none, or 0 to leave it unnamed.
    suppressed_range
        The least and the most deaths that the word `Suppressed` can hide. By default 1-9 if the file prints
        any zero count, and 0-9 if it prints none.
    keep_part_years
        Keep a year that the data cover only in part. By default it is left out, with a warning.

    Returns
    -------
    Panel
        Deaths and exposures by sex, location, age and year.

    Examples
    --------
    >>> import stmort
    >>> stmort.read_panel("denmark").deaths.shape
    (2, 1, 100, 39)
    """
    if exposure is None and exposure_sheet is not None:
        exposure = source
    hints = Hints(
        columns=columns or {},
        only=only or {},
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        dash=dash,
        rate_per=rate_per,
        default_year=default_year,
        suppressed_range=suppressed_range,
        keep_part_years=keep_part_years,
        has_exposure_file=exposure is not None,
    )
    panel, name = _read_all(source, hints)
    if exposure is not None:
        person_years, other = _read_all(
            exposure, replace(hints, is_exposure=True, sheet=exposure_sheet or sheet)
        )
        panel, name = with_exposure(panel, person_years), f"{name} with {other}"
    if np.isnan(panel.deaths).all() and np.isnan(panel.rates).all() and not panel.suppressed.any():
        raise DataError(f"{name} holds no deaths or death rates: every cell is missing.")
    doubts = _doubts(panel)
    panel = replace(
        panel,
        suppressed_range=suppressed_range or panel.suppressed_range,
        notes=(*panel.notes, *describe_gaps(panel), *doubts),
        warnings=(*panel.warnings, *doubts),
    )
    log.info(" ".join([f"Read {name}: {describe_line(panel)}.", *plain_notes(panel)]))
    for warning in panel.warnings:
        log.warning(warning)
    return panel


def _doubts(panel: Panel) -> list[str]:
    """Deaths may exceed exposure, but seldom do before extreme old age unless the units differ."""
    rates = panel.rates[:, :, panel.ages.starts < 90]
    if np.count_nonzero(rates > 1) <= np.count_nonzero(rates >= 0) / 4:
        return []
    return ["Deaths exceed exposure in many cells. If the population is in thousands, say so in its heading."]


def _read_all(sources: Source | Sequence[Source], hints: Hints) -> tuple[Panel, str]:
    """One panel from one source or several, and what to call them."""
    if not isinstance(sources, list | tuple):
        return _read(sources, hints)
    if not sources:
        raise DataError("The list of files is empty.")
    if len(sources) == 1:
        return _read(sources[0], hints)
    parts, described, left_out = [], [], []
    for source, name in zip(sources, _distinct_names(sources), strict=True):
        try:
            panel, description = _read(source, hints)
        except OnlyPartYearsError as error:
            left_out.append(error)
            continue
        parts.append(Part(panel, name))
        described.append(name if isinstance(source, pd.DataFrame) else description)
    if not parts:
        raise left_out[0]
    panel = join(parts)
    said = tuple(f"Left out a part year: {error}" for error in left_out)
    return replace(panel, notes=panel.notes + said, warnings=panel.warnings + said), listed(described, 3)


def _distinct_names(sources: Sequence[Source]) -> list[str]:
    """Files go by their names alone, unless two share one."""
    paths = [
        Path(source if isinstance(source, str | os.PathLike) else f"frame {k}")
        for k, source in enumerate(sources, 1)
    ]
    names = [path.name for path in paths]
    return names if len(set(names)) == len(names) else list(map(str, paths))


def _read(source: Source, hints: Hints) -> tuple[Panel, str]:
    if isinstance(source, pd.DataFrame):
        return read_table(from_frame(source, "the second frame" if hints.is_exposure else "the frame"), hints)
    if not isinstance(source, str | os.PathLike):
        raise DataError(f"Data come from a path, a name or a data frame, not from a {type(source).__name__}.")
    path = Path(source).expanduser()
    if isinstance(source, str) and source in DATASETS and not path.is_file():
        return DATASETS[source](), source
    if not path.exists():
        raise DataError(f"There is no file {source}, nor a data set of that name ({listed(DATASETS)}).")
    members = list_members(path)
    if len(members) > 1 and (pairs := _hmd_pairs(members, path)):
        return _read_pairs(pairs, members, hints), f"{path.name} ({counted(len(pairs), 'HMD pair')})"
    return read_table(open_sheet(*only_member(members, path), hints), hints)


def _hmd_pairs(members: Members, path: Path) -> dict[str, tuple[str, str]]:
    """Each country's deaths and exposures, by single ages if all have them."""
    files: dict[str, dict[str, dict[str, str]]] = {"1": {}, "5": {}}
    for name in members:
        if found := _HMD_FILE.search(name):
            folder, quantity, width, prefix = found.groups()
            code = prefix or (folder if folder not in (None, "STATS") else path.resolve().stem)
            files[width].setdefault(code, {})[quantity] = name
    countries = max(files.values(), key=len)
    for code, pair in countries.items():
        if len(pair) < 2:
            raise DataError(
                f"{path.name} needs deaths and exposures for {code}, but has only {listed(pair.values())}."
            )
    return {code: (pair["Deaths"], pair["Exposures"]) for code, pair in sorted(countries.items())}


def _read_pairs(pairs: dict[str, tuple[str, str]], members: Members, hints: Hints) -> Panel:
    def read(name: str, is_exposure: bool) -> Panel:
        own = replace(hints, is_exposure=is_exposure, has_exposure_file=True)
        return read_table(open_sheet(members[name](), name, own), own)[0]

    return side_by_side(
        {code: with_exposure(read(d, False), read(e, True)) for code, (d, e) in pairs.items()}
    )
