"""Regions that stand beside their own districts, and so would count each death twice."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stmort._core.labels import is_total, listed
from stmort._core.remarks import Remarks
from stmort.io.reader.totals import KEPT_TOTAL, UNPLACED
from stmort.panel import Panel

_CODE = re.compile(r"(\d{1,8}|[A-Z]{2}[A-Z\d]{0,3})(?:$|[ :])")
"""A NUTS code, or a number that heads a name. A district's code starts with its region's."""
_GROUP = re.compile(
    r"(EU|EA|EEA) ?-?\d\d.*|(?i:(european union|euro ?area|european (economic|free)|union europ|zone euro|"
    r"europäische union|euroraum).*|world|oecd( - total)?)"
)
"""Groups of countries, in any table."""

_CLOSE = 1e-4
"""The share by which a region may differ from its districts, where only numbers and order suggest it."""
_ROUNDED = 0.03
"""The same, for a location that is known to be a total, or is only warned of."""
_FEWEST_CELLS = 4
"""Cells in which a part's share of its region differs, for their adding up to be no accident."""
_FEWEST_PLACES = 3
"""Of two places of one size, each is half of their sum."""
_MOST_LEVELS = 4
"""A nation, and the three levels of NUTS."""


class _Counts(NamedTuple):
    """A panel's arrays over (all other labels, one axis, age, year), with that axis's labels."""

    labels: Sequence[str]
    deaths: np.ndarray
    exposure: np.ndarray
    suppressed: np.ndarray


def _along(panel: Panel, axis: str) -> _Counts:
    labels, position = panel.axes[axis], list(panel.axes).index(axis)
    shape = (-1, len(labels), len(panel.ages), len(panel.years))
    arrays = (panel.deaths, panel.exposure, panel.suppressed)
    return _Counts(labels, *(np.moveaxis(values, position, -3).reshape(shape) for values in arrays))


def drop_regions(panel: Panel, aggregates: Collection[str] = ()) -> Panel:
    """Leave out a location that is the sum of those whose codes start with its own, or of those next to it.

    `aggregates` are known to be groups of other locations, and get a warning if they stay.
    """
    if len(panel.locations) < 2:
        return panel
    counts = _along(panel, "location")
    aggregates = {*aggregates, *filter(_GROUP.fullmatch, panel.locations)}
    regions = {i for i, parts in _by_code(panel.locations) if _adds_up(counts, [i], parts, UNPLACED)}
    while found := _find_by_size(counts, regions):
        regions |= found
    tolerances = {i: UNPLACED for i, name in enumerate(panel.locations) if is_total(name)}
    tolerances |= {i: _ROUNDED for i, name in enumerate(panel.locations) if name in aggregates}
    rest = [i for i in range(len(panel.locations)) if i not in regions and i not in tolerances]
    regions |= {i for i, most in tolerances.items() if len(rest) > 1 and _adds_up(counts, [i], rest, most)}
    untrue = {KEPT_TOTAL.format(panel.locations[i]) for i in regions}
    remarks = Remarks([note for note in panel.notes if note not in untrue], list(panel.warnings))
    if regions:
        names = [panel.locations[i] for i in sorted(regions)]
        remarks.note(f"Left out locations that are the totals of others: {listed(names)}.")
        panel = panel.select(drop=names)
    groups = [name for name in panel.locations if name in aggregates]
    if 0 < len(groups) < len(panel.locations):
        remarks.warn(
            f"Some locations are groups of others, and may count a death twice: {listed(groups)}. "
            "--drop leaves them out."
        )
    elif whole := _nearly_the_whole(_along(panel, "location")):
        remarks.warn(f"{whole} is close to the sum of the other locations. If it is their total, --drop it.")
    return replace(panel, **remarks.fields()) if len(remarks.notes) > len(panel.notes) or regions else panel


def _nearly_the_whole(counts: _Counts) -> str | None:
    """A total may take in deaths of unknown residence, or be rounded apart from its parts."""
    sizes = np.nansum(counts.deaths, axis=(0, 2, 3))
    largest = int(sizes.argmax())
    if len(sizes) < _FEWEST_PLACES or not np.isclose(2 * sizes[largest], sizes.sum(), rtol=_ROUNDED):
        return None
    others = [i for i in range(len(sizes)) if i != largest]
    return counts.labels[largest] if _adds_up(counts, [largest], others, _ROUNDED) else None


