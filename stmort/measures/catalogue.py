"""The measures that every command offers, by name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

from stmort._core.labels import listed, nearest
from stmort.errors import ModelError
from stmort.measures import weighted
from stmort.measures.labelled.sums import Summable
from stmort.measures.labelled.values import Measure
from stmort.measures.lifetable import causes
from stmort.measures.lifetable.arrays import Rules
from stmort.measures.lifetable.chiang import with_chiang_interval
from stmort.measures.lifetable.closure import Choice
from stmort.measures.lifetable.standards import Standard
from stmort.measures.lifetable.table import LifeTable, life_table
from stmort.measures.lifetable.years_lived import A0, Ax


@dataclass(frozen=True)
class Options:
    """Each measure takes those that concern it. `Rates.measure` describes them."""

    standard: Standard = "who"
    interval: str = "tiwari"
    whole: Summable | None = None
    closure: Choice = None
    a0: A0 = "andreev-kingkade"
    ax: Ax = "slope"

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        known = [field.name for field in fields(cls)]
        if unknown := given.keys() - known:
            raise ModelError(
                f"A measure's options are {', '.join(known)}, and not {listed(sorted(unknown))}."
            )
        return cls(**given)

    def life_table(self, rates: Summable) -> LifeTable:
        """An observed table with a hole is left out, as any other measure's figure is."""
        rates = rates._like(rates._labels, rates._populations, _skips_holes=True)
        return life_table(rates, closure=self.closure, a0=self.a0, ax=self.ax)


class Kind(NamedTuple):
    """`unit` is per person-year if it `is_rate`. `worse` is +1 where more is worse."""

    title: str
    unit: str
    make: Callable[[Summable, Options], Measure]
    is_rate: bool = False
    worse: int = 1
    is_standardised: bool = False


MEASURES = {
    "life-expectancy": Kind(
        "Life expectancy",
        "years",
        lambda rates, given: with_chiang_interval(given.life_table(rates)),
        worse=-1,
    ),
    "standardised-rate": Kind(
        "Age-standardised death rate",
        "deaths",
        lambda rates, given: weighted.standardised_rate(rates, given.standard, given.interval),
        is_rate=True,
        is_standardised=True,
    ),
    "crude-rate": Kind(
        "Crude death rate",
        "deaths",
        lambda rates, given: weighted.crude_rate(rates, given.interval),
        is_rate=True,
    ),
    "standardised-ratio": Kind(
        "Standardised mortality ratio",
        "",
        lambda rates, given: weighted.standardised_ratio(rates, given.whole, given.interval),
    ),
    "years-of-life-lost": Kind(
        "Years of life lost",
        "years",
        lambda rates, given: weighted.years_of_life_lost(rates, given.standard, given.interval),
        is_rate=True,
        is_standardised=True,
    ),
    "probability-of-dying": Kind(
        "Probability of dying",
        "",
        lambda rates, given: causes.probability_of_dying(rates, Rules("both", given.a0, given.ax)),
    ),
    "life-expectancy-without-cause": Kind(
        "Life expectancy without the cause",
        "years",
        lambda rates, given: causes.life_expectancy_without(given.life_table(rates)),
        worse=-1,
    ),
}


def kind_of(name: str) -> Kind:
    if name not in MEASURES:
        near = nearest(str(name), MEASURES)
        hint = f"Did you mean {near}?" if near else f"Choose from {', '.join(MEASURES)}."
        raise ModelError(f"There is no measure {name!r}. {hint}")
    return MEASURES[name]
