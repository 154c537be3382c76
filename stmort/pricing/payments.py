"""What is paid in each year from now, and what that is worth today.

Deaths are spread evenly within a year, so survival S is linear between whole years. A benefit is then a list
of weights w, and its value is the sum of w(t) S(t) over whole years t. For a life that dies after K whole
years, it is the sum of w(0) to w(K).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from stmort._core.arguments import check_number
from stmort.errors import ModelError
from stmort.measures.lifetable.columns import TIMINGS, continuous_payments
from stmort.pricing.rows import Rows

Interest: TypeAlias = float | Mapping[float, float] | pd.Series | pd.DataFrame

LIKELY_PERCENT = 0.3  # a yearly rate this large was most likely meant as a percentage
MOST_PAYMENTS = 366  # in a year


class Yearly(NamedTuple):
    """For each year, the weights on survival to its start and to its end."""

    start: np.ndarray
    end: np.ndarray

    def weights(self, first: np.ndarray | float = 0, last: np.ndarray | float = np.inf) -> np.ndarray:
        """Weights (..., t) for benefits that run from `first` years ahead until `last`."""
        years = np.arange(len(self.start))
        running = (years >= np.asarray(first)[..., None]) & (years < np.asarray(last)[..., None])
        weights = np.zeros((*running.shape[:-1], len(years) + 1))
        weights[..., :-1] = running * self.start
        weights[..., 1:] += running * self.end
        return weights


@dataclass(frozen=True, eq=False)
class Payments:
    """A yield curve of spot `rates` at `terms`, and how payments fall within a year."""

    terms: np.ndarray
    rates: np.ndarray
    frequency: int = 1
    timing: str = "due"
    increase: float = 0.0

    @classmethod
    def of(cls, interest: Interest, frequency: int, timing: str, increase: float = 0.0) -> "Payments":
        if not isinstance(timing, str) or timing not in TIMINGS:
            raise ModelError(f"The timing is {', '.join(TIMINGS)}, not {timing!r}.")
        if not isinstance(frequency, int | np.integer) or not 1 <= frequency <= MOST_PAYMENTS:
            raise ModelError(f"The frequency is the payments in a year, such as 1 or 12, not {frequency!r}.")
        return cls(*_curve(interest), frequency, timing, _fraction(increase, "The increase"))

    def discount(self, times: np.ndarray) -> np.ndarray:
        """Forward rates are constant between terms. Beyond the last term, its spot rate holds."""
        forces = np.log1p(self.rates)
        within = np.interp(times, np.r_[0, self.terms], np.r_[0, self.terms * forces])
        return np.exp(-np.where(times > self.terms[-1], times * forces[-1], within))

    def pension(self, n_years: int) -> Yearly:
        """1 a year while a life survives, rising once a year."""
        parts, values = self._within_years(n_years, self.timing)
        values *= (1 + self.increase) ** np.arange(n_years)[:, None]
        return Yearly(values @ (1 - parts), values @ parts)

    def cover(self, n_years: int) -> Yearly:
        """1 at the end of the period in which a life dies, or at once if the timing is continuous."""
        _, values = self._within_years(n_years, "immediate" if self.timing == "due" else self.timing)
        return Yearly(values.sum(axis=1), -values.sum(axis=1))

    def _within_years(self, n_years: int, timing: str) -> tuple[np.ndarray, np.ndarray]:
        """The parts of a year at which 1 is paid out, and each payment's value today (year, payment)."""
        if timing == "continuous":
            parts, sizes = continuous_payments(1)
        else:
            parts = (np.arange(self.frequency) + (timing == "immediate")) / self.frequency
            sizes = np.full(self.frequency, 1 / self.frequency)
        return parts, sizes * self.discount(np.arange(n_years)[:, None] + parts)

    def __str__(self) -> str:
        usual = {1: "yearly", 4: "quarterly", 12: "monthly"}
        how_often = usual.get(self.frequency, f"{self.frequency} times a year")
        when = {"due": f"{how_often} in advance", "immediate": f"{how_often} in arrears"}
        rising = f", and rise by {100 * self.increase:g}% a year" if self.increase else ""
        interest = f"Interest is {100 * self.rates[0]:g}% a year."
        if len(self.terms) > 1:
            interest = (
                f"Interest follows a yield curve from {100 * self.rates[0]:g}% to {100 * self.rates[-1]:g}%, "
                f"whose last spot rate holds beyond {self.terms[-1]:g} years."
            )
        return f"Pensions are paid {when.get(self.timing, 'continuously')}{rising}. {interest}"


def _fraction(rate: float, what: str) -> float:
    check_number(rate, what)
    if not abs(rate) < LIKELY_PERCENT:
        meant = f" Did you mean {rate / 100:g}?" if abs(rate) < 100 * LIKELY_PERCENT else ""
        raise ModelError(
            f"{what} is a fraction a year, smaller than {LIKELY_PERCENT:g}, not {rate:g}.{meant}"
        )
    return float(rate)


def _curve(interest: Interest) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(interest, Mapping | pd.Series):
        interest = pd.DataFrame(list(interest.items()), columns=["term", "rate"])
    if not isinstance(interest, pd.DataFrame):
        return np.ones(1), np.array([_fraction(interest, "Interest")])
    rows = Rows(interest, "the yield curve")
    rows.require("term", "rate")
    terms = rows.numbers("term")
    rows.refuse(pd.Index(terms).duplicated(), lambda i: f"the term {terms[i]:g} comes twice.")
    rows.refuse(terms == 0, lambda i: "a term must be above 0.")
    rows.refuse(terms > 200, lambda i: f"a term is in years from the valuation, and cannot be {terms[i]:g}.")
    rates = [
        _fraction(rate, f"The spot rate for {term:g} years")
        for term, rate in zip(terms, rows.frame["rate"], strict=True)
    ]
    return np.sort(terms), np.array(rates)[np.argsort(terms)]