def _by_code(locations: Sequence[str]) -> Iterator[tuple[int, list[int]]]:
    """Each location whose code starts others, with those that are next below it."""
    codes = {found[1]: i for i, name in enumerate(locations) if (found := _CODE.match(name))}
    are_counted = {str(k) for k in range(1, len(codes))} <= codes.keys()  # 12 is then no part of 120.
    if are_counted or len(set(map(len, codes))) < 2:
        return
    parts: dict[int, list[int]] = {}
    for code, i in codes.items():
        above = next((code[:n] for n in range(len(code) - 1, 1, -1) if code[:n] in codes), None)
        if above:
            parts.setdefault(codes[above], []).append(i)
    yield from parts.items()


def _find_by_size(counts: _Counts, regions: set[int]) -> set[int]:
    """More regions, by the first of the usual orders of a table that shows any. Their sizes suggest them."""
    kept = np.array([i for i in range(len(counts.labels)) if i not in regions])
    for values in (counts.deaths, counts.exposure):
        sizes = np.nansum(values[..., -1], axis=(0, 2))
        by_size = kept[np.argsort(-sizes[kept], kind="stable")]
        searches = [_before_their_parts(order, sizes) for order in (kept, kept[::-1])]
        for order in (kept, kept[::-1], by_size):  # The largest may be a nation that is not quite a sum.
            searches += [_level_by_level(order, sizes), _level_by_level(order[order != by_size[0]], sizes)]
        for search in searches:
            if found := {i for wholes, parts in search if _is_sum(counts, wholes, parts) for i in wholes}:
                return found
    return set()


def _before_their_parts(order: np.ndarray, sizes: np.ndarray) -> Iterator[tuple[list[int], list[int]]]:
    """Each location that is as large as a run of two or more that follow it."""
    sizes = sizes[order]
    running = np.cumsum(sizes)
    stops = np.minimum(np.searchsorted(running, running + sizes * (1 - _CLOSE)), len(order) - 1)
    matches = np.isclose(running[stops] - running, sizes, rtol=2 * _CLOSE) & (sizes > 0)
    for k in np.flatnonzero(matches & (stops >= np.arange(len(order)) + 2)):
        yield [int(order[k])], order[k + 1 : stops[k] + 1].tolist()


def _level_by_level(order: np.ndarray, sizes: np.ndarray) -> Iterator[tuple[list[int], list[int]]]:
    """The first locations and the next, if each run is one level's share of all, and the second is finer."""
    running = np.cumsum(sizes[order])
    for levels in range(2, _MOST_LEVELS + 1) if running.any() else ():
        shares = running[-1] / levels * np.array([1, 2])
        first, second = np.searchsorted(running, shares * (1 - _CLOSE)) + 1
        if second >= 3 * first and np.allclose(running[[first - 1, second - 1]], shares, rtol=2 * _CLOSE):
            yield order[:first].tolist(), order[first:second].tolist()


def _adds_up(counts: _Counts, wholes: list[int], parts: list[int], tolerance: float) -> bool:
    """Whether the parts are there wherever the region is, and come to the same wherever all are known.

    Deaths decide if there are any, since exposures may have been worked out from rounded rates.
    """
    for values in (counts.deaths, counts.exposure):
        own, theirs = values[:, wholes].sum(axis=1), values[:, parts]
        listed_parts = ~np.isnan(theirs) | counts.suppressed[:, parts]
        if (np.any(own > 0, axis=1) & ~listed_parts.any(axis=(1, 2))).any():
            return False
        theirs = theirs[:, listed_parts.any(axis=(0, 2, 3))]
        difference = np.abs(own - theirs.sum(axis=1))
        known = ~np.isnan(difference)
        if own[known].any():
            return bool(difference[known].sum() <= tolerance * own[known].sum())
    return False


def _is_sum(counts: _Counts, wholes: list[int], parts: list[int]) -> bool:
    """Where the people add up exactly, the deaths may take in a few of unknown residence."""
    values = counts.exposure if np.isnan(counts.deaths[:, wholes]).all() else counts.deaths
    if _differ_in_shape(values, wholes, parts) and _adds_up(counts, wholes, parts, 10 * _CLOSE):
        return True
    people, theirs = (counts.exposure[:, places].sum(axis=1) for places in (wholes, parts))
    return (
        _differ_in_shape(counts.exposure, wholes, parts)
        and np.allclose(people, theirs, rtol=_CLOSE, equal_nan=True)
        and _adds_up(counts, wholes, parts, _ROUNDED)
    )


def _differ_in_shape(values: np.ndarray, wholes: list[int], parts: list[int]) -> bool:
    """Places that are copies of each other on other scales, as simulated ones may be, prove nothing."""
    own, first = values[:, wholes[0]], values[:, parts[0]]
    known = (own > 0) & ~np.isnan(first)
    own, first = own[known], first[known]
    if len(np.unique(np.round(first / own, 6))) < _FEWEST_CELLS:
        return False
    return bool(np.abs(first - own * first.sum() / own.sum()).max() > 1)  # Less is rounding.
