"""Labelled draws of death rates, which unlike other quantities can be added up."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, Self

import numpy as np

from stmort._core.splits import ALL, SPLITS, positions
from stmort.ages import Ages
from stmort.errors import DataError, ModelError
from stmort.measures.labelled.labels import Key, Labels, Step
from stmort.measures.labelled.parts import Cells, Part
from stmort.measures.labelled.populations import Population, add_up
from stmort.measures.labelled.values import Labelled
from stmort.measures.lifetable.closure import STATIONARY, Choice
from stmort.measures.lifetable.regions import Regions, as_exposure, carried, members_of, require_exposure
from stmort.panel import Panel

Sums = str | Mapping[str, Iterable[str]]


class Summable(Labelled):
    """Populations by their labels, which may be more than those shown.

    `_whole` holds, for each split, the labels that together make its total, if they are all here.
    `_closure` is the life tables' default, and with `_skips_holes` one that lacks an age is no error.
    """

    name = "rate"
    _populations: dict[Key, Population]
    _whole: Mapping[str, tuple[str, ...]]
    _closure: Choice = None
    _skips_holes = False
    _origin: Any = None
    """The draws that these were steered from, unless they have been selected from or added up since."""
    _source: Any = None
    """The whole forecast that these draws were made from, by whatever steps. Its k-th draw is theirs."""

    @classmethod
    def _of(cls, panel: Panel, years: np.ndarray, populations: Mapping[Key, Population]) -> Self:
        """A population for each part of a panel. Groups and causes are shown with their totals."""
        found = cls.__new__(cls)
        found._hold(panel, years, populations)
        return found

    def _hold(self, panel: Panel, years: np.ndarray, populations: Mapping[Key, Population]) -> None:
        splits = {**panel.splits, "sex": tuple(part.sex for part in panel.by_sex())}
        whole = {axis: held for axis, held in splits.items() if len(held) > 1 and "both" not in held}
        for axis in whole.keys() - {"sex"}:
            if axis == "cause" or panel.has_counts:
                splits[axis] += (ALL,)
        rows = {"age_start": panel.ages.starts, "age_end": panel.ages.ends}
        vars(self).update(
            _labels=Labels(splits, panel.locations, rows, years, last_data=int(panel.years[-1])),
            _populations=dict(populations),
            _whole=whole,
            _closure=None if panel.has_counts else STATIONARY,  # bare rates may be a life table's own
        )

    @classmethod
    def _observed(cls, panel: Panel, n_draws: int, seed: int) -> Self:
        if n_draws < 2 or seed < 0:
            raise ModelError(
                f"Intervals need at least 2 draws and a seed of 0 or more, not {n_draws} and {seed}."
            )
        parts = without_absent_groups(panel).split()
        return cls._of(panel, panel.years, {key_of(p): Population.observed(p, n_draws, seed) for p in parts})

    @classmethod
    def _made_up(cls, panel: Panel, years: np.ndarray) -> Self:
        """Two draws of Gompertz's law under a panel's labels, on which to try a request before a fit."""
        populations, law = {}, np.exp(0.085 * panel.ages.midpoints - 9.5)[:, None]
        for part in without_absent_groups(panel).split():
            exposure = carried(part.cells().exposure, panel.years, years)
            rates = replace(Part.of_values(np.broadcast_to(law, exposure.shape)), n_draws=2, observed=None)
            populations[key_of(part)] = Population(rates, exposure)
        return cls._of(panel, years, populations)

    @property
    def _kind(self) -> type["Summable"]:
        """What a selection or a sum is: no longer any fit's own forecast."""
        return type(self)

    def _like(self, labels: Labels, populations: Mapping[Key, Population], **changes: Any) -> Any:
        found = self._kind.__new__(self._kind)
        own = {"_labels": labels, "_populations": dict(populations), "_whole": self._whole}
        vars(found).update(own, _closure=self._closure, _skips_holes=self._skips_holes)
        vars(found).update(changes, _source=self._source or self)
        return found

    def _to_steer(self) -> Any:
        """These draws without the sexes and groups that a selection left out. All causes stay."""
        shown, whole = self._labels.splits, dict(self._whole)
        kept = {axis: set(held) for axis, held in shown.items() if axis != "cause"}
        for axis, held in kept.items():
            held.update(whole.get(axis, ()) if SPLITS[axis] in held else ())
            if not held.issuperset(whole.get(axis, ())):
                del whole[axis]
        populations = {
            key: one
            for key, one in self._populations.items()
            if all(self._labels.named(key)[axis] in held for axis, held in kept.items())
        }
        return self._like(self._labels, populations, _whole=whole, _origin=self._origin or self)

    def _after(self, step: Step, populations: Mapping[Key, Population], **labels: Any) -> Any:
        """The result of a step, with its record."""
        own = replace(self._labels, steps=(*self._labels.steps, step), **labels)
        return self._like(own, populations, _origin=self._origin)

    def _peoples(self) -> dict[Key, list[Key]]:
        """The key of each sex and group for all its deaths, with those of the causes that make them up."""
        if "cause" not in self._whole:
            return {key: [] for key in self._populations}
        relabel = self._labels.relabel
        totals = dict.fromkeys(relabel(key, "cause", ALL) for key in self._populations)
        return {key: [relabel(key, "cause", cause) for cause in self._whole["cause"]] for key in totals}

    @property
    def _ages(self) -> Ages:
        return Ages(*self._labels.rows.values())

    def _population(self, key: Key) -> Population:
        """A total is made when it is first asked for."""
        if key in self._populations:
            return self._populations[key]
        named = self._labels.named(key)
        axis = next(a for a in self._whole if named[a] == SPLITS[a] and named[a] not in self._held(a))
        parts = (self._labels.relabel(key, axis, label) for label in self._whole[axis])
        return add_up(axis, list(map(self._population, parts)))

    def _held(self, axis: str) -> list[str]:
        """The labels of the populations themselves. Data that lack this split hold its total."""
        return list(dict.fromkeys(self._labels.named(key).get(axis, ALL) for key in self._populations))

    def _part(self, key: Key) -> Part:
        return self._population(key).rates

    def _offered(self, axis: str) -> Sequence[str]:
        held = self._held(axis) if axis in self._labels.splits else []
        return list(dict.fromkeys([*held, SPLITS[axis]])) if axis in self._whole else held

    def _chosen(self, splits: Mapping[str, tuple[str, ...]], cells: Cells) -> Any:
        labels = replace(self._labels.take(cells), splits=splits)
        found = self._like(labels, {key: one.take(cells) for key, one in self._populations.items()})
        if np.isfinite(labels.rows["age_end"][-1]) and any(s.verb == "single_ages" for s in labels.steps):
            found._closure = None  # that of single ages was for the open group at 110
        return found

    def sum(
        self,
        *,
        sex: Sums | None = None,
        group: Sums | None = None,
        cause: Sums | None = None,
        locations: Regions | None = None,
    ) -> Any:
        """Add populations up, draw by draw.

            rate = sum of exposure(i) rate(i) / sum of exposure(i),    over sexes, groups or locations
            rate = sum of rate(i),                                     over causes

        Future years keep the last known exposures.

        Parameters
        ----------
        sex, group, cause, locations
            A name for the sum of all that are here, or a mapping from each name to the labels in it. The
            names `both` and `all` are kept for the sums that leave nothing out.

        Returns
        -------
        Rates
            With those names as its labels.
        """
        found = self
        for axis, sums in {"cause": cause, "group": group, "sex": sex}.items():
            if sums is not None:
                found = found._summed(axis, sums)
        return found if locations is None else found._in_regions(locations)

    def _summed(self, axis: str, sums: Sums) -> Self:
        own = self._labels
        if axis not in own.splits:
            raise DataError(f"These rates are not split by {axis}.")
        if isinstance(sums, str):
            sums = {sums: own.apart_from_total(axis) or [SPLITS[axis]]}
        members = {str(name): self._members(axis, name, labels) for name, labels in sums.items()}
        populations = {}
        for key, name in product(self._populations, members):
            if (summed := own.relabel(key, axis, name)) not in populations:
                parts = [self._population(own.relabel(key, axis, label)) for label in members[name]]
                populations[summed] = add_up(axis, parts)
        whole = {other: held for other, held in self._whole.items() if other != axis}
        labels = replace(own, splits={**own.splits, axis: tuple(members)})
        return self._like(labels, populations, _whole=whole)

    def _members(self, axis: str, name: str, labels: Any) -> list[str]:
        offered, everything = self._offered(axis), SPLITS[axis]
        members = [offered[i] for i in positions(axis, labels, offered)]
        if not 0 < len(set(members)) == len(members) or (everything in members and len(members) > 1):
            raise DataError(f"The sum {name!r} must hold at least one {axis}, and none twice.")
        if name == everything and set(members) not in ({everything}, set(self._whole.get(axis, ()))):
            raise DataError(f"This sum leaves out some {axis}, so it cannot be called {name!r}.")
        return members

    def pool(self, years: int) -> Any:
        """Rolling periods, each of which adds up the deaths and exposures of some years.

        Parameters
        ----------
        years
            How many, such as 3.

        Returns
        -------
        Rates
            Each period is labelled by its last year.
        """
        own = self._labels
        if not (isinstance(years, int | np.integer) and 1 <= years <= len(own.years)):
            raise DataError(f"From 1 to {len(own.years)} of these years can be pooled, not {years!r}.")
        if years == 1:
            return self
        if any(np.isnan(one.exposure).all() for one in self._populations.values()):
            raise DataError("Years are pooled by their exposures, and these data hold none.")
        populations = {key: one.pooled(years) for key, one in self._populations.items()}
        return self._like(replace(own, years=own.years[years - 1 :]), populations)

    def _weighted_by(self, exposure: Any) -> Self:
        """The same draws of one population, with other exposures (location, age, year)."""
        one = self._population(key := self._only_key("`exposure` is given"))
        one = replace(one, exposure=as_exposure(exposure, one.rates.shape))
        return self._like(self._labels, {key: one}, _whole={})

    def _in_regions(self, regions: Regions) -> Self:
        own, members = self._labels, members_of(regions, self._labels.locations)
        used, populations = np.unique(np.concatenate(list(members.values()))), {}
        for key, one in self._populations.items():
            if one.deaths is None and not one.rates.n_draws:
                raise DataError(
                    "Locations add up to regions by their exposures, and this panel holds only rates."
                )
            if one.deaths is None:
                require_exposure(one.exposure[used], [own.locations[i] for i in used], self._ages)
            populations[key] = one.in_regions(list(members.values()))
        return self._like(replace(own, locations=tuple(members)), populations)


def key_of(panel: Panel) -> Key:
    """The labels of a panel of one population."""
    return tuple(label for (label,) in panel.splits.values())


def without_absent_groups(panel: Panel) -> Panel:
    """The panel with no people and no deaths where a group is absent from a place, so that sums are known."""
    absent = panel._absent()
    if not absent.any():
        return panel
    deaths, exposure = np.where(absent, 0, panel.deaths), np.where(absent, 0, panel.exposure)
    return replace(panel, deaths=deaths, exposure=exposure)
