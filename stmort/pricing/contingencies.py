"""Annuities and insurance on one life or two, along cohorts, draw by draw."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from stmort._core.arguments import as_numbers
from stmort.errors import DataError, ModelError
from stmort.measures.labelled.labels import Key
from stmort.measures.labelled.parts import Part
from stmort.measures.labelled.values import Measure
from stmort.measures.lifetable.observed import OTHER_SEX
from stmort.pricing.basis import Basis, Mortality
from stmort.pricing.payments import Interest, Payments

At: TypeAlias = float | Sequence[float] | np.ndarray

# From the survival of the first life and the second, to the chance that the benefit's condition holds.
STATUSES: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "joint": lambda first, second: first * second,
    "last-survivor": lambda first, second: first + second - first * second,
    "reversionary": lambda first, second: second * (1 - first),
}


def annuity(
    mortality: Mortality,
    age: At,
    *,
    interest: Interest,
    year: int | None = None,
    frequency: int = 1,
    timing: str = "due",
    term: int | None = None,
    deferred: int = 0,
    increase: float = 0.0,
    status: str = "single",
    second_age: At | None = None,
    second_sex: str | None = None,
) -> Measure:
    """The present value of 1 a year, for a life that meets each age's q in the year in which it gets there.

        annuity = sum over payment times t of v(t) (1 + increase)^k S(t) / frequency

    v discounts, k is the year in which t falls, from 0, and S is the chance that the status holds. S is
    linear between whole years.

    Parameters
    ----------
    mortality : Rates, pandas.DataFrame or pandas.Series
        A forecast, or a plain table. A table has `age` and `qx`, and may have `sex` and `year`; or it has a
        column for each year, as from `q_table`. A series is q by age.
    age : float or sequence of float
        Exact ages on 1 January of `year`. Values between whole ages are interpolated.
    interest : float, mapping or pandas.DataFrame
        A yearly rate such as 0.03, or a yield curve: spot rates by term in years, as a mapping or as the
        columns `term` and `rate`.
    year : int, optional
        By default the first year that is forecast. A table of several years needs it.
    frequency : int
        Payments in a year: 12 is monthly.
    timing : str
        `due` (in advance), `immediate` (in arrears) or `continuous`.
    term : int, optional
        The most years for which it is paid. By default, for life.
    deferred : int
        The years before payments start.
    increase : float
        The yearly rise, such as 0.02. It runs from now, through any deferment.
    status : str
        `single`; or on two lives, `joint` (while both live), `last-survivor` (while either does) or
        `reversionary` (to the second, after the first has died). Given the rates, lives are independent.
    second_age : float or sequence of float, optional
        The second life's age: one, or one for each `age`.
    second_sex : str, optional
        By default, the other sex.

    Returns
    -------
    Measure
        With the column `annuity`, for each sex, group, location and age. It can be selected and compared.

    Examples
    --------
    >>> import stmort
    >>> men = stmort.read_panel("denmark").select(sex="male", ages=(60, 98))
    >>> forecast = stmort.LeeCarter().fit(men).forecast(to=2058)
    >>> monthly = stmort.pricing.annuity(forecast, [65, 70], interest=0.02, frequency=12).to_frame()
    """
    payments, end = Payments.of(interest, frequency, timing, increase), _end(term, deferred)
    lives = _Lives.of(Basis.of(mortality, year), age, end, status, second_age, second_sex)
    return lives.measure("annuity", payments.pension(lives.n_years).weights(deferred, end))


def insurance(
    mortality: Mortality,
    age: At,
    *,
    interest: Interest,
    year: int | None = None,
    frequency: int = 1,
    timing: str = "immediate",
    term: int | None = None,
    deferred: int = 0,
    endowment: bool = False,
    status: str = "single",
    second_age: At | None = None,
    second_sex: str | None = None,
) -> Measure:
    """The present value of 1, paid at the end of the year of death unless told otherwise.

        insurance = sum over k of v(k + 1) (S(k) - S(k + 1))

    Parameters
    ----------
    mortality, age, interest, year, second_age, second_sex
        As in `annuity`.
    frequency : int
        The periods in a year: with 12, it is paid at the end of the month of death.
    timing : str
        `immediate` (at the end of the period) or `continuous` (at the moment of death).
    term : int, optional
        The years of cover. By default, for life.
    deferred : int
        The years before cover starts.
    endowment : bool
        Also pay 1 on survival to the end of the term.
    status : str
        `single`; or on two lives, `joint` (at the first death) or `last-survivor` (at the second).

    Returns
    -------
    Measure
        With the column `insurance`, for each sex, group, location and age.
    """
    if timing == "due":
        raise ModelError("Insurance is paid after a death, so its timing is immediate or continuous.")
    if status == "reversionary":
        raise ModelError("Insurance on two lives is joint or last-survivor. Only an annuity is reversionary.")
    if endowment and term is None:
        raise ModelError("An endowment needs a term.")
    payments, end = Payments.of(interest, frequency, timing), _end(term, deferred)
    lives = _Lives.of(Basis.of(mortality, year), age, end, status, second_age, second_sex)
    weights = payments.cover(lives.n_years).weights(deferred, end)
    if endowment and end <= lives.n_years:
        weights[int(end)] += payments.discount(np.array(end))
    return lives.measure("insurance", weights)


def _end(term: int | None, deferred: int) -> float:
    """The years from now until a benefit ends."""
    for name, years, least in (("deferment", deferred, 0), ("term", 1 if term is None else term, 1)):
        if not isinstance(years, int | np.integer) or years < least:
            raise ModelError(f"The {name} is a whole number of years, at least {least}, not {years!r}.")
    return np.inf if term is None else deferred + term


def _refuse(wrong: np.ndarray, fault: Callable[[int], str]) -> None:
    if wrong.any():
        raise DataError(fault(int(wrong.argmax())))


@dataclass(frozen=True, eq=False)
class _Lives:
    """The ages to value. On two lives, `partners` maps each population to that of the second life."""

    basis: Basis
    ages: np.ndarray
    status: str
    second_ages: np.ndarray
    partners: dict[Key, Key]

    @classmethod
    def of(
        cls, basis: Basis, age: At, end: float, status: str, second_age: At | None, second_sex: str | None
    ) -> "_Lives":
        if status != "single" and status not in STATUSES:
            raise ModelError(f"The status is single, {', '.join(STATUSES)}, not {status!r}.")
        if (status == "single") != (second_age is None) or (status == "single" and second_sex):
            raise ModelError(f"Two lives need both second_age and a status: {', '.join(STATUSES)}.")
        ages = as_numbers(age, "The age")
        others = ages if second_age is None else as_numbers(second_age, "The second age")
        if len(others) not in (1, len(ages)):
            raise ModelError(f"Give one second age, or one for each of the {len(ages)} ages.")
        others = np.broadcast_to(others, ages.shape)
        for who, own in (("The life", ages), ("The second life", others)):
            _refuse(np.isnan(own), lambda i: "An age is missing.")
            basis.require_cover(own, np.floor(own) + end, who, _refuse)
        partners = {}
        for key in basis.labels.populations() if status != "single" else ():
            sex = basis.labels.named(key)["sex"]
            wanted = second_sex or OTHER_SEX.get(sex, sex)
            if (found := basis.sex_for(wanted)) is None:
                raise DataError(
                    f"The second life is {wanted}, and the rates are only for {' and '.join(basis.sexes)}. "
                    "Give rates for both sexes, or name the second_sex."
                )
            partners[key] = basis.labels.relabel(key, "sex", found)
        return cls(basis, ages, status, others, partners)

    @property
    def n_years(self) -> int:
        return self.basis.n_years(int(min(self.ages.min(), self.second_ages.min())))

    def measure(self, name: str, weights: np.ndarray) -> Measure:
        basis, parts = self.basis, {}
        columns = {"age": self.ages} | ({"second_age": self.second_ages} if self.partners else {})
        labels = replace(basis.labels, rows=columns, years=basis.labels.years[:1])
        for key in labels.populations():
            read = partial(self._values, key, weights)
            if basis.n_draws:
                parts[key] = Part(labels.shape, basis.n_draws, read)
            else:
                parts[key] = Part.of_values(read(slice(0, 1), np.arange(len(labels.locations)))[0])
        return Measure(name, labels, parts, basis.afterwards)

    def _values(self, key: Key, weights: np.ndarray, rows: slice, places: np.ndarray) -> np.ndarray:
        values = []
        for place in places:
            alive = self._survival(key, place, rows, self.ages)
            if self.partners:
                second = self._survival(self.partners[key], place, rows, self.second_ages)
                alive = STATUSES[self.status](alive, second)
            values.append((weights @ alive).T)
        return np.stack(values, axis=1)[..., None]

    def _survival(self, key: Key, place: int, rows: slice, ages: np.ndarray) -> np.ndarray:
        either_side = np.r_[np.floor(ages), np.ceil(ages)].astype(int)
        younger, older = np.split(self.basis.survival(key, place, rows, either_side, self.n_years), 2)
        return younger + (ages % 1)[:, None, None] * (older - younger)
