"""Several files as one panel: two databases, one file a place, or one a year."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, permutations
from typing import Any, NamedTuple

import numpy as np

from stmort._core.grid import SEXES, check_size
from stmort._core.labels import NO_YEAR, UNNAMED_LOCATION, counted, listed
from stmort._core.parts.nested import refuse_nested
from stmort._core.parts.settle import REMAINDERS
from stmort.ages import Ages
from stmort.errors import DataError
from stmort.io.reader.hints import FURTHER, Hints
from stmort.io.reader.merge import label_key, match_places, regroup, with_every_axis
from stmort.io.reader.populations import years_with
from stmort.io.reader.remarks import Remarks
from stmort.panel import Panel

_ARRAYS = ("deaths", "exposure", "rates")
_REVISION = 0.1
"""Revisions come to a few per cent. Files that differ by more than this share may cover other people."""


class Part(NamedTuple):
    """One file's panel, and the file's name."""

    panel: Panel
    name: str


def join(parts: Sequence[Part], hints: Hints) -> Panel:
    """Every label of any part. Where parts overlap, the later one wins."""
    if len(parts) == 1:
        return parts[0].panel
    remarks = _pooled_remarks(parts)
    parts = _with_one_open_age(parts, remarks)
    kinds = {(p.panel.sexes, p.panel.ages, _holds(p.panel), p.panel.years[0] == NO_YEAR): p for p in parts}
    for first, second in combinations(kinds.values(), 2):
        _check_compatible(first, second)

    panels = [part.panel for part in parts]
    sexes = tuple(sex for sex in SEXES if any(sex in panel.sexes for panel in panels))
    locations, places = _locations(parts, remarks)
    edges = np.unique([edge for panel in panels for edge in (*panel.ages.starts, *panel.ages.ends)])
    years = np.arange(min(p.years[0] for p in panels), max(p.years[-1] for p in panels) + 1)
    shape: tuple[int, ...] = (len(sexes), len(locations), len(edges) - 1, len(years))
    labels, positions = {}, {}
    for axis in FURTHER:
        labels[axis], positions[axis] = _parts(axis, parts, places, hints, remarks)
    front = tuple(len(own) or 1 for own in labels.values())
    check_size(shape, front[0] * front[1])
    shape = (*front, *shape)

    arrays: dict[str, Any] = {name: np.full(shape, np.nan) for name in _ARRAYS}
    suppressed = np.zeros(shape, bool)
    bounds = np.full((2, *shape), np.nan) if any(p.suppressed_bounds is not None for p in panels) else None
    source = np.full(shape, -1, np.int32)
    for k, (panel, name) in enumerate(parts):
        cells = np.ix_(
            *(np.array(positions[axis][k]) for axis in FURTHER),
            np.array([sexes.index(sex) for sex in panel.sexes]),
            np.array(places[k]),
            np.searchsorted(edges, panel.ages.starts),
            panel.years - years[0],
        )
        held = {array: arrays[array][cells] for array in _ARRAYS}
        own = {array: with_every_axis(panel, getattr(panel, array)) for array in (*_ARRAYS, "suppressed")}
        counted_here = own["suppressed"] | ~np.isnan(own["deaths"])
        present = counted_here | ~np.isnan(own["exposure"]) | ~np.isnan(own["rates"])
        if (overlap := present & (source[cells] >= 0)).any():
            earlier = listed((parts[i].name for i in np.unique(source[cells][overlap])), 3)
            _report_overlap(held, panel, overlap, f"{name} replaces {earlier}", remarks)
        for array in _ARRAYS:
            arrays[array][cells] = np.where(np.isnan(own[array]), held[array], own[array])
        suppressed[cells] = np.where(counted_here, own["suppressed"], suppressed[cells])
        if bounds is not None:
            ranges = panel.suppressed_bounds
            both_ends: Any = (slice(None), *cells)
            ends = np.nan if ranges is None else with_every_axis(panel, ranges)
            bounds[both_ends] = np.where(counted_here, ends, bounds[both_ends])
        source[cells] = np.where(present, k, source[cells])
    if len(labels["cause"]) > 1:
        _settle_causes(labels["cause"], arrays, source, positions["cause"], hints, remarks)
    limits = _suppressed_range(parts, remarks)
    shape = (*(size for size in front if size > 1), *shape[2:])
    return Panel(
        sexes=sexes,
        locations=locations,
        ages=Ages(edges[:-1], edges[1:]),
        years=years,
        causes=labels["cause"],
        groups=labels["group"],
        suppressed=suppressed.reshape(shape),
        suppressed_range=limits,
        suppressed_bounds=None if bounds is None else bounds.reshape(2, *shape),
        **{name: values.reshape(shape) for name, values in arrays.items()},
        **remarks.fields(),
    )


def _parts(
    axis: str, parts: Sequence[Part], places: list[list[int]], hints: Hints, remarks: Remarks
) -> tuple[tuple[str, ...], list[list[int]]]:
    """All groups or causes, and the positions among them of each file's own.

    Files that each cover one are one series, under the last label, unless an option names their column.
    """
    lists = [panel.splits.get(axis, ()) for panel, _ in parts]
    spelt = {label_key(label): label for own in reversed(lists) for label in own}
    if not spelt or (max(map(len, lists)) == 1 and axis not in hints.split_columns):
        if len(set(lists)) > 1:
            named = listed(dict.fromkeys(own[0] if own else "all" for own in lists))
            remarks.warn(f"The files' {axis}s ({named}) were read as one. --{axis}-column keeps them apart.")
        return lists[-1] if all(lists) else (), [[0]] * len(parts)
    keys = [list(map(label_key, own)) for own in lists]
    kinds = {
        (frozenset(own), frozenset(where)): part.name
        for own, where, part in zip(keys, places, parts, strict=True)
    }
    for ((ours, here), first), ((theirs, there), second) in permutations(kinds.items(), 2):
        if not (extra := [spelt[key] for key in sorted(ours - theirs)]):
            continue
        is_other_list = bool(theirs - ours) and len(ours) > 1 and bool(here & there)
        if not theirs or (is_other_list and not (axis == "cause" and hints.absent == "zero")):
            raise DataError(
                f"{first} and {second} cannot be joined: only the first has the {axis} {listed(extra, 3)}. "
                f"Give every file the same {axis}s, or the same names for them with --label."
            )
    order = {key: i for i, key in enumerate(dict.fromkeys(key for own in keys for key in own))}
    return tuple(spelt[key] for key in order), [[order[key] for key in own] for own in keys]


def _settle_causes(
    causes: tuple[str, ...],
    arrays: dict[str, np.ndarray],
    source: np.ndarray,
    positions: list[list[int]],
    hints: Hints,
    remarks: Remarks,
) -> None:
    """Where files have different causes, see that none is nested, and say what the gaps between them are."""
    if all(len(own) == len(causes) for own in positions) or hints.is_exposure:
        return
    values = arrays["rates" if np.isnan(arrays["deaths"]).all() else "deaths"]
    refuse_nested("cause", causes, values.reshape(len(causes), -1), 0, {})
    last = source.max(axis=0)
    for k, own in enumerate(positions):
        for c in set(range(len(causes))) - set(own) if len(own) > 1 else ():
            if ((last == k) & (source[c] >= 0) & (source[c] != k)).any() or set(REMAINDERS) & set(causes):
                raise DataError(
                    f"The files cannot be joined, as the deaths from {causes[c]!r} may be under another "
                    "cause in one of them. Give every file the same causes."
                )
    gaps = (source < 0) & ~np.isnan(values).all(axis=0)
    named = listed(np.array(causes)[gaps.reshape(len(causes), -1).any(axis=1)], 4)
    if named and hints.absent == "zero":
        values[gaps] = 0
        remarks.note(f"Took as no deaths {counted(gaps.sum(), 'cell')} of {named}, which no file has.")
    elif named:
        remarks.warn(
            f"No file has {counted(gaps.sum(), 'cell')} of {named}. They are missing, and so is the sum of "
            "the causes there. If they have no deaths, give --absent zero."
        )


def _pooled_remarks(parts: Sequence[Part]) -> Remarks:
    """Each remark once, after the names of its files unless it holds for all."""
    pooled: dict[str, list[str]] = {}
    for kind in ("notes", "warnings"):
        files: dict[str, list[str]] = {}
        for panel, name in parts:
            for text in getattr(panel, kind):
                files.setdefault(text, []).append(name)
        pooled[kind] = [
            text if len(names) == len(parts) else f"{listed(names, 3)}: {text}"
            for text, names in files.items()
        ]
    return Remarks(pooled["notes"], pooled["warnings"])


def _holds(panel: Panel) -> str:
    if np.isnan(panel.deaths).all() and not panel.suppressed.any() and not np.isnan(panel.rates).all():
        return "rates alone"
    return "counts"


def _with_one_open_age(parts: Sequence[Part], remarks: Remarks) -> list[Part]:
    """Add up the oldest groups, so that every file's open group starts at the lowest age that any does."""
    open_ages = {p.panel.ages.starts[-1] for p in parts if np.isinf(p.panel.ages.ends[-1])}
    if len(open_ages) < 2:
        return list(parts)
    lowest, merged = min(open_ages), []
    for panel, name in parts:
        starts, ends = panel.ages.starts, panel.ages.ends
        if lowest in starts[:-1] and np.isinf(ends[-1]) and _holds(panel) == "counts":
            kept = starts[starts <= lowest]
            panel = regroup(panel, Ages(kept, np.append(kept[1:], np.inf)), remarks)
            remarks.note(f"The files' open age groups differ, so ages from {lowest:g} were added up.")
        merged.append(Part(panel, name))
    return merged


