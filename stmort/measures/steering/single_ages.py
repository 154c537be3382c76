"""Labelled draws in single years of age, with their exposures and their causes of death."""

from collections.abc import Sequence

import numpy as np

from stmort._core.arithmetic import divided
from stmort._core.labels import listed
from stmort._core.splits import ALL
from stmort.engine.streams import mirrored_normals, same_every_time
from stmort.errors import DataError
from stmort.measures.labelled.labels import Key, Step
from stmort.measures.labelled.parts import Part, combine
from stmort.measures.labelled.populations import Population
from stmort.measures.labelled.sums import Summable
from stmort.measures.lifetable.arrays import Rules
from stmort.measures.lifetable.closure import LAST_AGE, STATIONARY, YOUNGEST, Choice
from stmort.measures.lifetable.observed import source_of
from stmort.measures.lifetable.open_group import OPEN_AGES
from stmort.measures.lifetable.ungroup import Ungrouping, single_ages, solve
from stmort.measures.lifetable.whole_lives import why_not_whole

# How far true logits stray from Kannisto's line, as a function of the years past the open age: a step, a hump
# and a bend, each at one standard deviation. Chosen on the tables of `benchmarks/ungrouping.py --learning`.
STRAYS = (
    lambda past: 0.08 * np.minimum(past / 3, 1),
    lambda past: 0.08 * np.exp(-(((past - 7) / 3.5) ** 2)),
    lambda past: 0.07 * (past / 10) ** 2,
)
KEPT_BYTES = 2**32  # up to this, the draws are worked out once. More are made afresh whenever they are read
GROWTH = (-0.3, 0.3)  # the bounds of the yearly growth that makes an open group younger than a life table's


def in_single_ages(rates: Summable, closure: Choice, rules: Rules) -> Summable:
    """`Rates.single_ages`."""
    own, choice = rates._labels, rates._closure if closure is None else closure
    if rates._ages == single_ages(own.ages[0]):
        step = Step("single_ages", "The ages are single years to 110+ already.")
        same = rates._after(step, rates._populations)
        same._closure = choice
        return same
    causes = [own.named(key).get("cause", ALL) for key in rates._peoples()]
    if set(causes) != {ALL}:
        raise DataError(
            f"Single ages come from the life table of all causes, and these are the deaths from "
            f"{listed(dict.fromkeys(causes))}. Make the single ages first, and then choose the cause."
        )
    if reason := why_not_whole((), rates._ages, law_chosen=choice not in (None, STATIONARY)):
        raise DataError(f"Single ages to 110 come from a whole life table. {reason}")
    populations: dict[Key, Population] = {}
    warnings: list[str] = []
    for key, of_causes in rates._peoples().items():
        one = _OnePeople(rates, key, choice, rules)
        if 0 < one.exposure.nbytes * one.rates.n_draws * len(causes) <= KEPT_BYTES:
            one.rates = one.rates.kept()
        populations[key] = one.like(rates._population(key), one.rates)
        grouped = [rates._population(cause) for cause in of_causes]
        for i, cause in enumerate(of_causes):
            populations[cause] = one.like(grouped[i], one.of_cause([each.rates for each in grouped], i))
        warnings += one.source.notes
    ages, open_age = one.plan.ages, one.plan.starts[-1]
    note = (
        "Single ages are interpolated, and give back each group's probability of dying. From age "
        f"{open_age:g} they are extrapolated by Kannisto's law, which keeps life expectancy at that age. "
        + str(one.source.closure).replace("Life tables", "For that, the grouped tables")
    )
    step = Step("single_ages", note, "", {"extrapolated_from": float(open_age)}, tuple(warnings))
    found = rates._after(step, populations, rows={"age_start": ages.starts, "age_end": ages.ends})
    found._closure = "constant"
    return found


