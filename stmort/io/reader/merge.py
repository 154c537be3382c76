"""Setting deaths against the exposures of another file, by label."""

from dataclasses import replace

import numpy as np

from stmort._core.labels import counted, is_total, listed, match_locations
from stmort.ages import Ages
from stmort.errors import DataError
from stmort.geography.atlas import match_atlas
from stmort.io.reader.remarks import Remarks
from stmort.panel import Panel

_NEARLY_OPEN = 105
"""A table that stops at this age or later has left out next to nobody."""


def with_exposure(deaths: Panel, exposure: Panel) -> Panel:
    """The cells of `deaths`, in the age groups that both share, with the other panel's exposures."""
    remarks = Remarks(
        [
            *deaths.notes,
            *(f"Exposure file: {note}" for note in exposure.notes if note not in deaths.warnings),
        ],
        [*deaths.warnings, *(f"Exposure file: {w}" for w in exposure.warnings if w not in deaths.warnings)],
    )
    if not np.isnan(deaths.exposure).all():
        remarks.note("The exposure file replaces the exposures that came with the deaths.")
    if exposure.sexes == ("both",) and "both" not in deaths.sexes and len(deaths.sexes) == 2:
        remarks.note("The exposures are not by sex, so the deaths of both sexes were added up.")
        deaths = deaths.select(sex="both")
    has_rates_only = np.isnan(deaths.deaths).all() and not deaths.suppressed.any()
    ages = _shared_ages(deaths.ages, exposure.ages)
    if ages != deaths.ages:
        remarks.note(f"Merged ages into the groups that both files share: {ages}.")
    if has_rates_only and not (unmerged := _unmerged(deaths.ages, ages)[1]).all():
        raise DataError(
            f"The rates are by finer ages than the exposures, as in {ages.labels[np.argmin(unmerged)]}, "
            "and rates cannot be added up. Give exposures by the same ages, or finer ones."
        )

    years = np.intersect1d(deaths.years, exposure.years)
    if not years.size:
        raise DataError(
            f"The deaths ({deaths.years[0]}-{deaths.years[-1]}) and the exposures "
            f"({exposure.years[0]}-{exposure.years[-1]}) have no year in common."
        )
    ours, theirs = _match_locations(deaths.locations, exposure.locations, remarks)
    by_sex = dict(zip(exposure.sexes, _sum_ages(exposure.exposure, exposure.ages, ages), strict=True))
    if "both" not in by_sex and len(by_sex) == 2:
        by_sex["both"] = by_sex["female"] + by_sex["male"]
    if not by_sex.keys() & set(deaths.sexes):
        raise DataError(f"The deaths are for {listed(deaths.sexes)}, the exposures for {listed(by_sex)}.")
    deaths = regroup(deaths, ages, remarks)
    person_years = np.full(deaths.deaths.shape, np.nan)
    for s, sex in enumerate(deaths.sexes):
        if sex in by_sex:
            source = by_sex[sex][np.ix_(theirs, range(len(ages)), years - exposure.years[0])]
            person_years[s][np.ix_(ours, range(len(ages)), years - deaths.years[0])] = source
    return replace(
        deaths,
        deaths=deaths.rates * person_years if has_rates_only else deaths.deaths,
        exposure=person_years,
        rates=np.full(person_years.shape, np.nan),
        **remarks.fields(),
    )


def regroup(panel: Panel, groups: Ages, remarks: Remarks) -> Panel:
    """The panel in wider age groups. A rate or a suppressed count says too little about a wider group."""
    if groups == panel.ages:
        return panel
    own, unmerged = _unmerged(panel.ages, groups)
    suppressed = panel.suppressed[:, :, own] & unmerged[:, None]
    if lost := panel.suppressed.sum() - suppressed.sum():
        remarks.warn(
            f"{counted(lost, 'suppressed count')} fell in merged groups, which are therefore missing."
        )
    return replace(
        panel,
        ages=groups,
        deaths=_sum_ages(panel.deaths, panel.ages, groups),
        exposure=_sum_ages(panel.exposure, panel.ages, groups),
        rates=np.where(unmerged[:, None], panel.rates[:, :, own], np.nan),
        suppressed=suppressed,
        suppressed_bounds=None if panel.suppressed_bounds is None else panel.suppressed_bounds[..., own, :],
    )


def _unmerged(ages: Ages, groups: Ages) -> tuple[np.ndarray, np.ndarray]:
    """The first of `ages` in each group, and whether it is the only one."""
    own = np.searchsorted(ages.starts, groups.starts)
    return own, (ages.ends[own] == groups.ends) | (np.diff(own, append=len(ages)) == 1)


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


def _sum_ages(values: np.ndarray, ages: Ages, groups: Ages) -> np.ndarray:
    """Sums over the age axis. A group that these ages do not fill exactly is missing."""
    edges = _edges(ages, groups)
    sums = np.full((*values.shape[:2], len(groups), values.shape[3]), np.nan)
    for g in np.flatnonzero(np.isin(groups.starts, edges) & np.isin(groups.ends, edges)):
        first, stop = np.searchsorted(edges, [groups.starts[g], groups.ends[g]])
        sums[:, :, g] = values[:, :, first:stop].sum(axis=2)
    return sums


def match_places(ours: tuple[str, ...], theirs: tuple[str, ...]) -> dict[str, str]:
    """Their label for each of our locations that they have."""
    if matched := match_locations(ours, theirs):
        return matched
    # One file may name the US states, and the other abbreviate or number them.
    names = {code: name for name, code in match_atlas("us-states", theirs).items()}
    matched = {name: names[code] for name, code in match_atlas("us-states", ours).items() if code in names}
    return matched if len(matched) == len(ours) else {}


def _match_locations(
    ours: tuple[str, ...], theirs: tuple[str, ...], remarks: Remarks
) -> tuple[list[int], list[int]]:
    if len(ours) == len(theirs) == 1 and (is_total(ours[0]) or is_total(theirs[0])):
        return [0], [0]
    matched = match_places(ours, theirs)
    if not matched:
        raise DataError(
            f"No location has both deaths ({listed(ours, 3)}) and exposures ({listed(theirs, 3)})."
        )
    if alone := [name for name in ours if name not in matched]:
        remarks.warn(f"The exposure file does not name {listed(alone)}.")
    place = {name: i for i, name in enumerate(theirs)}
    found = [i for i, name in enumerate(ours) if name in matched]
    return found, [place[matched[ours[i]]] for i in found]
