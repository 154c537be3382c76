"""The labels of several files together, and whether the files can be joined at all."""

from collections.abc import Sequence
from itertools import combinations, permutations
from typing import Any, NamedTuple

import numpy as np

from stmort._core.grid import check_size
from stmort._core.labels import NO_YEAR, SEXES, UNNAMED_LOCATION, listed
from stmort._core.remarks import Remarks
from stmort.ages import Ages
from stmort.errors import DataError
from stmort.io.reader.hints import Hints
from stmort.io.reader.merge import label_key, match_places, regroup
from stmort.panel import Panel

Positions = list[list[int]]
"""For each file, where its own labels stand along a common axis."""


class File(NamedTuple):
    panel: Panel
    name: str


class CommonAxes:
    """Every label of any file. `shape` is over (cause, group, sex, location, age, year)."""

    def __init__(self, files: Sequence[File], hints: Hints, remarks: Remarks) -> None:
        _check_compatible(files)
        self._panels = panels = [file.panel for file in files]
        self.sexes = tuple(sex for sex in SEXES if any(sex in panel.sexes for panel in panels))
        self.locations, self._places_of = _locations(files, remarks)
        edges = np.unique([edge for panel in panels for edge in (*panel.ages.starts, *panel.ages.ends)])
        self.ages = Ages(edges[:-1], edges[1:])
        self.years = np.arange(min(p.years[0] for p in panels), max(p.years[-1] for p in panels) + 1)
        self.causes, self.causes_of = _split_labels("cause", files, self._places_of, hints, remarks)
        self.groups, self._groups_of = _split_labels("group", files, self._places_of, hints, remarks)

        n_causes, n_groups = len(self.causes) or 1, len(self.groups) or 1
        cells = len(self.sexes), len(self.locations), len(self.ages), len(self.years)
        check_size(cells, n_causes * n_groups)
        self.shape = n_causes, n_groups, *cells

    def cells_of(self, file: int) -> tuple[Any, ...]:
        """The index of one file's cells in an array of this shape."""
        panel = self._panels[file]
        positions = (
            self.causes_of[file],
            self._groups_of[file],
            [self.sexes.index(sex) for sex in panel.sexes],
            self._places_of[file],
            np.searchsorted(self.ages.starts, panel.ages.starts),
            panel.years - self.years[0],
        )
        return np.ix_(*map(np.asarray, positions))

    def labels(self) -> dict[str, Any]:
        """As the fields of a panel."""
        names = ("causes", "groups", "sexes", "locations", "ages", "years")
        return {name: getattr(self, name) for name in names}


def has_rates_alone(panel: Panel) -> bool:
    return not panel._has_deaths and not np.isnan(panel.rates).all()


def with_one_open_age(files: Sequence[File], remarks: Remarks) -> list[File]:
    """Add up the oldest groups, so that every file's open group starts at the lowest age that any does."""
    open_ages = [panel.ages.starts[-1] for panel, _ in files if np.isinf(panel.ages.ends[-1])]
    lowest, merged = min(open_ages, default=np.inf), []
    for panel, name in files:
        starts, ends = panel.ages.starts, panel.ages.ends
        if lowest in starts[:-1] and np.isinf(ends[-1]) and not has_rates_alone(panel):
            kept = starts[starts <= lowest]
            panel = regroup(panel, Ages(kept, np.append(kept[1:], np.inf)), remarks)
            remarks.note(f"The files' open age groups differ, so ages from {lowest:g} were added up.")
        merged.append(File(panel, name))
    return merged


def _check_compatible(files: Sequence[File]) -> None:
    """One file of each kind stands for the rest, since there may be thousands."""

    def kind(panel: Panel) -> tuple[Any, ...]:
        return panel.sexes, panel.ages, has_rates_alone(panel), panel.years[0] == NO_YEAR

    kinds = {kind(file.panel): file for file in files}
    for first, second in combinations(kinds.values(), 2):
        if difference := _difference(first.panel, second.panel):
            ours, theirs, advice = difference
            raise DataError(
                f"{first.name} and {second.name} cannot be joined: the first has {ours}, and the second has "
                f"{theirs}. Give every file {advice}."
            )


