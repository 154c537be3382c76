"""`value`: a scheme's liability, its distribution by source of risk, and its one-year value at risk."""

import logging
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from stmort._core.arithmetic import divided
from stmort._core.labels import NO_YEAR, counted
from stmort._core.messages import gathered
from stmort._core.progress import progress
from stmort._core.splits import ALL
from stmort.engine.draws import interval
from stmort.engine.streams import generator, stream
from stmort.measures.death_rates import Rates
from stmort.measures.labelled.parts import DRAWS_AT_ONCE, runs
from stmort.measures.quantiles import warn_of_draws
from stmort.models.fit_parts import APART
from stmort.models.forecast import Modelled
from stmort.pricing.basis import Basis, Mortality, as_forecast, last_fitted
from stmort.pricing.book import Book
from stmort.pricing.chance import Lifetimes
from stmort.pricing.experience import Scheme, SchemeRates
from stmort.pricing.members import AMOUNTS, Members
from stmort.pricing.one_year import next_deaths, revision
from stmort.pricing.payments import Interest, Payments

log = logging.getLogger("stmort")

TAIL = 0.005  # one year in 200
FEWEST_DRAWS, ENOUGH_DRAWS = 200, 2000  # with one of them in that tail, and with ten
ROUGH = 0.1  # the relative error from the draws at which a value at risk gets a warning
TABLE_DRAWS = 10_000  # of the members' lifetimes, where the rates have no draws of their own


class Risk(NamedTuple):
    """Draws of the loss from one source, over the whole run-off and in one year."""

    run_off: np.ndarray
    sd: float
    one_year: np.ndarray | None
    error: float = 0.0
    """The standard error of the one-year loss's variance, from the regression behind it."""


@dataclass(frozen=True, eq=False, repr=False)
class Valuation:
    """What `value` returns.

    Parameters
    ----------
    best_estimate : float
        The mean present value of all the benefits.
    members : pandas.DataFrame
        The members as they were given, with each one's best estimate as `value`.
    cash_flows : pandas.DataFrame
        The expected payments in each `year`, undiscounted: `pension`, `sum_assured` and `spouse_pension`.
    notes : tuple of str
        The date, the basis and what was assumed.
    warnings : tuple of str
        Whatever may make the figures wrong.
    """

    best_estimate: float
    members: pd.DataFrame
    cash_flows: pd.DataFrame
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _risks: dict[str, Risk] = field(kw_only=True)
    _marks: dict[str, str] = field(kw_only=True)

    @property
    def value_at_risk(self) -> float:
        """The loss within a year that has one chance in 200 of being passed, valued today."""
        return _value_at_risk(self._risks[ALL])[0]

    def to_frame(self, level: float = 95) -> pd.DataFrame:
        """The liability's distribution under each source of risk alone, and under `all`: `liability.csv`.

        The `risk` is the `trend` of the rates, the `level` of a scheme's own mortality, or the chance of
        individual `lives`.

        Parameters
        ----------
        level : float
            The central interval's level, in percent.

        Returns
        -------
        pandas.DataFrame
            `risk`, `best_estimate`, `sd`, `lower`, `upper` and `q995` describe the present value of all that
            will be paid. `value_at_risk` is the 99.5% quantile of one year's loss, and `simulation_error` is
            its standard error from the number of draws.
        """
        warn_of_draws(len(self._risks[ALL].run_off), level)
        rows = []
        for name, risk in self._risks.items():
            ends = self.best_estimate + np.r_[interval(risk.run_off, level)[1:], _far_end(risk.run_off)]
            rows.append((name, self.best_estimate, risk.sd, *ends, *_value_at_risk(risk)))
        names = ["risk", "best_estimate", "sd", "lower", "upper", "q995", "value_at_risk", "simulation_error"]
        return pd.DataFrame(rows, columns=names).assign(**self._marks)

    def draws(self) -> pd.DataFrame:
        """The liability in each draw.

        Returns
        -------
        pandas.DataFrame
            A row a draw, and a column for each source of risk alone and for `all`.
        """
        return pd.DataFrame({name: self.best_estimate + risk.run_off for name, risk in self._risks.items()})

    def __str__(self) -> str:
        digits = 0 if self.best_estimate >= 1000 else 3
        under = "".join(f" under the scenario ({mark})" for mark in self._marks.values())
        line = f"The best estimate of the liability{under} is {self.best_estimate:,.{digits}f}."
        if np.isnan(at_risk := self.value_at_risk):
            return line
        share = f", or {at_risk / self.best_estimate:.1%}" if self.best_estimate else ""
        return f"{line} Its one-year 99.5% value at risk is {at_risk:,.{digits}f}{share}."

    def __repr__(self) -> str:
        hint = "See .to_frame(), .members and .cash_flows"
        return "\n".join([str(self), *self.notes, *self.warnings, hint])