class _OnePeople:
    """One sex and group. `rates` and `exposure` are its single ages, for all causes together."""

    def __init__(self, rates: Summable, key: Key, choice: Choice, rules: Rules) -> None:
        self.given, self.grouped = rates._ages, rates._population(key)
        self.source = source = source_of(rates, key, choice)
        self.rules = rules.for_sex(source.sex, source.closure.given)
        starts = source.closure.shown.starts
        starts = starts[(starts % 1 == 0) & (starts <= LAST_AGE)]
        if len(starts) < 2 or starts[0] != self.given.starts[0] or starts[-1] < OPEN_AGES[0]:
            raise DataError(
                f"Single ages need groups that start at whole years, and reach age {OPEN_AGES[0]} at least "
                f"before the open one. These are {listed(self.given.labels, 8)}."
            )
        self.plan = Ungrouping(starts)
        self.rows = np.searchsorted(self.given.starts, starts)  # the last may be past the given groups

        closed = np.concatenate([source.estimate(places) for places in self.grouped.rates.chunks()], axis=1)
        central = self._ungrouped(closed[:, None], 0.0)[0]
        self.exposure = self._exposure(central, closed)
        self.rates = Part.of_values(central)
        if source.n_draws:
            observed = self.rates.observed if self.grouped.rates.observed else None
            self.rates = Part(central.shape, source.n_draws, self._read, observed)
            # The law's error is the same in every place, year and population, so that sums do not lose it.
            errors = mirrored_normals(same_every_time(), source.n_draws, len(STRAYS))
            self.bends = np.hstack([stray(self.plan.past_open + 0.5) for stray in STRAYS]) @ errors.T

    def _ungrouped(self, closed: np.ndarray, bend: np.ndarray | float) -> np.ndarray:
        """From closed rates (age, draw, location, year) to (draw, location, single age, year)."""
        with np.errstate(invalid="ignore", divide="ignore"):
            tables = self.rules.period(closed.reshape(len(closed), -1), self.source.closure)
            rates = self.plan.rates(tables, self.rules.sex, self.rules.a0, bend)
        return np.ascontiguousarray(rates.reshape(-1, *closed.shape[1:]).transpose(1, 2, 0, 3))

    def _read(self, rows: slice, places: np.ndarray) -> np.ndarray:
        closed = self.source.draw(rows, places)
        return self._ungrouped(closed, self.bends[:, rows].repeat(closed[0, 0].size, axis=1))

    def _by_group(self, values: np.ndarray) -> np.ndarray:
        """Sums (..., group, year) of values at the given ages. A last group that is not given holds zero."""
        padded = np.concatenate([values, np.zeros_like(values[..., :1, :])], axis=-2)
        return np.add.reduceat(padded, self.rows, axis=-2)

    def _exposure(self, central: np.ndarray, closed: np.ndarray) -> np.ndarray:
        """Each group's exposure, shared as its life table's years are, and tilted to keep the open rate.

        Ages that the closure supplied take the survivors of the age before.
        """
        plan, closure, rates = self.plan, self.source.closure, np.moveaxis(central, 1, 0)
        lived = np.maximum(self.rules.columns(rates, plan.ages).Lx, np.finfo(float).tiny)
        weights, tail = lived.copy(), slice(plan.n_closed, None)
        if closure.is_open and closure.constant and closure.stop == plan.starts[-1]:

            def thinned(growth: np.ndarray) -> np.ndarray:
                return lived[tail] * np.exp(-growth * plan.past_open[..., None])

            def error(growth: np.ndarray) -> np.ndarray:
                people = thinned(growth)
                return np.log((people * rates[tail]).sum(axis=0) / people.sum(axis=0) / closed[-1])

            weights[tail] = thinned(solve(error, np.zeros(rates.shape[1:]), 0.01, GROWTH))
        weights = np.nan_to_num(weights, nan=1.0)
        shares = weights / np.add.reduceat(weights, plan.cuts)[plan.group_of]
        given = self.grouped.exposure.copy()
        given[:, len(closure.given) :] = 0
        exposure = shares * np.moveaxis(self._by_group(given), 1, 0)[plan.group_of]
        supplied = plan.ages.starts >= (YOUNGEST if self.grouped.deaths else closure.given.ends[-1])
        for age in np.flatnonzero(supplied[1:]) + 1:
            survivors = exposure[age - 1] * np.nan_to_num(lived[age] / lived[age - 1])
            exposure[age] = np.where(exposure[age] > 0, exposure[age], survivors)
        return np.ascontiguousarray(np.moveaxis(exposure, 0, 1))

    def like(self, grouped: Population, rates: Part) -> Population:
        """A population of these rates, which has counts if the grouped one had."""
        if not grouped.deaths:
            return Population(rates, self.exposure)
        suppressed = np.zeros(self.exposure.shape, int)
        suppressed[:, self.plan.cuts] = self._by_group(grouped.suppressed)
        people = self.exposure
        deaths = combine(lambda at, values: np.where(people[at] == 0, 0, values * people[at]), rates)
        return Population.counted(deaths, people, suppressed)

    def of_cause(self, causes: Sequence[Part], which: int) -> Part:
        """One cause's rates. Its share of the deaths runs in straight lines between the groups' middles.

        It is then scaled to give back its share of each group, and last so that the shares sum to one.
        """
        plan, lean, people = self.plan, self._lean(), self.grouped.exposure
        people = np.where(people > 0, people, np.minimum(self.given.widths, 1)[:, None])
        groups = np.arange(len(plan.starts))
        beside = np.clip([groups - 1, groups, groups + 1], 0, groups[-1])

        def spread(by_group: np.ndarray) -> np.ndarray:
            return np.einsum("kat,k...at->...at", lean, by_group[..., plan.group_of, :])

        def of_one(places: np.ndarray, rates: np.ndarray, *grouped: np.ndarray) -> np.ndarray:
            shares = _shares(self._by_group(np.stack(grouped) * people[places]))
            deaths = np.nan_to_num(rates) * np.where(self.exposure[places] > 0, self.exposure[places], 1)
            deaths += np.finfo(float).tiny ** 0.5  # so that a group with none weighs its ages alike
            leaning = np.stack([np.add.reduceat(deaths * weight, plan.cuts, axis=-2) for weight in lean])
            near = np.stack([shares[..., rows, :] for rows in beside])
            reached = (near * (leaning / leaning.sum(axis=0))[:, None]).sum(axis=0)
            near *= divided(shares, reached)
            return rates * spread(near[:, which]) / spread(near.sum(axis=1))

        return combine(of_one, self.rates, *causes)

    def _lean(self) -> np.ndarray:
        """Each single age's weights (3, age, 1) on the group before its own, on its own, and on the next."""
        plan, own = self.plan, self.plan.group_of
        middles = np.r_[plan.starts[:-1] + plan.widths / 2, plan.starts[-1] + 5]
        offset = np.interp(plan.ages.starts + 0.5, middles, np.arange(len(middles))) - own
        if plan.starts[0] == 0 and plan.widths[0] == 1:  # infants die of causes of their own
            offset[own == 1] = np.maximum(offset[own == 1], 0)
        return np.stack([np.maximum(-offset, 0), 1 - np.abs(offset), np.maximum(offset, 0)])[..., None]


def _shares(deaths: np.ndarray) -> np.ndarray:
    """Each cause's share (cause, ..., group, year). A group with no deaths takes those of the one before."""
    whole = deaths.sum(axis=0)
    shares = divided(deaths, whole, 1 / len(deaths))
    for group in range(1, deaths.shape[-2]):
        has_deaths = whole[..., group, :] > 0
        shares[..., group, :] = np.where(has_deaths, shares[..., group, :], shares[..., group - 1, :])
    return shares
