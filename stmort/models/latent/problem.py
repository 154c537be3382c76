"""A composed model and a panel, brought into the form that the engine takes."""

import copy
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jax import Array

from stmort.engine.latent.effects import Effect
from stmort.engine.latent.marginal import Data
from stmort.engine.latent.solvers.choose import Layout
from stmort.engine.parameters import Space
from stmort.engine.settings import Specification, bind, lift
from stmort.likelihoods import Likelihood
from stmort.skeletons.curves import Skeleton
from stmort.skeletons.flexible import Flexible
from stmort.terms import Covariate, Field, LocationEffect, Trend
from stmort.terms.base import Axes, Term
from stmort.terms.survey import Survey


@dataclass(frozen=True)
class Formula(Specification):
    """Resolved terms, the skeleton first, with their likelihood. Lifted, it is the engine's blueprint."""

    terms: tuple[Term, ...]
    likelihood: Likelihood

    @classmethod
    def resolve(cls, terms: Iterable[Term], likelihood: Likelihood, survey: Survey) -> "Formula":
        named, taken = [], Counter[str]()
        for term in terms:
            name = term.name or term.default_name
            taken[name] += 1
            renamed = copy.copy(term)
            vars(renamed)["name"] = name if taken[name] == 1 else f"{name}_{taken[name]}"
            named.append(renamed.resolve(survey))
        return cls(tuple(named), likelihood.resolve(survey))

    @property
    def constant_weight(self) -> bool:
        return self.likelihood.constant_weight

    def effects(self, values: Array, inputs: Any) -> dict[str, Effect]:
        axes, own = inputs
        return {term.name: term.effect(axes, own[term.name]) for term in bind(self.terms, values)}

    def log_density(self, values: Array, observations: Any, log_rates: Array) -> Array:
        return bind(self.likelihood, values).log_density(observations, log_rates)


def is_random(term: Term) -> bool:
    return isinstance(term, Flexible) or not isinstance(term, Skeleton | Trend | Covariate)


class Problem:
    def __init__(self, formula: Formula, survey: Survey) -> None:
        self.formula, self.survey = formula, survey
        bare = Formula(tuple(term.without_data() for term in formula.terms), formula.likelihood)
        self.blueprint, parameters = lift(bare)
        self.space = Space.of(parameters)

    def inputs(self, horizon: int = 0) -> Any:
        panel = self.survey.panel
        years = np.arange(panel.years[0], panel.years[-1] + horizon + 1)
        return Axes.of(panel, years), {
            term.name: term.inputs(self.survey, years) for term in self.formula.terms
        }

    @cached_property
    def data(self) -> Data:
        rough: Any = self.survey.rough
        return Data(self.formula.likelihood.observe(self.survey), self.inputs(), rough)

    @property
    def informative(self) -> np.ndarray:
        """The cells that enter the likelihood, as a value or as a range."""
        cells = self.data.observations.used.copy()
        cells.flat[self.data.observations.hidden] = True
        return cells

    @property
    def layout(self) -> Layout:
        terms, used = self.formula.terms, self.data.observations.used
        return Layout(
            used.shape,
            int((~used).sum()),
            self.formula.constant_weight,
            next((term.chain_axes for term in terms if isinstance(term, Field)), ()),
            national=any(is_random(term) and not isinstance(term, Field | LocationEffect) for term in terms),
            local=any(isinstance(term, LocationEffect) for term in terms),
        )

    @property
    def spare(self) -> np.ndarray:
        """A mask of the curve's parameters, if data at every age fix its rates whatever their own values."""
        skeleton = self.formula.terms[0]
        own = () if is_random(skeleton) or not self.informative.any(axis=(0, 2)).all() else lift(skeleton)[1]
        return np.array([name in own for name in self.space.names], dtype=bool)

    @property
    def scales(self) -> dict[str, list[str]]:
        """Each term's sd, with the parameters that only that term has."""
        owned = [list(lift(term)[1]) for term in self.formula.terms]
        owners = Counter(name for names in owned for name in names)
        return {
            getattr(term.sd, "name", None) or term.path_to("sd", ""): [
                name for name in names if owners[name] == 1
            ]
            for term, names in zip(self.formula.terms, owned, strict=True)
            if hasattr(term, "sd")
        }