def value(
    mortality: Mortality,
    members: pd.DataFrame,
    *,
    interest: Interest,
    year: int | None = None,
    frequency: int = 1,
    timing: str = "due",
    increase: float = 0.0,
    seed: int = 0,
) -> Valuation:
    """The liability for some members on cohort tables, with its distribution and its value at risk.

        liability = sum over members of pension annuity + sum_assured insurance + spouse_pension reversion
        one year's loss = the year's payments + the best estimate at its end, valued today, less today's

    The best estimate a year on is the mean over the draws, given that year's deaths. No model is refitted.

    Parameters
    ----------
    mortality : Rates, pandas.DataFrame or pandas.Series
        As in `annuity`. A plain table has no risk in its trend.
    members : pandas.DataFrame
        A row a member, with the exact `age`, the `sex`, and a yearly `pension`, a `sum_assured` or both. A
        pension runs from any `start_age`, and both end at any `end_age`. A `spouse_pension` is paid for life
        from the member's death, and needs a `spouse_age`; `spouse_sex` is by default the other. Where the
        rates have several, each member names a `location` and a `group`.
    interest, year, frequency, timing, increase
        As in `annuity`. A sum assured does not rise, and is paid at the end of the period of death.
    seed : int
        The seed of the members' lifetimes and of next year's deaths.

    Returns
    -------
    Valuation

    Examples
    --------
    >>> import pandas as pd
    >>> import stmort
    >>> men = stmort.read_panel("denmark").select(sex="male", ages=(60, 98))
    >>> forecast = stmort.LeeCarter().fit(men).forecast(to=2058, draws=5000)
    >>> members = pd.DataFrame({"age": [65, 80], "sex": "male", "pension": [12_000, 9_000]})
    >>> risks = stmort.pricing.value(forecast, members, interest=0.03).to_frame()
    """
    payments = Payments.of(interest, frequency, timing, increase)
    with gathered() as (notes, warnings):
        basis = Basis.of(mortality, year)
        people = Members.of(members, basis)
        date = "" if basis.year == NO_YEAR else f" on 1 January {basis.year}"
        log.info(f"Valued {counted(len(members), 'member')}{date}. {payments}")
        for step in basis.labels.steps:
            log.info(step.note)
            for warning in step.warnings:
                log.warning(warning)
        rates = as_forecast(mortality) if basis.n_draws else None
        means = _Means(basis, people, payments, rates._scheme if isinstance(rates, SchemeRates) else None)
        basis.finish()
        risks = _risks(means, rates, seed)
        _warn_about(risks, rates, people)
    years = basis.year + np.arange(means.cash_flows.shape[1])
    flows = pd.DataFrame({"year": years, **dict(zip(AMOUNTS, means.cash_flows, strict=True))})
    flows = flows[: np.flatnonzero(means.cash_flows.any(axis=0)).max(initial=0) + 1]
    name = "value" if "value" not in members else "stmort_value"
    return Valuation(
        float(means.liability.mean()),
        members.assign(**{name: means.values}, **basis.labels.marks),
        flows.assign(**basis.labels.marks),
        tuple(notes),
        tuple(warnings),
        _risks=risks,
        _marks=basis.labels.marks,
    )


