"""The one life table: the arithmetic from death rates to every other column. Age is the first axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from stmort._core.arguments import as_numbers, check_number
from stmort._core.arithmetic import divided
from stmort.ages import Ages
from stmort.errors import DataError, ModelError
from stmort_kernels.backend import Array, from_rows

TIMINGS = ("due", "immediate", "continuous")


def open_ended(starts: np.ndarray) -> Ages:
    """Groups that each end where the next starts. The last is open."""
    return Ages(starts, np.r_[starts[1:], np.inf])


def age_index(ages: Ages, age: float | Sequence[float] | np.ndarray) -> np.ndarray:
    """The groups that start at these ages."""
    wanted = as_numbers(age, "The age")
    matches = np.abs(wanted[:, None] - ages.starts) < 1e-9
    if not matches.any(axis=1).all():
        absent = wanted[~matches.any(axis=1)][0]
        nearest = np.sort(ages.starts[np.argsort(np.abs(ages.starts - absent))[:2]])
        listed = " and ".join(f"{start:g}" for start in nearest)
        raise DataError(f"No age group starts at {absent:g}. The nearest start at {listed}.")
    return matches.argmax(axis=1)


@dataclass(frozen=True, eq=False, repr=False)
class Columns:
    """Life tables whose last group is open. Every column is an array (age, ...), and `lx` starts at 1.

    What is measured from an age is built from the oldest group downwards, given survival to that age. So it
    needs no division by `lx`, and is defined even where nobody is left alive.

    In the open group, `ax` is the life expectancy and the hazard is 1 / `ax`. `mx` there is only shown.
    """

    ages: Ages
    mx: np.ndarray
    ax: np.ndarray

    @cached_property
    def _widths(self) -> np.ndarray:
        """With zero for the open group, which nobody outlives."""
        return np.append(self.ages.widths[:-1], 0.0).reshape(-1, *[1] * (self.mx.ndim - 1))

    @cached_property
    def _years(self) -> np.ndarray:
        """The years lived in each group by a person who enters it: Lx / lx."""
        return np.concatenate([_years_in(self._widths[:-1], self.mx[:-1], self.ax[:-1]), self.ax[-1:]])

    @cached_property
    def qx(self) -> np.ndarray:
        dying = self._years * self.mx
        dying[dying > 1] = 1  # by rounding, where ax is 1 / mx
        dying[-1] = 1
        return dying

    @cached_property
    def px(self) -> np.ndarray:
        return 1 - self.qx

    @cached_property
    def lx(self) -> np.ndarray:
        return np.concatenate([np.ones_like(self.px[:1]), np.cumprod(self.px[:-1], axis=0)])

    @property
    def dx(self) -> np.ndarray:
        return self.lx * self.qx

    @property
    def Lx(self) -> np.ndarray:
        return self.lx * self._years

    @property
    def Tx(self) -> np.ndarray:
        return self.lx * self.ex

    @cached_property
    def ex(self) -> np.ndarray:
        """e[x] = years + (1 - years * m) e[x + 1], an age at a time, so that the work stays in the cache."""
        widths = self.ages.widths

        def a_group_earlier(later: Array, i: int) -> Array:
            ex = 1 - self.mx[i] * later
            ex *= _years_in(widths[i], self.mx[i], self.ax[i])
            ex += later
            return ex

        downwards = accumulate(reversed(range(len(widths) - 1)), a_group_earlier, initial=self.ax[-1])
        return from_rows(downwards, self.mx)[::-1]

    def survival(self, start: float, end: float) -> np.ndarray:
        """The probability that a person aged `start` reaches `end`."""
        for age in (start, end):
            check_number(age, "Each age of a survival")
        first, last = age_index(self.ages, [start, end])
        if last < first:
            raise ModelError(f"Survival runs from a younger age to an older, not from {start:g} to {end:g}.")
        return self.px[first:last].prod(axis=0)

    def disparity(self) -> np.ndarray:
        """e-dagger at every age: the mean life expectancy lost at death, interpolated within groups."""
        lost = self.ex.copy()
        lost[:-1] += self.ax[:-1] / self._widths[:-1] * np.diff(self.ex, axis=0)
        return _accumulate(self.qx * lost, self.px)

    def annuity(self, interest: float, timing: str = "due") -> np.ndarray:
        """The present value at every age of 1 a year for life, paid in advance, in arrears or continuously.

        Within a wide group, survival follows the quadratic that has the group's `qx` and `ax`.
        """
        if not isinstance(timing, str) or timing not in TIMINGS:
            raise ModelError(f"An annuity is {', '.join(TIMINGS)}, not {timing!r}.")
        check_number(interest, "The rate of interest")
        if not -1 < interest < 1:
            raise ModelError(f"Interest is a fraction a year, such as 0.02 for 2%, not {interest:g}.")
        force = np.log1p(interest)
        decay = 1 / self.ax[-1] + force
        if (decay <= 0).any():
            raise ModelError(
                f"At interest {interest:g}, payments in the open age group have no finite value."
            )
        paid = np.empty_like(self.mx)
        paid[-1] = 1 / decay if timing == "continuous" else -1 / np.expm1(-decay)
        for i, (start, width) in enumerate(zip(self.ages.starts[:-1], self.ages.widths, strict=False)):
            times, amounts = _payments(start, width, timing)
            values, part = amounts * np.exp(-force * times), times / width
            early = 6 * (0.5 - self.ax[i] / width) * (values @ (part * (1 - part)))
            paid[i] = values.sum() - self.qx[i] * (values @ part + early)
        value = _accumulate(paid, self.px * np.exp(-force * self._widths))
        if timing == "immediate":  # no payment is made on the first day, where that is a birthday
            value -= (self.ages.starts % 1 == 0).reshape(self._widths.shape)
        return value

    def abridge(self, starts: Sequence[float] | np.ndarray) -> "Columns":
        """The same tables in wider groups, the last of them open. `lx` and `ex` keep their values."""
        cuts = age_index(self.ages, starts)
        if (np.diff(cuts) <= 0).any():
            raise ModelError("The ages at which to cut a table must rise.")
        ages = open_ended(self.ages.starts[cuts])
        mx, ax = self.mx[cuts], self.ax[cuts]
        for row in np.flatnonzero(np.diff(np.r_[cuts, len(self.ages)]) > 1):
            inside = slice(cuts[row], cuts[row + 1] if row + 1 < len(cuts) else None)
            offsets = (self.ages.starts[inside] - ages.starts[row]).reshape(-1, *self._widths.shape[1:])
            deaths = _accumulate(self.qx[inside], self.px[inside])[0]
            lived = _accumulate(self.qx[inside] * (offsets + self.ax[inside]), self.px[inside])[0]
            mx[row] = deaths / _accumulate(self._years[inside], self.px[inside])[0]
            ax[row] = divided(lived, deaths, ages.widths[row] / 2)
        return Columns(ages, mx, ax)


def _years_in(width: float | np.ndarray, mx: np.ndarray, ax: np.ndarray) -> np.ndarray:
    """n / (1 + (n - a) m), for closed groups."""
    divisor = width - ax
    divisor *= mx
    divisor += 1
    return width / divisor


def _accumulate(amounts: np.ndarray, carried: np.ndarray) -> np.ndarray:
    """total[x] = amounts[x] + carried[x] * total[x + 1], from the oldest age down."""
    total = np.empty_like(amounts)
    total[-1] = amounts[-1]
    for i in reversed(range(len(total) - 1)):
        row = np.multiply(carried[i], total[i + 1], out=total[i, ...])
        row += amounts[i]
    return total


def _payments(start: float, width: float, timing: str) -> tuple[np.ndarray, np.ndarray]:
    """When, from the start of a group, payments fall in it, and their sizes. Yearly ones are on birthdays."""
    if timing == "continuous":
        return continuous_payments(width)
    times = np.arange(np.ceil(start), start + width) - start
    return times, np.ones(len(times))


def continuous_payments(years: float) -> tuple[np.ndarray, np.ndarray]:
    """The times and sizes of four payments that stand for 1 a year, paid continuously: Gauss's rule."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    return years * (nodes + 1) / 2, years * weights / 2
