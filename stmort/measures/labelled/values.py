"""Joint draws of any quantity, with named axes: selecting, comparing and summarising them."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from stmort._core.labels import listed
from stmort._core.progress import progress
from stmort._core.spans import Span
from stmort._core.splits import positions
from stmort.engine.memory import require_memory
from stmort.engine.threads import in_threads, thread_count
from stmort.errors import DataError
from stmort.measures.checks.answers import is_absurd, without_absurd
from stmort.measures.labelled.labels import Key, Labels
from stmort.measures.labelled.parts import Cells, Part, combine
from stmort.measures.quantiles import warn_of_draws

if TYPE_CHECKING:
    import xarray


Chosen = str | Sequence[str] | None


class Labelled:
    """What death rates and their measures have in common. Nothing is computed until it is read."""

    name: str
    _labels: Labels
    _afterwards: Sequence[Callable[[], None]] = ()
    """What logs any warnings that come to light only as the draws are made."""

    def _part(self, key: Key) -> Part:
        raise NotImplementedError

    def _chosen(self, splits: Mapping[str, tuple[str, ...]], cells: Cells) -> Any:
        """The same kind of thing, for these populations and cells."""
        raise NotImplementedError

    def _offered(self, axis: str) -> Sequence[str]:
        return self._labels.splits.get(axis, ())

    @property
    def labels(self) -> dict[str, Any]:
        """The labels along each axis: `sex`, any `group` and `cause`, `location`, `age` and `year`."""
        own = self._labels
        return {**own.splits, "location": own.locations, "age": own.ages, "year": own.years}

    @property
    def steps(self) -> tuple[str, ...]:
        """What was done to these draws after they were made, such as a scenario: a sentence for each step."""
        return tuple(step.note for step in self._labels.steps)

    @property
    def n_draws(self) -> int:
        """The number of joint draws."""
        return self._part(next(self._labels.populations())).n_draws

    def select(
        self,
        *,
        sex: Chosen = None,
        group: Chosen = None,
        cause: Chosen = None,
        locations: Chosen = None,
        ages: Span | float | None = None,
        years: Span | int | None = None,
    ) -> Any:
        """Some of the cells, with the same draws.

        Parameters
        ----------
        sex, group, cause, locations
            One label or several. Death rates also offer their totals: `both` sexes, and `all` of the others.
        ages, years
            One, or the first and the last, either of which may be None. An age group is known by its start.

        Returns
        -------
        Rates or Measure
            Whichever this is.
        """
        splits = dict(self._labels.splits)
        for axis, wanted in {"sex": sex, "group": group, "cause": cause}.items():
            if wanted is not None and (axis in splits or wanted != "all"):
                offered = self._offered(axis)
                splits[axis] = tuple(dict.fromkeys(offered[i] for i in positions(axis, wanted, offered)))
                if not splits[axis]:
                    raise DataError(f"Choose at least one {axis}.")
        return self._chosen(splits, self._labels.find(locations, ages, years))

    def compare(self, other: "Labelled | None" = None, *, ratio: bool = False, **reference: Any) -> "Measure":
        """These values less those of a reference, draw by draw.

        Parameters
        ----------
        other
            The same quantity, from another fit or selection. Cells are matched by their labels. Along an
            axis on which it has only one label, that one is set against all of these.
        ratio
            Divide, in place of subtracting.
        **reference
            In place of `other`, a part of these values, as `select` names it: `sex="male"`, or `years=2019`.

        Returns
        -------
        Measure
            With the column `difference`, or `ratio`, under the labels of these values.
        """
        base = self._reference(other, reference)
        is_same_kind = isinstance(base, Labelled) and isinstance(base, Measure) == isinstance(self, Measure)
        if not (is_same_kind and base.name == self.name):
            what = base.name if isinstance(base, Labelled) else f"a {type(base).__name__}"
            raise DataError(f"Only like can be compared with like, and these are {self.name} and {what}.")

        def contrast(places: np.ndarray, ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
            if ratio:
                return np.divide(ours, theirs, out=np.full(ours.shape, np.nan), where=theirs != 0)
            return ours - theirs

        keys, cells = self._labels.match(base._labels)
        parts = {key: combine(contrast, self._part(key), base._part(keys[key]).take(cells)) for key in keys}
        labels, afterwards = self._labels.beside(base._labels), (*self._afterwards, *base._afterwards)
        return Measure("ratio" if ratio else "difference", labels, parts, afterwards)

    def _reference(self, other: Any, reference: Mapping[str, Any]) -> Any:
        if (other is None) == (not reference):
            raise DataError("Compare with other values, or with a part of these, such as sex='male'.")
        return Labelled.select(self, **reference) if other is None else other

    def _intervals(self, key: Key, level: float) -> Iterator[np.ndarray]:
        if key == next(self._labels.populations()):
            warn_of_draws(self.n_draws, level)
        with progress("Intervals", len(self._labels.locations), "location") as advance:
            for ends in self._part(key).intervals(level):
                advance(ends.shape[1])
                yield ends
        self._finish()

    def _finish(self) -> None:
        for report in self._afterwards:
            report()

    def _ends(self, key: Key, level: float) -> np.ndarray:
        """The estimate and the interval's ends (3, location, row, year)."""
        return np.concatenate(list(self._intervals(key, level)), axis=1)

    def _only_key(self, what: str) -> Key:
        for axis, held in self._labels.splits.items():
            if len(held) > 1:
                raise DataError(
                    f"{what} for one {axis} at a time. Choose one with .select({axis}={held[0]!r}), "
                    "or take them all with .to_xarray(draws=True)."
                )
        return next(self._labels.populations())

    def _every_draw(self, key: Key) -> np.ndarray:
        part = self._part(key)
        if not part.n_draws:
            raise DataError("Rates with no counts or model behind them have no draws.")
        drawn = np.concatenate(list(in_threads(part.every_draw, part.chunks(), thread_count())), axis=1)
        self._finish()
        return drawn

    def to_xarray(self, level: float = 95, *, draws: bool = False) -> "xarray.Dataset":
        """The values as labelled arrays.

        Parameters
        ----------
        level : float
            The central interval's level, in percent.
        draws : bool
            Whether to add every draw, as `draws`.

        Returns
        -------
        xarray.Dataset
            The estimate, `lower` and `upper` over (location, age, year), after any of `cause`, `group` and
            `sex` of which there are several. `age` is the start of each group.
        """
        import xarray

        own, keys = self._labels, list(self._labels.populations())
        several = [axis for axis, held in own.splits.items() if len(held) > 1]
        dims = ("draw", *several, "location", "age", "year")

        def stacked(arrays: Iterator[np.ndarray]) -> np.ndarray:
            values = np.stack(list(arrays), axis=1)
            return values.reshape(len(values), *(len(own.splits[a]) for a in several), *values.shape[2:])

        drawn: dict[str, Any] = {}
        if draws:
            count = self.n_draws * len(keys) * math.prod(own.shape)
            require_memory(16 * count, "every draw at once", "Select fewer cells first.")
            drawn["draws"] = dims, stacked(map(self._every_draw, keys))
        ends = stacked(self._ends(key, level) for key in keys)
        values = {n: (dims[1:], end) for n, end in zip((self.name, "lower", "upper"), ends, strict=True)}
        coords: Any = {axis: list(held) if axis in several else held[0] for axis, held in own.splits.items()}
        coords |= {"location": list(own.locations), "age": own.ages, "year": own.years}
        coords |= {name: ("age", ages) for name, ages in list(own.rows.items())[1:]}
        found = xarray.Dataset(values | drawn, coords=coords, attrs={"level": level, **own.marks})
        return found.transpose(*dims[:draws], *reversed(several), ...)