class _Means:
    """One pass through the draws, for the liability in each and for the means of everything else."""

    def __init__(self, basis: Basis, members: Members, payments: Payments, scheme: Scheme | None) -> None:
        self.basis, self.members, self.payments, self.scheme = basis, members, payments, scheme
        count, n_years = max(basis.n_draws, 1), basis.n_years(members.ages[0])
        shape = len(members.places), len(members.life_ages)
        self.liability, self.values = np.zeros(count), np.zeros(len(members.age))
        self.alive, self.first_q = np.zeros((*shape, n_years + 1)), np.zeros((*shape, count), np.float32)
        self.cash_flows = np.zeros((len(AMOUNTS), n_years))
        self.level = np.zeros(count)
        """The part of the liability's draws that comes from the errors in a scheme's own mortality."""
        with progress("Valuing", shape[0], "place") as advance:
            for place in range(shape[0]):
                self._add(place, Book(members, place, payments, n_years))
                advance(1)

    def _add(self, place: int, book: Book) -> None:
        (key, location), count = self.members.places[place], len(self.liability)
        keys = [self.basis.labels.relabel(key, "sex", sex) for sex in self.members.sexes]
        both_alive, joint_annuities = np.zeros(book.n_years + 1), np.zeros(book.couples.shape)
        for rows in runs(count, DRAWS_AT_ONCE):
            of_sexes = [self.basis.survival(k, location, rows, self.members.ages, book.n_years) for k in keys]
            alive = np.concatenate(of_sexes)
            both = book.both_alive(alive)
            self.liability[rows] += book.liability(alive, both)
            self.first_q[place, :, rows] = 1 - alive[:, 1]
            self.alive[place] += alive.sum(axis=-1) / count
            both_alive += both.sum(axis=-1) / count
            joint_annuities += book.joint_annuities(alive) / count
        self.values[book.rows] = book.values(self.alive[place], joint_annuities)
        self.cash_flows += book.cash_flows(self.alive[place], both_alive)
        if self.scheme:
            moved = self._moved(self.alive[place], self.scheme)
            higher, lower = np.split(book.liability(moved, book.both_alive(moved)), 2)
            self.level += self.scheme.normals @ (higher - lower) / 2

    def _moved(self, alive: np.ndarray, scheme: Scheme) -> np.ndarray:
        """Survival (life, t, 2 k) with each of the scheme's k errors a standard deviation up, then down."""
        reached = self.members.ages[:, None] + np.arange(alive.shape[1] - 1)
        moves = np.concatenate([scheme.moves_at(sex, reached) for sex in self.members.sexes])
        p = divided(alive[:, 1:], alive[:, :-1])
        p = p[..., None] ** np.exp(np.concatenate([moves, -moves], axis=-1))
        return np.concatenate([np.ones_like(p[:, :1]), np.cumprod(p, axis=1)], axis=1)


def _risks(means: _Means, rates: Rates | None, seed: int) -> dict[str, Risk]:
    members, count = means.members, means.basis.n_draws or TABLE_DRAWS
    rng = generator(stream(seed, "lifetimes"))
    chance = Lifetimes(members, means.payments, means.alive).chance(count, rng)
    lives = Risk(chance.run_off, chance.sd, chance.first_year)
    if rates is None:
        return {"lives": lives, ALL: lives}

    # The first year's own rates decide how many survive it, whatever is then learnt about later years.
    first_year = np.tensordot(chance.strain, means.first_q, 2)
    first_year -= first_year.mean()
    trend, risks = means.liability - means.liability.mean() - means.level, {}
    if scheme := means.scheme:
        moves = np.concatenate([scheme.moves_at(sex, members.ages) for sex in members.sexes])
        at_once = scheme.normals @ ((chance.strain * (1 - means.alive[..., 1])).sum(axis=0) @ moves)
        first_year -= at_once
        # The scheme's own deaths then revise its level: by its true error, and by their luck.
        later, share = means.level - at_once, scheme.next_share
        luck = chance.first_year / (chance.first_year_sd or 1)
        revised = at_once + share * later + np.sqrt(share * (1 - share)) * later.std() * luck
        risks["level"] = Risk(means.level, float(means.level.std()), revised)
    risks = {"trend": _trend_risk(trend, first_year, means, rates, seed), **risks, "lives": lives}
    known = [risk.one_year for risk in risks.values() if risk.one_year is not None]
    risks[ALL] = Risk(
        np.sum([risk.run_off for risk in risks.values()], axis=0),
        float(np.hypot(means.liability.std(), chance.sd)),
        np.sum(known, axis=0) if len(known) == len(risks) else None,
        risks["trend"].error,
    )
    return risks


