"""Setting deaths against the exposures of another file, by label."""

from dataclasses import replace

import numpy as np

from stmort._core.labels import counted, fold, is_total, is_unknown, listed, match_locations
from stmort._core.parts.labels import CROSS
from stmort._core.remarks import Remarks
from stmort.ages import Ages
from stmort.errors import DataError
from stmort.geography.atlas import match_atlas
from stmort.io.reader.rows import warn_of_lost_ranges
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
    has_rates_only = not deaths._has_deaths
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
    people = _sum_ages(_by_group(deaths, exposure), exposure.ages, ages)
    by_sex = dict(zip(exposure.sexes, np.moveaxis(people, 1, 0), strict=True))
    if "both" not in by_sex and len(by_sex) == 2:
        by_sex["both"] = by_sex["female"] + by_sex["male"]
    if not by_sex.keys() & set(deaths.sexes):
        raise DataError(f"The deaths are for {listed(deaths.sexes)}, the exposures for {listed(by_sex)}.")
    deaths = regroup(deaths, ages, remarks)
    person_years = np.full((len(people), *deaths.deaths.shape[-4:]), np.nan)
    every_group, every_age = range(len(people)), range(len(ages))
    for s, sex in enumerate(deaths.sexes):
        if sex in by_sex:
            source = by_sex[sex][np.ix_(every_group, theirs, every_age, years - exposure.years[0])]
            person_years[:, s][np.ix_(every_group, ours, every_age, years - deaths.years[0])] = source
    _warn_of_groups_without_deaths(deaths, person_years, remarks)
    person_years = np.broadcast_to(
        person_years if "group" in deaths.axes else person_years[0], deaths.deaths.shape
    )
    return replace(
        deaths,
        deaths=deaths.rates * person_years if has_rates_only else deaths.deaths,
        exposure=person_years,
        rates=np.full(person_years.shape, np.nan),
        **remarks.fields(),
    )


def with_every_axis(panel: Panel, values: np.ndarray) -> np.ndarray:
    """One of a panel's arrays over (cause, group, sex, location, age, year), after any axis of its own."""
    own = values.shape[: values.ndim - panel.deaths.ndim]
    return values.reshape(*own, len(panel.causes) or 1, len(panel.groups) or 1, *values.shape[-4:])


def label_key(label: str) -> tuple[str, ...]:
    """What two files' labels of one group or cause share, whatever the order of their crossed columns."""
    return tuple(sorted(fold(label).split(CROSS)))


def _is_unstated(group: str) -> bool:
    return any(map(is_unknown, group.split(CROSS)))


def _by_group(deaths: Panel, exposure: Panel) -> np.ndarray:
    """The exposures over (group, sex, location, age, year), with the groups of the deaths."""
    people = with_every_axis(exposure, exposure.exposure)[0]
    if len(deaths.groups) > 1 and not exposure.groups:
        raise DataError(
            f"The deaths are by group ({listed(deaths.groups, 4)}), and the exposures are not. Name their "
            "column with --group-column too, or sum the deaths with --add-up."
        )
    if not exposure.groups or (not deaths.groups and len(people) == 1):
        return people
    ours, theirs = ({label_key(label): g for g, label in enumerate(p.groups)} for p in (deaths, exposure))
    for key, g in theirs.items():
        if key not in ours and (people[g] > 0).any():
            cell = exposure._name(tuple(np.argwhere(people[g] > 0)[0]))
            group = exposure.groups[g]
            raise DataError(
                f"The group {group!r} is only in the population file, as for {cell}. The deaths have "
                f"{listed(deaths.groups) or 'no groups'}. Give it the name that they use with --label "
                f"'group:{group}=...', or leave it out with --label 'group:{group}=omit'."
            )
    nobody = np.full(people.shape[1:], np.nan)
    return np.stack(
        [people[theirs[key]] if key in theirs else nobody for key in map(label_key, deaths.groups)]
    )


def _warn_of_groups_without_deaths(deaths: Panel, person_years: np.ndarray, remarks: Remarks) -> None:
    """A group that has people in a place, and no row of deaths where other groups have some."""
    known = ~np.isnan(deaths.deaths) | ~np.isnan(deaths.rates) | deaths.suppressed
    in_place = with_every_axis(deaths, known).any(axis=(0, 2, 4, 5))
    lacking = ~in_place & in_place.any(axis=0) & (person_years > 0).any(axis=(1, 3, 4))
    if pairs := [f"{deaths.groups[g]} in {deaths.locations[i]}" for g, i in np.argwhere(lacking)]:
        remarks.warn(
            f"Only the population file has {listed(pairs)}. Those deaths are missing, and so is the sum of "
            "the groups there."
        )


def drop_unstated_groups(panel: Panel) -> Panel:
    """Leave out a group such as `Not Stated`, which has deaths but no people. Refuse any other such group."""
    if len(panel.groups) < 2 or not panel.has_counts:
        return panel
    has_people = with_every_axis(panel, panel.exposure > 0).any(axis=(0, 2, 3, 4, 5))
    has_deaths = with_every_axis(panel, panel.bounds()[1] > 0).sum(axis=0)
    unstated = ~has_people & np.array(list(map(_is_unstated, panel.groups)))
    for g in np.flatnonzero(~has_people & ~unstated & has_deaths.any(axis=(1, 2, 3, 4))):
        group, cell = panel.groups[g], panel._name(tuple(np.argwhere(has_deaths[g])[0]))
        raise DataError(
            f"The group {group!r} has deaths, as for {cell}, but no population anywhere. Give it one, or "
            f"leave it out with --label 'group:{group}=omit'."
        )
    if not unstated.any():
        return panel
    sexes = [s for s, sex in enumerate(panel.sexes) if sex != "both" or len(panel.sexes) < 3]
    lost = np.nansum(with_every_axis(panel, panel.deaths)[:, unstated][:, :, sexes])
    names = np.array(panel.groups)
    note = f"Left out {listed(names[unstated])}, with {counted(lost, 'known death')} and no population."
    kept = np.flatnonzero(~unstated)
    index = kept if len(kept) > 1 else kept[0]
    return panel._take("group", index, groups=tuple(names[kept]), notes=(*panel.notes, note))


def regroup(panel: Panel, groups: Ages, remarks: Remarks) -> Panel:
    """The panel in wider age groups. A rate or a suppressed count says too little about a wider group."""
    if groups == panel.ages:
        return panel
    own, unmerged = _unmerged(panel.ages, groups)
    suppressed = panel.suppressed[..., own, :] & unmerged[:, None]
    warn_of_lost_ranges(panel.suppressed.sum() - suppressed.sum(), remarks)
    return replace(
        panel,
        ages=groups,
        deaths=_sum_ages(panel.deaths, panel.ages, groups),
        exposure=_sum_ages(panel.exposure, panel.ages, groups),
        rates=np.where(unmerged[:, None], panel.rates[..., own, :], np.nan),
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
    sums = np.full((*values.shape[:-2], len(groups), values.shape[-1]), np.nan)
    for g in np.flatnonzero(np.isin(groups.starts, edges) & np.isin(groups.ends, edges)):
        first, stop = np.searchsorted(edges, [groups.starts[g], groups.ends[g]])
        sums[..., g, :] = values[..., first:stop, :].sum(axis=-2)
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
