"""Closing a table: which of the oldest rates a law supplies, and what happens when it cannot be fitted."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from stmort.ages import Ages, age_label
from stmort.errors import DataError, ModelError
from stmort.measures.checks.answers import OLD_AGE, is_too_long
from stmort.measures.lifetable import old_age
from stmort.measures.lifetable.columns import Columns, open_ended
from stmort.measures.lifetable.old_age import LAWS, SLOPES, USUAL_SLOPE, Lines, OldAgeLaw
from stmort.measures.lifetable.open_group import OPEN_AGES, SPAN, WIDEST, rate_before, rule_for
from stmort.measures.lifetable.years_lived import years_lived
from stmort_kernels.backend import namespace

Choice: TypeAlias = str | Callable[[np.ndarray], np.ndarray] | None

CLOSURES = (*LAWS, "constant", "learnt")
STATIONARY = "stationary"  # the default closure, but an open group's rate is taken for a life table's own
EXTINCT = "none is needed"  # nobody outlives the given ages, so what follows them is never reached
LAST_AGE = 110.0
YOUNGEST = 60.0  # data that stop earlier say too little about old age
OLD_ENOUGH = 105.0  # beyond it so few are alive that the last rate can stand for the rest
FITTED_SPAN = 15.0  # years of age, before the data stop, to which a law is fitted
SMOOTHED_AGES, FEW_DEATHS = (80, 95), 100  # the Human Mortality Database's rule for single ages
HANDFUL = 5  # with fewer deaths than this, a rate can be absurd by chance


class Tails(NamedTuple):
    """The `tables` whose rates come from `lines`, each from its `first` age group onwards."""

    tables: np.ndarray
    first: np.ndarray
    lines: Lines


class Closure:
    """How tables on the `given` ages are closed. Their `ages` then end in an open group.

    The default is Kannisto's law for counts in single ages to 95 or more. Other data that stop at a closed
    group take Gompertz's, which extrapolates better from younger ages. An open group keeps its own rate,
    so the closure is `constant`, and its life expectancy is 1 / m unless there is a learnt `rule` for it.
    """

    def __init__(self, given: Ages, choice: Choice = None, *, counts: bool = False) -> None:
        self.extinct = choice == EXTINCT
        choice = "constant" if self.extinct else choice
        gaps = np.flatnonzero(given.starts[1:] > given.ends[:-1] + 1e-9)
        if gaps.size:
            hole = age_label(given.ends[gaps[0]], given.starts[gaps[0] + 1])
            raise DataError(f"A life table needs every age, and these data have a hole at age {hole}.")
        self.given, self.counts, self.is_open = given, counts, bool(np.isinf(given.ends[-1]))
        self.stop = given.starts[-1] if self.is_open else given.ends[-1]
        closed = np.isfinite(given.ends)
        old = closed & (given.ends > SMOOTHED_AGES[0])
        single = counts and self.stop >= SMOOTHED_AGES[1] and old.sum() > 1 and (given.widths[old] == 1).all()
        learnt = rule_for(given)
        if choice == "learnt" and learnt is None:
            raise DataError(
                f"The learnt closure needs a group open from an age in {OPEN_AGES[0]}-{OPEN_AGES[1]}, "
                f"after at least {SPAN} years of age in groups no wider than {WIDEST}. "
                f"These ages end in {', '.join(given.labels[-2:])}."
            )
        self.rule = learnt if choice in (None, "learnt") else None
        self.assumes_stationary = choice == STATIONARY and learnt is not None
        if choice in (None, "learnt", STATIONARY):
            short = not self.is_open and self.stop < OLD_ENOUGH
            choice = "kannisto" if single else "gompertz" if short else "constant"
        self.constant, self.law = choice == "constant", _law(choice)
        self.smooths = bool(single) and not self.constant
        if not (closed.any() or self.constant):
            raise DataError(f"A law cannot be fitted to the one age group {given.labels[0]}.")
        if self.stop < YOUNGEST and not (self.is_open and self.constant):
            raise DataError(
                f"The ages stop at {self.stop:g}, too young to close a life table: it needs ages up to "
                f"{YOUNGEST:g} at least, or an open last group."
            )

        # The law's rates continue in single ages, or in fives after wider groups.
        step = 1.0 if closed.any() and given.widths[closed][-1] <= 1 else 5.0
        starts = np.r_[given.starts[closed], np.arange(self.stop, LAST_AGE, step), max(self.stop, LAST_AGE)]
        self.extended = open_ended(starts)
        self.covariate = self._covariate(np.r_[self.extended.midpoints[:-1], starts[-1] + 0.5])
        self.shown = open_ended(starts[: closed.sum() + 1])
        self.ages = self.shown if self.constant else self.extended

        last_two = np.arange(len(given)) >= closed.sum() - 2
        recent = closed & (last_two | (given.ends > self.stop - FITTED_SPAN))
        self.window = np.flatnonzero(old | (given.starts >= LAST_AGE) if self.smooths else recent)

    def __str__(self) -> str:
        if self.extinct:
            return f"Life tables end at age {self.given.labels[-1]}, where the probability of dying is 1."
        if self.rule:
            return (
                f"Life tables are closed with the learnt rule: life expectancy at {self.stop:g} comes from "
                "the open group's rate m and the rate before it. The closure `constant` gives 1 / m instead."
            )
        if self.assumes_stationary:
            return (
                f"Life tables are closed with a constant hazard from age {self.stop:g}, which is right for a "
                "life table's own rates. If these are a population's rates, the closure `learnt` is nearer."
            )
        if self.constant:
            rate = "" if self.is_open else f", at the rate of age {self.given.labels[-1]}"
            return f"Life tables are closed with a constant hazard from age {self.stop:g}{rate}."
        verb = "fitted" if self.law.free_slope else "scaled"
        law = f"{self.law.name}, {verb} to ages {self.given.starts[self.window[0]]:g} and over"
        if self.smooths:
            return (
                f"Life tables are closed with {law}. It replaces the rates from the first age in "
                f"{SMOOTHED_AGES[0]}-{SMOOTHED_AGES[1]} with at most {FEW_DEATHS} deaths."
            )
        if self.is_open:
            return f"Life tables are closed with {law}, in place of the rate of {self.given.labels[-1]}."
        return f"The data stop before age {self.stop:g}, so life tables are closed with {law}."

    def close(self, rates: np.ndarray) -> tuple[np.ndarray, Tails]:
        """Complete rates (given age, table), which have no counts behind them, to (age, table)."""
        tails = self.fit(rates)
        return self.apply(rates, tails), tails

    def stationary(self, rates: np.ndarray) -> np.ndarray:
        """Closed rates (age, ...), with the life table's own rate in the open group: 1 / e."""
        if self.rule is None:
            return rates
        own = rates[-1] / self.rule.factor(rates[-1], rate_before(rates, self.ages))
        return namespace(rates).concatenate([rates[:-1], own[None]])

    def fit(
        self,
        rates: np.ndarray,
        counts: tuple[np.ndarray, np.ndarray] | None = None,
        fewest_deaths: np.ndarray | None = None,
    ) -> Tails:
        """Fit the law to the tables that need it. A NaN rate, and every rate after it, is left to the law.

        `counts` are deaths and exposures, both zero where unknown. `fewest_deaths` are the lesser of the two
        sexes' deaths, which set the age from which single ages are smoothed.
        """
        first = self._first_replaced(rates, self.lacks_last_rate(rates, counts), fewest_deaths)
        tables = np.flatnonzero(first < len(self.ages))
        window, x = self.window, self.covariate[self.window]
        level, slope = np.full((2, len(tables)), np.nan)
        if not len(tables):
            return Tails(tables, tables, Lines(level, slope, slope, tables > 0))
        if self.law.free_slope and counts is None:
            level, slope = old_age.regress(self.law, rates[window].take(tables, axis=1), x)
        elif self.law.free_slope and counts is not None:
            deaths, exposure = (c[window].take(tables, axis=1) for c in counts)
            level, slope = old_age.maximise(self.law, deaths, exposure, x)

        fitted = (slope >= SLOPES[0]) & (slope <= SLOPES[1])
        if not fitted.all():
            deaths, exposure = counts or (np.nan_to_num(rates), np.isfinite(rates) * 1.0)
            level[~fitted] = self._usual_levels(deaths, exposure, tables[~fitted], pool=counts is not None)
            slope[~fitted] = USUAL_SLOPE
        return Tails(tables, first[tables], Lines(level, slope, self.law.bend * fitted, fitted))

    def fell_back(self, tails: Tails) -> np.ndarray:
        """The tables to which the law could not be fitted."""
        return tails.tables[~tails.lines.fitted & self.law.free_slope]

    def refit(self, tails: Tails, deaths: np.ndarray, exposure: np.ndarray, drawn: np.ndarray) -> Tails:
        """Tails for `drawn` deaths (age, draw, table), to first order. Tables are numbered draw by draw."""
        lines, window, (_, n_draws, n_tables) = tails.lines, self.window, drawn.shape
        deaths, exposure = deaths[:, tails.tables], exposure[:, tails.tables]
        oldest = (np.arange(len(deaths)) >= min(window, default=0))[:, None]
        used = oldest | ((oldest * deaths).sum(axis=0) == 0)
        total, moves = (used * deaths).sum(axis=0), np.zeros((2, *deaths.shape))
        np.divide(used, total, out=moves[0], where=~lines.fitted & (total > 0))
        moves[:, window] += lines.fitted * old_age.influence(lines, exposure[window], self.covariate[window])
        level, slope = np.einsum("iat,adt->idt", moves, drawn[..., tails.tables] - deaths[:, None])
        level, slope = lines.level + level, np.clip(lines.slope + slope, *SLOPES)
        return Tails(
            (n_tables * np.arange(n_draws)[:, None] + tails.tables).ravel(),
            np.tile(tails.first, n_draws),
            Lines(level.ravel(), slope.ravel(), np.tile(lines.bend, n_draws), np.tile(lines.fitted, n_draws)),
        )

    def apply(self, rates: np.ndarray, tails: Tails) -> np.ndarray:
        """The rates (age, table) of closed tables: `rates` itself, if they need nothing."""
        if not self.constant:
            return self._splice(rates, tails)
        if self.is_open and not len(tails.tables):
            return rates
        closed = rates[np.minimum(np.arange(len(self.ages)), len(rates) - 1)]
        if len(tails.tables):
            spliced, last = self._splice(rates[:, tails.tables], tails), len(self.ages) - 1
            closed[:last, tails.tables] = spliced[:last]
            expectancy = _expectancy(spliced[last:], self.extended[last:])
            if self.rule:  # the law's life expectancy must come out of the rule unchanged
                closed[last, tails.tables] = self.rule.rate_for(expectancy, rate_before(spliced, self.ages))
            else:
                closed[last, tails.tables] = 1 / expectancy
        return closed

    def _splice(self, rates: np.ndarray, tails: Tails) -> np.ndarray:
        first = tails.first.min(initial=len(rates))
        spliced = np.empty((len(self.extended), rates.shape[1]))
        spliced[: len(rates)] = rates
        kept = np.arange(first, tails.first.max(initial=first))
        spliced[first:] = tails.lines.rates(self.covariate[first:])
        spliced[kept] = np.where(kept[:, None] < tails.first, rates[kept], spliced[kept])
        return spliced

    def lacks_last_rate(self, rates: np.ndarray, counts: tuple[np.ndarray, np.ndarray] | None) -> np.ndarray:
        """Whether each table's last group has no deaths, or so few that its rate gives an absurd lifetime."""
        lacking = ~(rates[-1] > 0)
        if counts is not None and self.stop >= OLD_AGE:
            with np.errstate(divide="ignore"):
                lacking |= (counts[0][-1] < HANDFUL) & is_too_long(1 / rates[-1], self.stop)
        return lacking

    def _first_replaced(
        self, rates: np.ndarray, lacks_last: np.ndarray, fewest_deaths: np.ndarray | None
    ) -> np.ndarray:
        last = len(self.shown) - 1
        first = np.where(lacks_last, last, last + 1) if self.constant else np.full(rates.shape[1], last)
        replaced = np.isnan(rates)
        if self.smooths and fewest_deaths is not None:
            age = self.given.starts[:, None]
            replaced |= (age >= SMOOTHED_AGES[0]) & (fewest_deaths <= FEW_DEATHS) | (age >= SMOOTHED_AGES[1])
        if replaced.any():
            first = np.minimum(first, np.where(replaced.any(axis=0), replaced.argmax(axis=0), first))
        return first

    def _usual_levels(
        self, deaths: np.ndarray, exposure: np.ndarray, tables: np.ndarray, *, pool: bool
    ) -> np.ndarray:
        """From each table's oldest groups; if they hold no death, from all its ages; then from all tables."""
        x, oldest = self._covariate(self.given.midpoints), slice(min(self.window, default=0), None)
        level = old_age.usual_level(deaths[oldest, tables], exposure[oldest, tables], x[oldest])
        wider = old_age.usual_level(deaths[:, tables], exposure[:, tables], x)
        level = np.where(np.isfinite(level), level, wider)
        if pool:
            level[~np.isfinite(level)] = old_age.usual_level(deaths.sum(axis=1), exposure.sum(axis=1), x)
        if not np.isfinite(level).all():
            raise DataError("A life table cannot be made from data with no deaths at any age.")
        return level

    def _covariate(self, age: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            values = self.law.covariate(age)
        if values.shape != age.shape or not np.isfinite(values).all():
            raise ModelError("The closing function must give a positive death rate for each age in an array.")
        return values


def _law(choice: Choice) -> OldAgeLaw:
    if callable(choice):
        return OldAgeLaw("the given hazard", lambda age: np.log(choice(age)) / USUAL_SLOPE, free_slope=False)
    if choice not in CLOSURES:
        raise ModelError(f"The closure is {', '.join(CLOSURES)} or a function of age, not {choice!r}.")
    return LAWS.get(choice, LAWS["gompertz"])  # which a constant hazard falls back on


def _expectancy(rates: np.ndarray, ages: Ages) -> np.ndarray:
    return Columns(ages, rates, years_lived(rates, ages, "both", "andreev-kingkade", "slope")).ex[0]