def _difference(one: Panel, other: Panel) -> tuple[str, str, str] | None:
    """What keeps two panels apart: what each has, and what both should have."""
    pair = one, other
    if ("both",) in (one.sexes, other.sexes) and not all("both" in panel.sexes for panel in pair):
        ours, theirs = (" and ".join(panel.sexes).replace("both", "both sexes together") for panel in pair)
        return ours, theirs, "by sex, or none"

    starts, ends = one.ages.starts[:, None], one.ages.ends[:, None]
    overlap = (starts < other.ages.ends) & (other.ages.starts < ends)
    same = (starts == other.ages.starts) & (ends == other.ages.ends)
    if (overlap & ~same).any():
        i, j = np.argwhere(overlap & ~same)[0]
        return f"the age group {one.ages.labels[i]}", other.ages.labels[j], "the same age groups"

    ours, theirs = ("rates alone" if has_rates_alone(panel) else "counts" for panel in pair)
    if ours != theirs:
        return ours, theirs, "with deaths and exposures"
    ours, theirs = ("no year" if panel.years[0] == NO_YEAR else "calendar years" for panel in pair)
    return (ours, theirs, "a year column") if ours != theirs else None


def _locations(files: Sequence[File], remarks: Remarks) -> tuple[tuple[str, ...], Positions]:
    """All locations, each as it was first spelt."""
    position: dict[str, int] = {}
    places = []
    for panel, name in files:
        known = match_places(panel.locations, tuple(position))
        if respelt := [(new, old) for new, old in known.items() if new != old]:
            new, old = respelt[0]
            remarks.note(f"{name} spells locations in another way, such as {new!r} for {old!r}.")
        spellings = (known.get(label, label) for label in panel.locations)
        places.append([position.setdefault(label, len(position)) for label in spellings])
    unnamed = [name for panel, name in files if panel.locations == (UNNAMED_LOCATION,)]
    if unnamed and len(position) > 1:
        remarks.warn(f"{listed(unnamed, 3)} names no location, so it stands apart as {UNNAMED_LOCATION!r}.")
    return tuple(position), places


def _split_labels(
    axis: str, files: Sequence[File], places: Positions, hints: Hints, remarks: Remarks
) -> tuple[tuple[str, ...], Positions]:
    """All groups, or all causes, each as it was first spelt.

    Files that each cover one are one series, under the last label, unless an option names their column.
    """
    lists = [panel.splits.get(axis, ()) for panel, _ in files]
    longest = max(map(len, lists))
    if longest == 0 or (longest == 1 and axis not in hints.split_columns):
        if len(set(lists)) > 1:
            named = listed(dict.fromkeys(own[0] if own else "all" for own in lists))
            remarks.warn(f"The files' {axis}s ({named}) were read as one. --{axis}-column keeps them apart.")
        return lists[-1] if all(lists) else (), [[0]] * len(files)

    spelling = {label_key(label): label for own in reversed(lists) for label in own}
    keys = [list(map(label_key, own)) for own in lists]
    kinds = {
        (frozenset(own), frozenset(where)): file.name
        for own, where, file in zip(keys, places, files, strict=True)
    }
    lists_may_differ = axis == "cause" and hints.absent == "zero"
    for ((ours, here), first), ((theirs, there), second) in permutations(kinds.items(), 2):
        # Two lists for the same places, each with labels of its own, may be two names for the same things.
        is_other_list = len(ours) > 1 and theirs - ours and here & there and not lists_may_differ
        if ours - theirs and (not theirs or is_other_list):
            extra = listed((spelling[key] for key in sorted(ours - theirs)), 3)
            raise DataError(
                f"{first} and {second} cannot be joined: only the first has the {axis} {extra}. "
                f"Give every file the same {axis}s, or the same names for them with --label."
            )
    order = {key: i for i, key in enumerate(dict.fromkeys(key for own in keys for key in own))}
    return tuple(spelling[key] for key in order), [[order[key] for key in own] for own in keys]