class Measure(Labelled):
    """A quantity by population, location, year and age, such as life expectancy, with its joint draws.

    Parameters
    ----------
    name : str
        The quantity's column in `to_frame`, such as `ex`.
    labels, parts, afterwards
        What a measure of `Rates` has made.
    """

    name: str = ""

    def __init__(
        self,
        name: str,
        labels: Labels,
        parts: Mapping[Key, Part],
        afterwards: Sequence[Callable[[], None]] = (),
    ) -> None:
        self.name, self._labels, self._parts, self._afterwards = name, labels, parts, afterwards

    def _part(self, key: Key) -> Part:
        return self._parts[key]

    def _chosen(self, splits: Mapping[str, tuple[str, ...]], cells: Cells) -> "Measure":
        labels = replace(self._labels.take(cells), splits=splits)
        parts = {key: self._parts[key].take(cells) for key in labels.populations()}
        return Measure(self.name, labels, parts, self._afterwards)

    def to_frame(self, level: float = 95) -> pd.DataFrame:
        """The estimate and its interval, in a row for each population, location, year and age.

        The estimate is the median of a model's draws, or the observed value. Where it rests on a life
        expectancy that no human population could have, the row is left empty, with a warning.

        Parameters
        ----------
        level : float
            The central interval's level, in percent.

        Returns
        -------
        pandas.DataFrame
            The labels, the estimate, `lower` and `upper`. Rates with no counts behind them have no interval.
        """
        return self._checked_frame(level)[0]

    def _checked_frame(self, level: float) -> tuple[pd.DataFrame, tuple[str, ...]]:
        """`to_frame`, and its warnings."""
        frames = [self._frame_of(key, level) for key in self._labels.populations()]
        frame, names = pd.concat(frames, ignore_index=True), (self.name, "lower", "upper")
        absurd, age = frame.pop("absurd").to_numpy(), next(iter(self._labels.rows))
        return without_absurd(frame, names, absurd=None if self.name == "ex" else absurd, age=age)

    def _frame_of(self, key: Key, level: float) -> pd.DataFrame:
        ends = super()._ends(key, level)[: 3 if self._parts[key].n_draws else 1]
        values = dict(zip((self.name, "lower", "upper"), ends, strict=False))
        return long_frame(self._labels, key, values | {"absurd": self._absurd(key, ends[0])})

    def _absurd(self, key: Key, estimate: np.ndarray) -> np.ndarray:
        ages, absurd = self._labels.ages[:, None], np.zeros(estimate.shape, bool)
        if self.name == "ex":
            return is_absurd(estimate, ages)
        for part in self._parts[key].rests_on:
            absurd |= is_absurd(part.everywhere(), ages)
        return absurd

    def _ends(self, key: Key, level: float) -> np.ndarray:
        ends = super()._ends(key, level)
        return np.where(self._absurd(key, ends[0]), np.nan, ends)

    def draws(self) -> np.ndarray:
        """One population's joint draws, for calculations of your own. Absurd values are not taken out.

        Returns
        -------
        numpy.ndarray
            Over (draw, location, age, year).
        """
        return self._every_draw(self._only_key("Draws are given"))

    def __repr__(self) -> str:
        ages = listed(f"{age:g}" for age in self._labels.ages)
        kind = "period" if self._labels.cohort_age is None else "cohort"
        return f"<Measure {self.name} at age {ages}: {kind}, {self._labels}. See .to_frame() and .draws()>"


def long_frame(labels: Labels, key: Key, values: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """A row for each location, year and age, from `values` (location, row, year). Unknown cells have none."""
    arrays = {name: array.swapaxes(1, 2) for name, array in values.items()}
    present = ~np.isnan(next(iter(arrays.values())))
    location, year, row = np.nonzero(present)
    columns = {
        "location": pd.array(labels.locations, dtype="str").take(location),
        **labels.columns(key),
        "year": labels.years[year],
    }
    if labels.cohort_age is not None:
        columns["cohort"] = labels.years[year] - labels.cohort_age
    columns |= {name: blank_if_open(ages)[row] for name, ages in labels.rows.items()}
    return pd.DataFrame(columns | {name: array[present] for name, array in arrays.items()} | labels.marks)


def blank_if_open(ends: np.ndarray) -> np.ndarray:
    """The ends of age groups, as a table shows them."""
    return np.where(np.isinf(ends), np.nan, ends)
