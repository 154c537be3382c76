"""Deaths and exposures by sex, location, age and year: checked at the door and trusted after it."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from stmort._core.age_labels import parse_ages
from stmort._core.display import describe_html, describe_text
from stmort._core.frames import tidy_rows
from stmort._core.grid import SEXES, to_grid
from stmort._core.labels import nearest
from stmort._core.suppression import implied_range, range_columns, range_of_rows
from stmort.ages import Ages
from stmort.errors import DataError

if TYPE_CHECKING:
    import xarray

Span = tuple[float | None, float | None]
_ARRAYS = ("deaths", "exposure", "rates", "suppressed")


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
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        fields: dict[str, Any] = {
            "sexes": tuple(self.sexes),
            "locations": tuple(map(str, self.locations)),
            "years": np.array(self.years, dtype=int),
            "suppressed_range": tuple(self.suppressed_range),
            **{
                name: np.array(getattr(self, name), bool if name == "suppressed" else float, order="C")
                for name in _ARRAYS
            },
        }
        whole_years = np.array_equal(fields["years"], self.years)
        for name, value in fields.items():
            object.__setattr__(self, name, value)
        self._check(whole_years)
        self.deaths[self.suppressed] = np.nan
        if self.suppressed.any() or not np.isnan(self.deaths).all():
            self.rates[...] = np.nan
            np.divide(self.deaths, self.exposure, out=self.rates, where=self.exposure > 0)
        for name in ("years", *_ARRAYS):
            getattr(self, name).flags.writeable = False

    def _check(self, whole_years: bool) -> None:
        if not self.sexes or len(set(self.sexes) & set(SEXES)) < len(self.sexes):
            raise DataError(f"Sexes must be distinct, and among {', '.join(SEXES)}: got {self.sexes}.")
        if not self.locations:
            raise DataError("A panel needs at least one location.")
        if len(set(self.locations)) < len(self.locations):
            raise DataError(f"The location {Counter(self.locations).most_common(1)[0][0]!r} is named twice.")
        if not (
            whole_years and self.years.ndim == 1 and self.years.size and (np.diff(self.years) == 1).all()
        ):
            raise DataError("Years must be consecutive whole numbers. Give a year without data as NaN.")
        low, high = self.suppressed_range
        if not (0 <= low <= high and low % 1 == 0 and high % 1 == 0):
            raise DataError(f"A suppressed count must lie in a range of whole numbers, not {low} to {high}.")
        shape = (len(self.sexes), len(self.locations), len(self.ages), len(self.years))
        for name in _ARRAYS:
            values = getattr(self, name)
            if values.shape != shape:
                raise DataError(
                    f"By the labels, (sex, location, age, year) is {shape}, but {name} is {values.shape}."
                )
            if name != "suppressed" and (wrong := (values < 0) | np.isinf(values)).any():
                s, i, a, t = np.argwhere(wrong)[0]
                raise DataError(
                    f"{name.capitalize()} cannot be negative or infinite: {values[s, i, a, t]:g} for "
                    f"{self.locations[i]}, {self.sexes[s]}, age {self.ages.labels[a]}, {self.years[t]}."
                )

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, *, suppressed_range: tuple[int, int] | None = None) -> "Panel":
        """From a tidy frame, like that of `to_frame`. `read_panel` takes frames of any other layout.

        Parameters
        ----------
        frame
            A row a cell, with `year`, `age_start` and `age_end` (or labels under `age`), and `deaths` or
            `rate`. It may have `location`, `sex`, `exposure` and `suppressed`.
        suppressed_range
            The range of a suppressed count. By default the frame's own, or else 1-9 if it has any zero count,
            and 0-9 if it has none.
        """
        rows, where = tidy_rows(frame)
        return cls(**to_grid(rows, where), suppressed_range=suppressed_range or range_of_rows(rows))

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

    def cells(self) -> Cells:
        """The arrays of a one-sex panel, and which of their cells enter a likelihood."""
        s = self.sexes.index(self.sex)
        exposed = self.exposure[s] > 0
        observed = exposed & ~np.isnan(self.deaths[s])
        return Cells(self.deaths[s], self.exposure[s], self.rates[s], observed, exposed & self.suppressed[s])

    def by_sex(self) -> list["Panel"]:
        """One panel a sex. `both` is left out where male and female are present."""
        apart = {"female", "male"} <= set(self.sexes)
        return [self.select(sex=sex) for sex in self.sexes if not (apart and sex == "both")]

    def select(
        self,
        *,
        sex: str | None = None,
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
            keep = _within(self.years, years, "year", f"{self.years[0]} to {self.years[-1]}")
            panel = panel._take(3, keep, years=self.years[keep])
        if ages is not None:
            labels = self.ages.labels
            keep = _within(self.ages.starts, ages, "age group starts", f"{labels[0]} to {labels[-1]}")
            panel = panel._take(2, keep, ages=self.ages[keep])
        if locations is not None or drop:
            dropped = set(self._find(drop or ()))
            wanted = range(len(self.locations)) if locations is None else self._find(locations)
            kept = [i for i in wanted if i not in dropped]
            panel = panel._take(1, kept, locations=tuple(self.locations[i] for i in kept))
        if sex is not None and (sex,) != self.sexes:
            panel = panel._one_sex(sex)
        if suppressed == "missing" and panel.suppressed.any():
            panel = replace(panel, suppressed=np.zeros_like(panel.suppressed))
        return panel

    def _take(self, axis: int, index: Any, **labels: Any) -> "Panel":
        return replace(self, **labels, **{name: getattr(self, name).take(index, axis) for name in _ARRAYS})

    def _one_sex(self, sex: str) -> "Panel":
        if sex in self.sexes:
            return self._take(0, [self.sexes.index(sex)], sexes=(sex,))
        if sex != "both" or len(self.sexes) < 2:
            raise DataError(f"The data hold no sex {sex!r}, only {' and '.join(self.sexes)}.")
        if np.isnan(self.deaths).all():
            raise DataError("The sexes cannot be added up into 'both' without their deaths and exposures.")
        # A sum with a suppressed part is outside the suppressed range, so it is missing.
        deaths, exposure = (values.sum(axis=0, keepdims=True) for values in (self.deaths, self.exposure))
        rates, none = np.full(deaths.shape, np.nan), np.zeros(deaths.shape, bool)
        return replace(self, sexes=(sex,), deaths=deaths, exposure=exposure, rates=rates, suppressed=none)

    def _find(self, names: str | Sequence[str]) -> list[int]:
        places = {name: i for i, name in enumerate(self.locations)}
        names = [names] if isinstance(names, str) else list(map(str, names))
        for name in names:
            if name not in places:
                near = nearest(name, self.locations)
                hint = f"Did you mean {near!r}?" if near else f"Its labels are like {self.locations[0]!r}."
                raise DataError(f"The panel has no location {name!r}. {hint}")
        return [places[name] for name in names]

    def to_frame(self) -> pd.DataFrame:
        """A row a cell, missing ones too. `age_end` is exclusive, and NaN for an open group."""
        s, i, a, t = np.indices(self.deaths.shape).reshape(4, -1)
        return pd.DataFrame(
            {
                "location": pd.array(self.locations, dtype="str").take(i),
                "sex": pd.array(self.sexes, dtype="str").take(s),
                "age_start": self.ages.starts[a],
                "age_end": np.where(np.isinf(self.ages.ends), np.nan, self.ages.ends)[a],
                "year": self.years[t],
                "deaths": self.deaths.ravel(),
                "exposure": self.exposure.ravel(),
                "rate": self.rates.ravel(),
                "suppressed": self.suppressed.ravel(),
                **range_columns(self.deaths, self.suppressed, self.suppressed_range),
            }
        )

    def to_xarray(self) -> "xarray.Dataset":
        """The arrays, labelled. `age` is the start of each group."""
        import xarray

        dims = ("sex", "location", "age", "year")
        labels = (list(self.sexes), list(self.locations), self.ages.starts, self.years)
        return xarray.Dataset(
            {name.replace("rates", "rate"): (dims, getattr(self, name).copy()) for name in _ARRAYS},
            coords={**dict(zip(dims, labels, strict=True)), "age_end": ("age", self.ages.ends)},
        )

    def __repr__(self) -> str:
        return describe_text(self)

    def _repr_html_(self) -> str:
        return describe_html(self)


def as_span(span: Any) -> Span:
    """A range as its two ends, from a pair or from one number."""
    ends: Any = (span, span) if np.isscalar(span) else span
    try:
        first, last = (None if end is None else float(end) for end in ends)
    except (TypeError, ValueError):
        raise DataError(f"A range is a pair of numbers (first, last), or one number, not {span!r}.") from None
    return first, last


def _within(values: np.ndarray, span: Any, what: str, held: str) -> np.ndarray:
    first, last = as_span(span)
    low, high = values[0] if first is None else first, values[-1] if last is None else last
    keep = np.flatnonzero((values >= low) & (values <= high))
    if not keep.size:
        raise DataError(f"No {what} from {low:g} to {high:g}: the data run from {held}.")
    return keep
