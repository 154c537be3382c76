"""Scenarios: a long-term rate of improvement, and factors and shocks in chosen cells.

Each moves all the draws of a cell alike, so the model's uncertainty stays round the new median.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.arguments import check_number
from stmort._core.arithmetic import divided
from stmort._core.labels import listed
from stmort._core.spans import as_span
from stmort._core.splits import ALL, SPLITS, positions
from stmort.errors import DataError, ModelError
from stmort.measures.labelled.labels import Key, Labels, Step
from stmort.measures.labelled.parts import Cells, Part, combine, scaled, total
from stmort.measures.labelled.populations import Population, add_up
from stmort.measures.labelled.sums import Summable
from stmort.measures.steering import given

CONVERGENCE, TAPER = 20, (85.0, 110.0)
FASTEST = 0.1  # a yearly improvement. No country has kept up half of it
A_PERCENTAGE = 10  # a factor this large was probably meant as one
MOST_NAMED = 5
WHAT = "The scenario"
_SPAN = re.compile(r"(\d+\.?\d*)?\s*(?:[:\-\N{EN DASH}+]|to)\s*(\d+\.?\d*)?")


@dataclass(frozen=True)
class Change:
    """What happens in some cells. The fields are the arguments of `Rates.scenario`."""

    factor: float | None = None
    added: float | None = None
    sex: Any = None
    group: Any = None
    cause: Any = None
    locations: Any = None
    ages: Any = None
    years: Any = None

    def __post_init__(self) -> None:
        for name, value in {"factor": self.factor, "added rate": self.added}.items():
            if value is not None:
                check_number(value, f"A scenario's {name}")
        of_cause = self.cause not in (None, ALL)  # which may vanish
        if self.factor is not None and not (0 < self.factor < np.inf or (of_cause and self.factor == 0)):
            least = "0 or more" if of_cause else "more than 0"
            raise ModelError(f"A factor is {least}, such as 0.9 for rates 10% lower, not {self.factor:g}.")
        if self.added is not None and not 0 <= self.added < 1:
            raise ModelError(
                f"An added rate is in deaths a person-year, from 0 to below 1, not {self.added:g}. So 150 "
                "per 100,000 is 0.0015. To lower rates, give a factor."
            )

    def keys(self, rates: Summable) -> Iterator[tuple[Key, list[Key]]]:
        """The key of each chosen sex and group for all causes, and those of its chosen causes."""
        own, chosen = rates._labels, {}
        for axis, everything in SPLITS.items():
            if (wanted := getattr(self, axis)) is not None and (axis in own.splits or wanted != everything):
                offered = list(dict.fromkeys([*rates._offered(axis), everything]))
                if everything not in (labels := [offered[i] for i in positions(axis, wanted, offered)]):
                    chosen[axis] = labels

        def is_chosen(key: Key, *axes: str) -> bool:
            return all(own.named(key)[axis] in chosen[axis] for axis in axes if axis in chosen)

        for key, causes in rates._peoples().items():
            if is_chosen(key, "sex", "group", *(() if causes else ["cause"])):
                yield key, [cause for cause in causes if is_chosen(cause, "cause")] or [key]

    def cells(self, own: Labels) -> Cells:
        """By default the years after the data, if there are any. A range may not cut an age group."""
        usual = (own.years[own.future][0], None) if own.future.any() else None
        cells = own.find(self.locations, self.ages, usual if self.years is None else self.years)
        low, high = (None, None) if self.ages is None else as_span(self.ages)
        starts, ends = own.rows.values()
        cut = [low] if low is not None and low > starts[0] and low not in starts else []
        if high is not None and high + 1 < ends[-1] and high not in starts and high + 1 not in ends:
            cut.append(high)
        if cut:
            raise DataError(
                f"{WHAT} names the age {cut[0]:g}, which is inside an age group. Use the groups' own limits, "
                "or single ages."
            )
        return cells

    def where(self, own: Labels) -> str:
        """` at ages 65 and over in 2030-2035 (male, cancer)`."""
        cells, (starts, ends) = self.cells(own), own.rows.values()
        first, end, words = starts[cells.rows[0]], ends[cells.rows[-1]], ""
        if self.ages is not None:
            words = f" at ages {first:g} " + ("and over" if np.isinf(end) else f"to {end - 1:g}")
        named = [getattr(self, axis) for axis in (*SPLITS, "locations")]
        whose = "; ".join(listed(np.atleast_1d(labels)) for labels in named if labels is not None)
        years = "-".join(map(str, dict.fromkeys(own.years[cells.years[[0, -1]]])))
        return f"{words} in {years}" + (f" ({whose})" if whose else "")

    def words(self, own: Labels) -> str:
        parts = [] if self.factor is None else [f"multiplied by {self.factor:g}"]
        parts += [] if self.added is None else [f"raised by {1e5 * self.added:,.6g} per 100,000"]
        return f"Death rates are {' and '.join(parts)}{self.where(own)}."

    def settings(self) -> dict[str, Any]:
        held = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: np.asarray(value).tolist() for name, value in held.items() if value is not None}


def changes_in(table: Any) -> list[Change]:
    """A change for each row. An empty cell leaves out nothing."""
    aliases = {"location": "locations", "age": "ages", "year": "years"}
    rows = given.tidy(table, WHAT).rename(columns=aliases)
    known = [field.name for field in fields(Change)]
    if set(rows) - set(known) or rows.columns.has_duplicates or not set(rows) & {"factor", "added"}:
        raise DataError(
            f"{WHAT} has the columns factor or added, and any of location, sex, group, cause, age and year. "
            f"This one has {listed(table.columns, 12)}."
        )
    for name in rows.columns.intersection(["factor", "added"]):
        rows[name] = given.numbers(rows, name, WHAT)
    changes = []
    for i, row in enumerate(rows.to_dict("records"), 1):
        filled: dict[Any, Any] = {n: cell for n, cell in row.items() if np.any(pd.notna(cell)) and cell != ""}
        if not filled.keys() & {"factor", "added"}:
            raise DataError(f"Row {i} of the scenario has neither a factor nor an added rate.")
        changes.append(Change(**filled | {n: _span(filled[n], n) for n in filled.keys() & {"ages", "years"}}))
    return changes


def _span(cell: Any, name: str) -> Any:
    """One number, or `65-84`, `65:84` or `65+`."""
    if not isinstance(cell, str):
        return cell
    if (ends := _SPAN.fullmatch(cell.strip())) and any(ends.groups()):
        return tuple(end and float(end) for end in ends.groups())
    try:
        return float(cell)
    except ValueError:
        raise DataError(f"{WHAT} has the {name} {cell!r}. Write one, or a range like 65-84 or 65+.") from None


def changed(rates: Summable, changes: Sequence[Change]) -> Summable:
    """The factors of a cell multiply, and then its shocks are added."""
    own = rates._labels
    factors: dict[Key, np.ndarray] = {}
    shocks: dict[tuple[Key, ...], np.ndarray] = {}
    for change in changes:
        cells = np.ix_(*change.cells(own))
        for _, keys in change.keys(rates):
            for key in keys if change.factor is not None else ():
                factors.setdefault(key, np.ones(own.shape))[cells] *= change.factor
            if change.added:
                shocks.setdefault(tuple(keys), np.zeros(own.shape))[cells] += change.added
    parts = {key: scaled(rates._part(key), factor) for key, factor in factors.items()}
    for together, added in shocks.items():
        before = [parts.get(key) or rates._part(key) for key in together]
        parts |= dict(zip(together, _raised(before, added), strict=True))
    sentences = [change.words(own) for change in changes[:MOST_NAMED]]
    if len(changes) > MOST_NAMED:
        sentences.append(f"There are {len(changes) - MOST_NAMED:,} more such changes.")
    most = max(change.factor or 0 for change in changes)
    doubts = [f"A factor of {most:g} is very large. Did you mean {most / 100:g}?"] * int(most >= A_PERCENTAGE)
    settings = {"changes": [change.settings() for change in changes]}
    step = Step("scenario", "Scenario: " + " ".join(sentences), "adjusted", settings, tuple(doubts))
    return moved(rates, step, parts)


def _raised(causes: Sequence[Part], added: np.ndarray) -> list[Part]:
    """A shock is shared among causes by their rates."""
    if len(causes) == 1:
        return [combine(lambda places, rates: rates + added[places], causes[0])]
    whole = total(causes).kept() if causes[0].n_draws else total(causes)

    def raised(places: np.ndarray, rates: np.ndarray, together: np.ndarray) -> np.ndarray:
        return rates + divided(rates, together, 1 / len(causes)) * added[places]

    return [combine(raised, cause, whole) for cause in causes]


def improved(rates: Summable, pace: float, convergence: int, taper: Any, where: Change) -> Summable:
    """The fall p(t) in each cell's median log rate becomes (1 - w) p(t) + w long-term pace.

    w rises from 0 to 1 over the years of `convergence`, along a cubic that is flat at both ends.
    """
    own = rates._labels
    check_improvement(pace, convergence, taper)
    if own.future[0] or not own.future.any():
        raise DataError(
            "A long-term improvement needs the last year of data, and some forecast years after it."
        )
    if where.years is not None:
        raise ModelError("A long-term improvement holds in every forecast year, so it takes no `years`.")
    start, cells, peoples = int(own.future.argmax()) - 1, where.cells(own), rates._peoples()
    elapsed = np.minimum((own.years[own.future] - own.last_data) / convergence, 1)
    weights = elapsed**2 * (3 - 2 * elapsed)
    share = np.ones(len(own.ages)) if taper is None else np.interp(rates._ages.midpoints, taper, [1, 0])
    in_the_end = -np.log1p(-pace * share)[:, None]
    parts: dict[Key, Part] = {}
    for key, keys in where.keys(rates):
        is_whole = keys == peoples[key]  # then the causes keep their shares
        for led, followers in [(key, [key, *keys])] if is_whole else [(one, [one]) for one in keys]:
            recent = rates._part(led).take(own.find(None, None, (own.last_data, None)))
            with np.errstate(divide="ignore", invalid="ignore"):
                falls = -np.diff(np.log(recent.medians()))
            shift = np.cumsum(weights * np.nan_to_num(falls - in_the_end, posinf=0, neginf=0), axis=-1)
            factor, chosen = np.ones(own.shape), np.ix_(cells.locations, cells.rows)
            factor[..., start + 1 :][chosen] = np.exp(shift[chosen])
            parts |= {one: scaled(rates._part(one), factor) for one in followers}
    note = (
        f"Scenario: the median yearly fall in death rates{where.where(own)} moves from the model's own to "
        f"{100 * pace:g}%, which it reaches in {int(own.years[start]) + convergence}."
    )
    if taper is not None and share.min() < 1:
        note += f" That rate tapers from age {taper[0]:g} to nothing at {taper[1]:g}."
    settings = {"long_term_improvement": float(pace), "convergence": int(convergence), **where.settings()}
    settings["taper"] = None if taper is None else list(map(float, taper))
    return moved(rates, Step("scenario", note, f"long-term improvement {pace:g}", settings), parts)


def check_improvement(pace: float, convergence: int, taper: Any) -> None:
    check_number(pace, "The long-term improvement")
    if not abs(pace) <= FASTEST:
        hint = f" Did you mean {pace / 100:g}?" if abs(pace) <= 100 * FASTEST else ""
        raise ModelError(
            f"The long-term improvement is a fraction a year, from -{FASTEST} to {FASTEST}, not "
            f"{pace:g}.{hint}"
        )
    if not (isinstance(convergence, int | np.integer) and convergence >= 1):
        raise ModelError(f"The period of convergence is a whole number of years, not {convergence!r}.")
    if taper is not None and not (np.shape(taper) == (2,) and None not in taper and 0 <= taper[0] < taper[1]):
        raise ModelError(f"The taper runs from one age to an older, such as (85, 110), not {taper!r}.")


def moved(rates: Summable, step: Step, parts: Mapping[Key, Part]) -> Summable:
    """The rates with these `parts` in place. A total of causes that is not among them is added up again."""
    populations = dict(rates._populations)
    for key, part in parts.items():
        one = rates._population(key)
        if one.deaths:
            deaths = combine(_where_known, scaled(part, one.exposure), one.deaths)
            populations[key] = Population.counted(deaths, one.exposure, one.suppressed)
        else:
            populations[key] = replace(one, rates=part)
    for key, causes in rates._peoples().items():
        if key not in parts and parts.keys() & causes:
            populations[key] = add_up("cause", [populations[cause] for cause in causes])
    return rates._after(step, populations)


def _where_known(places: np.ndarray, new: np.ndarray, old: np.ndarray) -> np.ndarray:
    """Where nobody was exposed there is no rate, and the count stays."""
    return np.where(np.isnan(new), old, new)
