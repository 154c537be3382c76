"""Deaths and exposures by population, age and year: checked at the door and trusted after it."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from stmort._core.age_labels import parse_ages
from stmort._core.display import describe_html, describe_text
from stmort._core.frames import tidy_rows
from stmort._core.labels import SEXES, name_cell
from stmort._core.parts.settle import to_parts
from stmort._core.spans import Span, within
from stmort._core.splits import ALL, SAME_EXPOSURE, SPLITS, label_columns, positions
from stmort._core.suppression import implied_range, range_columns, settle_range
from stmort.ages import Ages
from stmort.errors import DataError

if TYPE_CHECKING:
    import xarray

_ARRAYS = ("deaths", "exposure", "rates", "suppressed")
_FIELDS = {"cause": "causes", "group": "groups", "sex": "sexes", "location": "locations"}


class Cells(NamedTuple):
    """One sex's arrays, over (location, age, year)."""

    deaths: np.ndarray
    exposure: np.ndarray
    rates: np.ndarray
    observed: np.ndarray
    """A known count with some exposure."""
    suppressed: np.ndarray
    """A suppressed count with some exposure."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Panel:
    """Read-only arrays over (sex, location, age, year), with their labels.

    NaN marks what is not known, and is never zero. `read_panel`, `from_frame` and `from_arrays` make a panel.
    Several causes of death, and several groups, each add an axis in front: `axes` names them all.

    Parameters
    ----------
    sexes
        Any of `female`, `male` and `both`.
    locations
        Distinct labels, as text.
    ages
        The age groups.
    years
        Consecutive calendar years.
    deaths
        Counts of deaths, which may be fractional. They are NaN where they are suppressed.
    exposure
        Person-years lived.
    rates
        Deaths per person-year. They are worked out as deaths over exposure, unless there are no deaths.
    suppressed
        Which counts the publisher withheld because they are small.
    suppressed_range
        The least and the most deaths that a suppressed count can be.
    groups
        Labels that split the people of each place, such as their deprivation or race.
    causes
        Labels that split the deaths. All causes have the same exposure.
    suppressed_bounds
        Where cells have ranges of their own, as sums of suppressed counts do: the least and the most deaths,
        stacked. `bounds` gives them for any panel.
    notes
        What the reader did, and what it left out.
    warnings
        Those of the notes that may make a result wrong.

    Examples
    --------
    >>> import stmort
    >>> men = stmort.read_panel("denmark").select(sex="male", years=(2000, 2012), ages=(60, 89))
    >>> men.deaths.shape
    (1, 1, 30, 13)
    """

    sexes: tuple[str, ...]
    locations: tuple[str, ...]
    ages: Ages
    years: np.ndarray
    deaths: np.ndarray
    exposure: np.ndarray
    rates: np.ndarray
    suppressed: np.ndarray
    suppressed_range: tuple[int, int] = (0, 9)
    groups: tuple[str, ...] = ()
    causes: tuple[str, ...] = ()
    suppressed_bounds: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        given_years = self.years
        self._copy_fields()
        self._check_labels(given_years)
        self._check_arrays()
        self.deaths[self.suppressed] = np.nan
        if len(self.causes) > 1:
            self._share_exposure()
        if self.suppressed_bounds is not None:
            object.__setattr__(self, "suppressed_bounds", self._own_bounds())
        if self._has_deaths:
            self.rates[...] = np.nan
            np.divide(self.deaths, self.exposure, out=self.rates, where=self.exposure > 0)
        for name in ("years", *_ARRAYS):
            getattr(self, name).flags.writeable = False

    def _copy_fields(self) -> None:
        """Give each its type, in memory that the caller cannot change."""
        keep = partial(object.__setattr__, self)
        keep("sexes", tuple(self.sexes))
        keep("years", np.array(self.years, dtype=int))
        keep("suppressed_range", tuple(self.suppressed_range))
        for name in ("locations", "groups", "causes"):
            keep(name, tuple(map(str, getattr(self, name))))
        for name in _ARRAYS:
            keep(name, np.array(getattr(self, name), bool if name == "suppressed" else float, order="C"))

    def _check_labels(self, given_years: Any) -> None:
        if not self.sexes or len(set(self.sexes) & set(SEXES)) < len(self.sexes):
            raise DataError(f"Sexes must be distinct, and among {', '.join(SEXES)}: got {self.sexes}.")
        if not self.locations:
            raise DataError("A panel needs at least one location.")
        for axis, name in _FIELDS.items():
            labels = getattr(self, name)
            if len(set(labels)) < len(labels):
                raise DataError(f"The {axis} {Counter(labels).most_common(1)[0][0]!r} is named twice.")
        if ALL in (*self.groups, *self.causes):
            raise DataError(f"No group or cause can be called {ALL!r}, which is the name of their total.")
        are_whole = np.array_equal(self.years, given_years) and self.years.ndim == 1
        if not (are_whole and self.years.size and (np.diff(self.years) == 1).all()):
            raise DataError("Years must be consecutive whole numbers. Give a year without data as NaN.")

    def _check_arrays(self) -> None:
        low, high = self.suppressed_range
        if not (0 <= low <= high and low % 1 == 0 and high % 1 == 0):
            raise DataError(f"A suppressed count must lie in a range of whole numbers, not {low} to {high}.")
        shape = tuple(map(len, self.axes.values()))
        for name in _ARRAYS:
            values = getattr(self, name)
            if values.shape != shape:
                axes = ", ".join(self.axes)
                raise DataError(f"By the labels, ({axes}) is {shape}, but {name} is {values.shape}.")
            if name != "suppressed" and (cell := _first((values < 0) | np.isinf(values))):
                raise DataError(
                    f"{name.capitalize()} cannot be negative or infinite: {values[cell]:g} for "
                    f"{self._name(cell)}."
                )
        if self.suppressed_bounds is not None and np.shape(self.suppressed_bounds) != (2, *shape):
            raise DataError(f"The bounds of suppressed counts must have the shape {(2, *shape)}.")

    def _own_bounds(self) -> np.ndarray | None:
        """`suppressed_bounds`, checked, with `suppressed_range` for a suppressed cell that has none."""
        if not self.suppressed.any():
            return None
        bounds = self.bounds()
        unstated = self.suppressed & np.isnan(bounds).all(axis=0)
        bounds[:, unstated] = np.reshape(self.suppressed_range, (2, 1))
        least, most = bounds
        is_range = (least >= 0) & (least <= most) & np.isfinite(most)
        if cell := _first(self.suppressed & ~is_range):
            raise DataError(
                f"A suppressed count cannot lie from {least[cell]:g} to {most[cell]:g}: {self._name(cell)}."
            )
        bounds.flags.writeable = False
        return bounds

    def _share_exposure(self) -> None:
        """Give each cause the exposure that any of them has."""
        least, most = np.fmin.reduce(self.exposure), np.fmax.reduce(self.exposure)
        if cell := _first(most - least > SAME_EXPOSURE * most):
            exposures = self.exposure[:, *cell]
            low, high = self.causes[np.nanargmin(exposures)], self.causes[np.nanargmax(exposures)]
            raise DataError(
                f"The causes of one cell must have one exposure, but {self._name(cell)} has "
                f"{least[cell]:,.10g} for {low!r} and {most[cell]:,.10g} for {high!r}."
            )
        self.exposure[...] = most

    def _name(self, cell: tuple[int, ...]) -> str:
        """A cell in words, from its position along the last axes."""
        return name_cell(list(self.axes.values())[-len(cell) :], cell)

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        *,
        suppressed_range: tuple[int, int] | None = None,
        group: str | Sequence[str] | None = None,
        cause: str | Sequence[str] | None = None,
        absent: str | None = None,
    ) -> "Panel":
        """From a tidy frame, like that of `to_frame`. `read_panel` takes frames of any other layout.

        Parameters
        ----------
        frame
            A row a cell, with `year`, `age_start` and `age_end` (or labels under `age`), and `deaths` or
            `rate`. It may have `location`, `sex`, `exposure` and `suppressed`; and `group` and `cause`, whose
            totals are left out as by `read_panel`.
        suppressed_range
            The range of a suppressed count. By default the frame's own, or else 1-9 if it has any zero count,
            and 0-9 if it has none. Rows that differ in `suppressed_min` or `suppressed_max` keep their own.
        group, cause
            The columns that hold them, if they have other names. Several are crossed.
        absent
            As for `read_panel`.
        """
        rows, where = tidy_rows(frame, {"cause": cause, "group": group})
        rows, limits = settle_range(rows, suppressed_range)
        return cls(**to_parts(rows, where, limits, absent=absent), suppressed_range=limits)

    @classmethod
    def from_arrays(
        cls,
        deaths: Any,
        exposure: Any,
        *,
        locations: Iterable[str],
        ages: Ages | Iterable[str | float],
        years: Iterable[int],
        sex: str = "both",
        suppressed: Any = None,
        suppressed_range: tuple[int, int] | None = None,
    ) -> "Panel":
        """From one sex's arrays over (location, age, year).

        Parameters
        ----------
        deaths, exposure
            Counts and person-years, NaN where they are not known.
        locations, ages, years
            The labels of the three axes. Ages may be written like `1-4` and `85+`.
        sex
            `female`, `male` or `both`.
        suppressed
            Which counts are suppressed. By default none.
        suppressed_range
            Their range. By default 1-9 if any count is zero, and 0-9 if none is.
        """
        deaths = np.asarray(deaths, float)[None]
        panel = cls(
            sexes=(sex,),
            locations=tuple(locations),
            ages=ages if isinstance(ages, Ages) else parse_ages(ages),
            years=np.array(list(years)),
            deaths=deaths,
            exposure=np.asarray(exposure, float)[None],
            rates=np.full(deaths.shape, np.nan),
            suppressed=np.zeros(deaths.shape, bool) if suppressed is None else np.asarray(suppressed)[None],
        )
        limits = suppressed_range or implied_range(panel.deaths, panel.suppressed)
        return panel if limits == panel.suppressed_range else replace(panel, suppressed_range=limits)

    @property
    def splits(self) -> dict[str, tuple[str, ...]]:
        """The labels of `sex`, and of `group` and `cause` where the data have them."""
        return {axis: labels for axis in SPLITS if (labels := getattr(self, _FIELDS[axis]))}

    @property
    def axes(self) -> dict[str, Sequence[Any]]:
        """The name and the labels of each axis of the arrays, in order."""
        splits = {axis: labels for axis, labels in self.splits.items() if axis == "sex" or len(labels) > 1}
        last = {"location": self.locations, "age": self.ages.labels, "year": self.years.tolist()}
        return dict(reversed(splits.items())) | last

    @property
    def sex(self) -> str:
        """The panel's one sex."""
        if len(self.sexes) > 1:
            raise DataError(
                f"The panel holds {', '.join(self.sexes)}, and sexes are fitted apart. "
                f"Choose one with .select(sex={self.sexes[0]!r}), or loop over .by_sex()."
            )
        return self.sexes[0]

    @property
    def has_counts(self) -> bool:
        """Whether any cell has both deaths, known or suppressed, and exposure."""
        return bool(((self.exposure > 0) & (self.suppressed | ~np.isnan(self.deaths))).any())

    @property
    def _has_deaths(self) -> bool:
        """Whether any count is known or suppressed. If none is, the panel holds only rates or exposures."""
        return bool(self.suppressed.any() or not np.isnan(self.deaths).all())

    def cells(self) -> Cells:
        """The arrays of a panel of one sex, group and cause, and which of their cells enter a likelihood."""
        self._require_unsplit()
        sex = self.sexes.index(self.sex)
        deaths, exposure, rates, suppressed = (getattr(self, name)[sex] for name in _ARRAYS)
        exposed = exposure > 0
        return Cells(deaths, exposure, rates, exposed & ~np.isnan(deaths), exposed & suppressed)

    def _require_unsplit(self) -> None:
        axis = next(iter(self.axes))
        if axis != "sex":
            raise DataError(
                f"The panel holds several {_FIELDS[axis]}, and this takes one at a time. Choose one with "
                f"--{axis} or .select({axis}={self.splits[axis][0]!r}), where {ALL!r} adds them up, "
                "or loop over .split(). stmort.fit_parts fits a model to each."
            )

    def bounds(self) -> np.ndarray:
        """The least and the most deaths that each cell can hold, stacked. NaN where the count is missing."""
        hidden = self.suppressed_bounds
        if hidden is None:
            hidden = np.reshape(self.suppressed_range, (2,) + (1,) * self.deaths.ndim)
        return np.where(self.suppressed, hidden, self.deaths)

    def by_sex(self) -> list["Panel"]:
        """One panel a sex. `both` is left out where male and female are present."""
        return self.split("sex")

    def split(self, *axes: str) -> list["Panel"]:
        """One panel for each combination of labels.

        Parameters
        ----------
        *axes
            Any of `sex`, `group` and `cause`. By default, all three.

        Returns
        -------
        list of Panel
            The sex `both` is left out where male and female are present.
        """
        if unknown := set(axes) - set(SPLITS):
            raise DataError(f"A panel is split by {', '.join(SPLITS)}, not by {unknown.pop()!r}.")
        labels = {axis: self.splits[axis] for axis in axes or SPLITS if axis in self.splits}
        if {"female", "male"} <= set(labels.get("sex", ())):
            labels["sex"] = tuple(sex for sex in self.sexes if sex != "both")
        choices: list[dict[str, Any]] = [
            dict(zip(labels, chosen, strict=True)) for chosen in product(*labels.values())
        ]
        return [self.select(**choice) for choice in choices]

    def select(
        self,
        *,
        sex: str | None = None,
        group: str | None = None,
        cause: str | None = None,
        years: Span | int | None = None,
        ages: Span | float | None = None,
        locations: str | Sequence[str] | None = None,
        drop: str | Sequence[str] | None = None,
        suppressed: str = "censored",
    ) -> "Panel":
        """A part of the panel.

        Parameters
        ----------
        sex
            One sex. `both` adds the sexes up if the data have no total.
        group, cause
            One of each. `all` adds them up.
        years
            One year, or the first and the last, either of which may be None.
        ages
            Likewise. An age group is kept if it starts in the range.
        locations
            The locations to keep, in this order.
        drop
            The locations to leave out.
        suppressed
            `censored` keeps a suppressed count's range, and `missing` forgets it.

        Returns
        -------
        Panel
            The cells that were chosen.
        """
        if suppressed not in ("censored", "missing"):
            raise DataError(f"Suppressed counts are 'censored' or 'missing', not {suppressed!r}.")
        panel = self
        if years is not None:
            panel = panel._in_years(years)
        if ages is not None:
            panel = panel._at_ages(ages)
        if locations is not None or drop:
            panel = panel._in_locations(self.locations if locations is None else locations, drop or ())
        for axis, label in {"cause": cause, "group": group, "sex": sex}.items():
            if label is not None:
                panel = panel._one(axis, label)
        if suppressed == "missing" and panel.suppressed.any():
            panel = replace(panel, suppressed=np.zeros_like(panel.suppressed))
        return panel

    def _in_years(self, span: Span | int) -> "Panel":
        kept = within(self.years, span, "year", f"{self.years[0]} to {self.years[-1]}")
        return self._take("year", kept, years=self.years[kept])

    def _at_ages(self, span: Span | float) -> "Panel":
        labels = self.ages.labels
        kept = within(self.ages.starts, span, "age group starts", f"{labels[0]} to {labels[-1]}")
        return self._take("age", kept, ages=self.ages[kept])

    def _in_locations(self, wanted: str | Sequence[str], unwanted: str | Sequence[str]) -> "Panel":
        dropped = set(positions("location", unwanted, self.locations))
        kept = [i for i in positions("location", wanted, self.locations) if i not in dropped]
        return self._take("location", kept, locations=tuple(self.locations[i] for i in kept))

    def _position(self, axis: str) -> int:
        """Counted from the last axis, so that it holds for `suppressed_bounds` too."""
        return list(self.axes).index(axis) - len(self.axes)

    def _take(self, axis: str, index: Any, **labels: Any) -> "Panel":
        """The cells at some positions along an axis, under new `labels`. One position removes the axis."""
        arrays = {name: getattr(self, name) for name in (*_ARRAYS, "suppressed_bounds")}
        taken = {name: a.take(index, self._position(axis)) for name, a in arrays.items() if a is not None}
        return replace(self, **labels, **taken)

    def _one(self, axis: str, label: str) -> "Panel":
        """One sex, group or cause, or their total."""
        held = self.splits.get(axis, ())
        if held == (label,) or (label == ALL and not held):
            return self
        if label == SPLITS[axis] and label not in held and len(held) > 1:
            return self._total(axis)
        if axis == "sex" and label not in held:
            raise DataError(f"The data hold no sex {label!r}, only {' and '.join(held)}.")
        if not isinstance(label, str):  # some causes would pass for all of them
            raise DataError(f"Select one {axis} by its label, or {ALL!r} for their total, not {label!r}.")
        index = positions(axis, label, held)
        return self._take(axis, index if axis == "sex" else index[0], **{_FIELDS[axis]: (label,)})

    def _absent(self) -> np.ndarray:
        """The cells of each group that has no figure at all in a place, where another group has some."""
        if len(self.groups) < 2 or not self.has_counts:
            return np.zeros(1, bool)
        is_blank = np.isnan(self.exposure) & ~(self.bounds()[1] > 0)
        blank_in_place = is_blank.all(axis=(-2, -1), keepdims=True)
        return blank_in_place & ~blank_in_place.all(axis=self._position("group"), keepdims=True)

    def _total(self, axis: str) -> "Panel":
        """A sum with a suppressed part is suppressed, between the sums of its parts' bounds."""
        if not self._has_deaths:
            if axis == "cause":
                first = self._take(axis, 0, causes=())
                return replace(first, rates=self.rates.sum(axis=0))
            raise DataError(
                f"The {_FIELDS[axis]} cannot be added up into {SPLITS[axis]!r} without their deaths and "
                "exposures."
            )
        bounds, exposure = self.bounds(), self.exposure
        if axis == "group":
            absent = self._absent()
            bounds, exposure = np.where(absent, 0, bounds), np.where(absent, 0, exposure)

        def total(values: np.ndarray) -> np.ndarray:
            return values.sum(axis=self._position(axis), keepdims=axis == "sex")

        bounds = total(bounds)
        labels: dict[str, Any] = {_FIELDS[axis]: ("both",) if axis == "sex" else ()}
        return replace(
            self,
            **labels,
            deaths=bounds[0],
            exposure=exposure[0] if axis == "cause" else total(exposure),
            rates=np.full(bounds[0].shape, np.nan),
            suppressed=bounds[0] < bounds[1],
            suppressed_bounds=bounds,
        )

    def to_frame(self) -> pd.DataFrame:
        """A row a cell, missing ones too. `age_end` is exclusive, and NaN for an open group."""
        along_each_axis = np.indices(self.deaths.shape).reshape(len(self.axes), -1)
        index = dict(zip(self.axes, along_each_axis, strict=True))
        return pd.DataFrame(
            {
                **label_columns(self.axes, index),
                "age_start": self.ages.starts[index["age"]],
                "age_end": np.where(np.isinf(self.ages.ends), np.nan, self.ages.ends)[index["age"]],
                "year": self.years[index["year"]],
                "deaths": self.deaths.ravel(),
                "exposure": self.exposure.ravel(),
                "rate": self.rates.ravel(),
                "suppressed": self.suppressed.ravel(),
                **range_columns(self.bounds(), self.suppressed, own=self.suppressed_bounds is not None),
            }
        )

    def to_xarray(self) -> "xarray.Dataset":
        """The arrays, labelled. `age` is the start of each group."""
        import xarray

        labels = {axis: list(labels) for axis, labels in self.axes.items()}
        return xarray.Dataset(
            {name.replace("rates", "rate"): (list(labels), getattr(self, name).copy()) for name in _ARRAYS},
            coords={**labels, "age": self.ages.starts, "age_end": ("age", self.ages.ends)},
        )

    def __repr__(self) -> str:
        return describe_text(self)

    def _repr_html_(self) -> str:
        return describe_html(self)


def _first(marked: np.ndarray) -> tuple[Any, ...]:
    """The position of the first marked cell, which is empty if there is none."""
    return tuple(np.argwhere(marked)[0]) if marked.any() else ()