def _check_compatible(first: Part, second: Part) -> None:
    def refuse(ours: str, theirs: str, advice: str) -> DataError:
        return DataError(
            f"{first.name} and {second.name} cannot be joined: the first has {ours}, and the second has "
            f"{theirs}. {advice}"
        )

    one, other = first.panel, second.panel
    if ("both",) in (one.sexes, other.sexes) and not ("both" in one.sexes and "both" in other.sexes):
        sexes = [" and ".join(panel.sexes).replace("both", "both sexes together") for panel in (one, other)]
        raise refuse(sexes[0], sexes[1], "Give every file by sex, or none.")
    overlap = (one.ages.starts[:, None] < other.ages.ends) & (other.ages.starts < one.ages.ends[:, None])
    same = (one.ages.starts[:, None] == other.ages.starts) & (one.ages.ends[:, None] == other.ages.ends)
    if (overlap & ~same).any():
        i, j = np.argwhere(overlap & ~same)[0]
        raise refuse(
            f"the age group {one.ages.labels[i]}",
            other.ages.labels[j],
            "Give every file the same age groups.",
        )
    if _holds(one) != _holds(other):
        raise refuse(_holds(one), _holds(other), "Give every file with deaths and exposures.")
    if (one.years[0] == NO_YEAR) != (other.years[0] == NO_YEAR):
        dated = ["no year" if panel.years[0] == NO_YEAR else "calendar years" for panel in (one, other)]
        raise refuse(dated[0], dated[1], "Give every file a year column.")


