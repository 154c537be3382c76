"""Whom a report is about: its places, and its populations, each of one sex, group and cause."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.labels import UNNAMED_LOCATION, counted
from stmort._core.splits import ALL
from stmort.geography.counties import county_names
from stmort.measures.lifetable.regions import Regions, members_of
from stmort.report.maps import svg_map

WHOLE = "All locations"
ENDS = ("", "_lower", "_upper")  # of the names of an estimate's columns
Who = Mapping[str, str]
"""A population's label for each split."""


class Places:
    """The locations, after their sums: all of them together if there are several, and then any regions.

    `sums` hold the positions of their locations. `labels` are those of the sums and then of the locations.
    """

    def __init__(self, locations: Sequence[str], boundaries: Any, regions: Regions | None = None) -> None:
        self.locations, self.several = tuple(locations), len(locations) > 1
        whole = f"{WHOLE} together" if WHOLE in locations else WHOLE
        named = {} if regions is None or isinstance(regions, str) else members_of(regions, self.locations)
        sums = {whole: np.arange(len(locations))} | {f"{name} (region)": at for name, at in named.items()}
        self.sums = sums if self.several else {}
        self.labels = [*self.sums, *self.locations]
        self.on_regions = "" if regions is None or not self.several else _on_regions(regions)
        counties = county_names(locations, boundaries)
        self.names = [WHOLE] if self.locations == (ALL,) else [counties.get(one, one) for one in locations]
        self.map, self.notes = svg_map(boundaries, locations)

    @property
    def scope(self) -> list[str]:
        """For the line under a report's title."""
        where = counted(len(self.names), "location") if self.several else self.names[0]
        return [] if where == UNNAMED_LOCATION else [where]

    def data(self) -> dict[str, Any]:
        """`first` is the position of the first location. One with no name of its own has an empty one."""
        names = [*self.sums, *(self.names if self.several else self.scope or [""])]
        return {"labels": self.labels, "names": names, "first": len(self.sums)}


def _on_regions(regions: Regions) -> str:
    where = f"their sum, “{WHOLE}”" if isinstance(regions, str) else "regions, which you can pick below"
    return (
        f"The findings, map and ranking are of the locations that were fitted. The CSV files are of {where}."
    )


def totals_first(populations: Iterable[Who]) -> list[Who]:
    """The order in which a page offers them, so that it opens on all groups and all causes."""
    return sorted(populations, key=lambda who: [who.get(axis, ALL) != ALL for axis in ("cause", "group")])


def is_like(who: Who, other: Who, *but: str) -> bool:
    """Whether two populations have the same labels, apart from some splits."""
    return all(label == other[axis] for axis, label in who.items() if axis not in but)


def is_part(who: Who, total: Who, axis: str) -> bool:
    """Whether a population is one of the groups, or one of the causes, beside another."""
    return is_like(who, total, axis) and who.get(axis, ALL) != ALL


def whose(who: Who) -> str:
    """` from cancer in the group poor`, or nothing for all causes and all groups."""
    words = {"cause": " from {}", "group": " in the group {}"}
    return "".join(form.format(who[axis]) for axis, form in words.items() if who.get(axis, ALL) != ALL)


def grid(rows: pd.DataFrame | None, columns: Sequence[str], **axes: Any) -> np.ndarray:
    """Some columns as an array (column, *axes), with NaN where there is no row. Axes map to their labels."""
    values = np.full((len(columns), *map(len, axes.values())), np.nan)
    if rows is not None and len(rows):
        at = np.array([pd.Index(labels).get_indexer(pd.Index(rows[axis])) for axis, labels in axes.items()])
        known = (at >= 0).all(axis=0)
        values[:, *at[:, known]] = rows.reindex(columns=list(columns)).to_numpy(float)[known].T
    return values
