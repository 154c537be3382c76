"""Joining panels by label: deaths with their exposures, and locations side by side."""

from dataclasses import replace
from typing import Any

import numpy as np

from stmort._core.grid import SEXES, check_size
from stmort._core.labels import counted, is_total, listed, match_locations
from stmort.ages import Ages
from stmort.errors import DataError
from stmort.geography.atlas import match_atlas
from stmort.panel import Panel

_NEARLY_OPEN = 105
"""A table that stops at this age or later has left out next to nobody."""


def with_exposure(deaths: Panel, exposure: Panel) -> Panel:
    """The cells of `deaths`, in the age groups that both share, with the other panel's exposures."""
    notes = [*deaths.notes, *(f"Exposure file: {note}" for note in exposure.notes)]
    if not np.isnan(deaths.exposure).all():
        notes.append("The exposure file replaces the exposures that came with the deaths.")
    if exposure.sexes == ("both",) and "both" not in deaths.sexes and len(deaths.sexes) == 2:
        notes.append("The exposures are not by sex, so the deaths of both sexes were added up.")
        deaths = deaths.select(sex="both")
    ages = _shared_ages(deaths.ages, exposure.ages)
    if ages != deaths.ages:
        notes.append(f"Merged ages into the groups that both files share: {ages}.")

    years = np.intersect1d(deaths.years, exposure.years)
    if not years.size:
        raise DataError(
            f"The deaths ({deaths.years[0]}-{deaths.years[-1]}) and the exposures "
            f"({exposure.years[0]}-{exposure.years[-1]}) have no year in common."
        )
    ours, theirs = _match_locations(deaths.locations, exposure.locations, notes)
    by_sex = dict(zip(exposure.sexes, _regroup(exposure.exposure, exposure.ages, ages), strict=True))
    if "both" not in by_sex and len(by_sex) == 2:
        by_sex["both"] = by_sex["female"] + by_sex["male"]
    if not by_sex.keys() & set(deaths.sexes):
        raise DataError(f"The deaths are for {listed(deaths.sexes)}, the exposures for {listed(by_sex)}.")
    counts = _regroup(deaths.deaths, deaths.ages, ages)
    person_years = np.full(counts.shape, np.nan)
    for s, sex in enumerate(deaths.sexes):
        if sex in by_sex:
            source = by_sex[sex][np.ix_(theirs, range(len(ages)), years - exposure.years[0])]
            person_years[s][np.ix_(ours, range(len(ages)), years - deaths.years[0])] = source

    # A rate or a suppressed range belongs to its own group, and says too little about a wider one.
    own = np.searchsorted(deaths.ages.starts, ages.starts)
    unmerged = (deaths.ages.ends[own] == ages.ends) | (np.diff(own, append=len(deaths.ages)) == 1)
    hidden = deaths.suppressed[:, :, own] & unmerged[:, None]
    if lost := deaths.suppressed.sum() - hidden.sum():
        notes.append(
            f"{counted(lost, 'suppressed count')} fell in merged groups, which are therefore missing."
        )
    if np.isnan(deaths.deaths).all() and not deaths.suppressed.any():
        if not unmerged.all():
            raise DataError(
                f"The rates are by finer ages than the exposures, as in {ages.labels[np.argmin(unmerged)]}, "
                "and rates cannot be added up. Give exposures by the same ages, or finer ones."
            )
        counts = deaths.rates * person_years
    return replace(
        deaths,
        ages=ages,
        deaths=counts,
        exposure=person_years,
        rates=np.full(counts.shape, np.nan),
        suppressed=hidden,
        notes=tuple(notes),
    )


def _edges(ages: Ages, other: Ages) -> np.ndarray:
    reopened = ages.ends[-1] >= _NEARLY_OPEN and np.isinf(other.ends[-1]) and other.starts[-1] < ages.ends[-1]
    return np.append(ages.starts, np.inf if reopened else ages.ends[-1])


def _shared_ages(deaths: Ages, exposure: Ages) -> Ages:
    """The finest groups that both can be added up to. Beyond those, the deaths keep their own."""
    ours = _edges(deaths, exposure)
    shared = np.intersect1d(ours, _edges(exposure, deaths))
    if len(shared) < 2:
        raise DataError(
            f"The deaths and the exposures share no age group: they have {deaths} and {exposure}."
        )
    edges = np.concatenate([ours[ours < shared[0]], shared, ours[ours > shared[-1]]])
    return Ages(edges[:-1], edges[1:])


def _regroup(values: np.ndarray, ages: Ages, groups: Ages) -> np.ndarray:
    """Sums over the age axis. A group that these ages do not fill exactly is missing."""
    edges = _edges(ages, groups)
    sums = np.full((*values.shape[:2], len(groups), values.shape[3]), np.nan)
    for g in np.flatnonzero(np.isin(groups.starts, edges) & np.isin(groups.ends, edges)):
        first, stop = np.searchsorted(edges, [groups.starts[g], groups.ends[g]])
        sums[:, :, g] = values[:, :, first:stop].sum(axis=2)
    return sums


def _match_locations(
    ours: tuple[str, ...], theirs: tuple[str, ...], notes: list[str]
) -> tuple[list[int], list[int]]:
    if len(ours) == len(theirs) == 1 and (is_total(ours[0]) or is_total(theirs[0])):
        return [0], [0]
    matched = match_locations(ours, theirs)
    if not matched:  # One file may name the US states, and the other abbreviate or number them.
        names = {code: name for name, code in match_atlas("us-states", theirs).items()}
        matched = {
            name: names[code] for name, code in match_atlas("us-states", ours).items() if code in names
        }
        matched = matched if len(matched) == len(ours) else {}
    if not matched:
        raise DataError(
            f"No location has both deaths ({listed(ours, 3)}) and exposures ({listed(theirs, 3)})."
        )
    if alone := [name for name in ours if name not in matched]:
        notes.append(f"The exposure file does not name {listed(alone)}.")
    place = {name: i for i, name in enumerate(theirs)}
    found = [i for i, name in enumerate(ours) if name in matched]
    return found, [place[matched[ours[i]]] for i in found]


def side_by_side(panels: dict[str, Panel]) -> Panel:
    """One-location panels as one, under the given labels. Years that a location lacks are missing cells."""
    (first_label, first), *_ = panels.items()
    for label, panel in panels.items():
        if len(panel.locations) > 1:
            raise DataError(f"The files of {label} hold several locations. Read them by themselves.")
        if panel.ages != first.ages:
            raise DataError(
                f"{first_label} and {label} have different age groups: {first.ages} and {panel.ages}."
            )
    sexes = tuple(sex for sex in SEXES if any(sex in panel.sexes for panel in panels.values()))
    years = np.arange(min(p.years[0] for p in panels.values()), max(p.years[-1] for p in panels.values()) + 1)
    shape = (len(sexes), len(panels), len(first.ages), len(years))
    check_size(shape)
    arrays: dict[str, Any] = {name: np.full(shape, np.nan) for name in ("deaths", "exposure", "rates")}
    arrays["suppressed"] = np.zeros(shape, bool)
    for i, panel in enumerate(panels.values()):
        place = np.ix_(
            [sexes.index(sex) for sex in panel.sexes], [i], range(shape[2]), panel.years - years[0]
        )
        for name, values in arrays.items():
            values[place] = getattr(panel, name)
    notes = tuple(f"{label}: {note}" for label, panel in panels.items() for note in panel.notes)
    return replace(first, sexes=sexes, locations=tuple(panels), years=years, notes=notes, **arrays)