def _trend_risk(run_off: np.ndarray, first_year: np.ndarray, means: _Means, rates: Rates, seed: int) -> Risk:
    last, labels, members = last_fitted(rates), means.basis.labels, means.members
    if last is None or means.basis.year <= last:
        log.warning(f"There is no value at risk, since the deaths of {means.basis.year} are already known.")
        return Risk(run_off, float(run_off.std()), None)
    origin = as_forecast(rates._source or rates)
    # The spikes of future crises would mislead the regression, and halve the value at risk.
    if isinstance(origin, Modelled) and getattr(origin.fit.model, "future_crises", False):
        log.warning(
            "There is no one-year value at risk with future crises. The run-off figures do hold them."
        )
        return Risk(run_off, float(run_off.std()), None)
    if means.basis.year > last + 1:
        log.info(
            f"The data end in {last}. The value at risk is for the news in one more year of them, "
            f"and for the members' own deaths in {means.basis.year}."
        )
    shares = np.bincount(members.place, means.values) / (means.values.sum() or 1)
    places = {
        (labels.named(key).get("group", ALL), labels.locations[location]): share
        for (key, location), share in zip(members.places, shares, strict=True)
    }
    deaths = next_deaths(origin, last + 1, members.ages[0], places, stream(seed, "deaths"))
    later = revision(run_off - first_year, deaths)
    loss = first_year + later.draws
    error = 2 * later.error * np.mean(later.draws * loss) if np.isfinite(later.error) else np.inf
    return Risk(run_off, float(run_off.std()), loss, float(error))


def _far_end(draws: np.ndarray, tail: float = TAIL) -> float:
    return float(np.quantile(draws, 1 - tail, method="weibull")) if len(draws) >= FEWEST_DRAWS else np.nan


def _value_at_risk(risk: Risk) -> tuple[float, float]:
    """With its standard error, from the few draws in the tail and from the regression."""
    if risk.one_year is None:
        return np.nan, np.nan
    draws, spread = risk.one_year, np.sqrt(TAIL / len(risk.one_year))
    at_risk = _far_end(draws)
    of_tail = (_far_end(draws, max(TAIL - spread, 0)) - _far_end(draws, TAIL + spread)) / 2
    return at_risk, float(np.hypot(of_tail, at_risk * risk.error / (2 * draws.var() or 1)))


def _warn_about(risks: dict[str, Risk], rates: Rates | None, members: Members) -> None:
    if rates is None:
        log.warning("A table of q has no uncertainty, so the only risk shown is that of individual lives.")
        return
    if isinstance(origin := rates._source or rates, Modelled):
        for warning in origin.fit.all_warnings():
            log.warning(warning)
        groups = {origin._labels.named(key).get("group") for key, _ in members.places}
        for name, held, advice in (
            ("sexes", members.sexes, "Fit Pooled with joint_sexes=True, or --joint-sexes."),
            ("groups", groups, "Pooled fits them together."),
        ):
            if len(held) > 1 and APART.format(name) in origin.fit.notes:
                log.warning(
                    f"The {name} were fitted apart, so their trends offset each other as real ones would "
                    f"not, and the trend's risk is too low. {advice}"
                )
    count, (at_risk, error) = rates.n_draws, _value_at_risk(risks[ALL])
    if count < ENOUGH_DRAWS:
        fault = "are left empty" if count < FEWEST_DRAWS else f"rest on the largest {count * TAIL:.0f}"
        log.warning(
            f"{count:,} draws are too few for 99.5%: the value at risk and q995 {fault}. Ask for at least "
            f"{ENOUGH_DRAWS:,} draws, and for 10,000 for a figure that you will report."
        )
    elif error > ROUGH * abs(at_risk):
        log.warning(
            f"{count:,} draws are too few for this value at risk, whose simulation error is over "
            f"{ROUGH:.0%} of it. Four times as many would halve that."
        )
