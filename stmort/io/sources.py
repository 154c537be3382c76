"""From the sources that a user names, one or several, to one panel."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from stmort._core.labels import counted, listed
from stmort.errors import DataError
from stmort.io.datasets import DATASETS
from stmort.io.reader.common_axes import File
from stmort.io.reader.containers import Members, list_members, only_member, open_sheet, open_sheets
from stmort.io.reader.hints import Hints
from stmort.io.reader.join import join, side_by_side
from stmort.io.reader.merge import with_exposure
from stmort.io.reader.populations import to_person_years
from stmort.io.reader.publishers import seer
from stmort.io.reader.sheets import from_frame
from stmort.io.reader.table import Reading, read_table
from stmort.io.reader.years import OnlyPartYearsError
from stmort.panel import Panel

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_HMD_FILE = re.compile(
    r"(?:([^/.]+)(?:\.|/(?:STATS/)?))?(Deaths|Exposures)_([15])x1(?:/([^/.]+)\.\2_\3x1)?\.txt$"
)


def read_sources(sources: Source | Sequence[Source], hints: Hints) -> Reading:
    """The sources as one reading, whose exposures are person-years."""
    sources = list(sources) if isinstance(sources, list | tuple) else [sources]
    if not sources:
        raise DataError("The list of files is empty.")
    readings, names, left_out = [], [], []
    for source, name in zip(sources, _distinct_names(sources), strict=True):
        try:
            found = _read(source, name if len(sources) > 1 else None, hints)
        except OnlyPartYearsError as error:
            left_out.append(error)
            continue
        readings += found
        names += [reading.name for reading in found] if len(found) > 1 else [name]
    if not readings:
        raise left_out[0]

    panel = _join(readings, names, hints)
    if said := tuple(f"Left out a part year: {error}" for error in left_out):
        panel = replace(panel, notes=panel.notes + said, warnings=panel.warnings + said)
    aggregates = frozenset(name for reading in readings for name in reading.aggregates)
    return Reading(panel, listed((reading.name for reading in readings), 3), aggregates=aggregates)


def _join(readings: list[Reading], names: list[str], hints: Hints) -> Panel:
    """Counts of one day are joined before they become person-years, since each file may hold one year."""
    days = {reading.population_date for reading in readings}
    if len(days) == 1 and all(reading.before_change is None for reading in readings):
        return to_person_years(
            join([File(r.panel, name) for r, name in zip(readings, names, strict=True)], hints), days.pop()
        )
    panels = (to_person_years(r.panel, r.population_date, r.before_change) for r in readings)
    return join(list(map(File, panels, names)), hints)


def _read(source: Source, frame_name: str | None, hints: Hints) -> list[Reading]:
    if isinstance(source, pd.DataFrame):
        name = frame_name or ("the second frame" if hints.is_exposure else "the frame")
        return [read_table(from_frame(source, name), hints)]
    if not isinstance(source, str | os.PathLike):
        raise DataError(f"Data come from a path, a name or a data frame, not from a {type(source).__name__}.")
    path = Path(source).expanduser()
    if isinstance(source, str) and source in DATASETS and not path.is_file():
        return [Reading(DATASETS[source](), source)]
    if not path.exists():
        raise DataError(f"There is no file {source}, nor a data set of that name ({listed(DATASETS)}).")
    path, dictionary = seer.find_files(path)
    members = list_members(path)
    if len(members) > 1 and (pairs := _hmd_pairs(members, path)):
        return [
            Reading(_read_pairs(pairs, members, hints), f"{path.name} ({counted(len(pairs), 'HMD pair')})")
        ]
    sheets = open_sheets(*only_member(members, path), hints)
    return [
        read_table(seer.with_dictionary(sheet, dictionary) if dictionary else sheet, hints)
        for sheet in sheets
    ]


def _distinct_names(sources: Sequence[Source]) -> list[str]:
    """Files go by their names alone, unless two share one."""
    paths = [
        Path(source if isinstance(source, str | os.PathLike) else f"frame {k}")
        for k, source in enumerate(sources, 1)
    ]
    names = [path.name for path in paths]
    return names if len(set(names)) == len(names) else list(map(str, paths))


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
        return read_table(open_sheet(members[name](), name, own), own).panel

    return side_by_side(
        {code: with_exposure(read(d, False), read(e, True)) for code, (d, e) in pairs.items()}, hints
    )