def _locations(parts: Sequence[Part], remarks: Remarks) -> tuple[tuple[str, ...], list[list[int]]]:
    """All locations, each as it was first spelt, and the positions among them of each part's own."""
    position: dict[str, int] = {}
    places = []
    for panel, name in parts:
        known = match_places(panel.locations, tuple(position))
        if respelt := [(new, old) for new, old in known.items() if new != old]:
            remarks.note(
                "{} spells locations in another way, such as {!r} for {!r}.".format(name, *respelt[0])
            )
        places.append([position.setdefault(known.get(own, own), len(position)) for own in panel.locations])
    unnamed = [name for panel, name in parts if panel.locations == (UNNAMED_LOCATION,)]
    if unnamed and len(position) > 1:
        remarks.warn(f"{listed(unnamed, 3)} names no location, so it stands apart as {UNNAMED_LOCATION!r}.")
    return tuple(position), places


def _report_overlap(
    held: dict[str, np.ndarray], later: Panel, overlap: np.ndarray, which: str, remarks: Remarks
) -> None:
    years = years_with(overlap, later)
    span = "-".join(map(str, dict.fromkeys(years[[0, -1]])))
    findings, largest = [], 0.0
    for array in ("rates",) if _holds(later) == "rates alone" else ("deaths", "exposure"):
        values = with_every_axis(later, getattr(later, array))
        shared = overlap & ~np.isnan(held[array] + values)
        if not shared.any():
            continue
        old, new = held[array][shared], values[shared]
        noun = "exposures" if array == "exposure" else array
        if np.array_equal(old, new):
            findings.append(f"{noun} agree")
            continue
        share = np.abs(new - old).sum() / (old.sum() or new.sum())
        largest = max(largest, share)
        size = f"{share:.2%}" if share >= 1e-4 else "under 0.01%"
        findings.append(
            f"{noun} differ by {size} on average, in {counted(np.count_nonzero(old != new), 'cell')}"
        )
    agreement = f": {', and '.join(findings)}" if findings else ""
    remarks.note(f"{which} in the {counted(overlap.sum(), 'cell')} that they share ({span}){agreement}.")
    if largest > _REVISION:
        remarks.warn(
            f"{which} in {span}, but they differ by {largest:.0%}, which is more than a revision. If they "
            "cover different places, causes or groups, give each file a column that names its own."
        )


def _suppressed_range(parts: Sequence[Part], remarks: Remarks) -> tuple[int, int]:
    """The range of most suppressed cells, since a small file may print no zero by chance."""
    cells: dict[tuple[int, int], int] = {}
    for panel, _ in parts:
        if panel.suppressed.any() and panel.suppressed_bounds is None:
            cells[panel.suppressed_range] = cells.get(panel.suppressed_range, 0) + int(panel.suppressed.sum())
    if not cells:
        return parts[0].panel.suppressed_range
    low, high = usual = max(sorted(cells), key=cells.__getitem__)
    if odd := [p for p in parts if p.panel.suppressed.any() and p.panel.suppressed_range != usual]:
        remarks.warn(
            "Suppressed counts were taken as {}-{} deaths, as in the other files, but {} by itself implies "
            "{}-{}. --suppressed-range settles it.".format(
                low, high, listed((part.name for part in odd), 3), *odd[0].panel.suppressed_range
            )
        )
    return usual


def side_by_side(panels: dict[str, Panel], hints: Hints) -> Panel:
    """One-location panels as one, under the given labels. Years that a location lacks are missing cells."""
    for label, panel in panels.items():
        if len(panel.locations) > 1:
            raise DataError(f"The files of {label} hold several locations. Read them by themselves.")
    return join([Part(replace(panel, locations=(label,)), label) for label, panel in panels.items()], hints)
