"""A composed model and a panel, brought into the form that the engine takes."""

import contextlib
import copy
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stmort.engine.cache import is_built_in
from stmort.engine.latent.cells import CellDensity, Observations
from stmort.engine.latent.marginal import Data
from stmort.engine.latent.solvers.choose import Dimensions
from stmort.engine.parameters import Space
from stmort.engine.settings import Specification, lift
from stmort.errors import StmortError
from stmort.likelihoods import Likelihood
from stmort.models.latent.effect_program import EffectProgram
from stmort.skeletons.curves import Skeleton
from stmort.skeletons.flexible import Flexible
from stmort.terms import Covariate, Field, LocationEffect, Trend
from stmort.terms.base import Axes, Term
from stmort.terms.starting_values import StartingValues

YEAR_BLOCK = 64  # effects are computed for a multiple of this many years
USUAL_HORIZON = 30  # years to leave room for, so that a fit and its forecast share an executable


@dataclass(frozen=True)
class Formula(Specification):
    """Resolved terms, the skeleton first, with their likelihood."""

    terms: tuple[Term, ...]
    likelihood: Likelihood

    @classmethod
    def resolve(cls, terms: Iterable[Term], likelihood: Likelihood, initial: StartingValues) -> "Formula":
        named, taken = [], Counter[str]()
        for term in terms:
            name = term.name or term.default_name
            taken[name] += 1
            renamed = copy.copy(term)
            vars(renamed)["name"] = name if taken[name] == 1 else f"{name}_{taken[name]}"
            named.append(renamed.resolve(initial))
        return cls(tuple(named), likelihood.resolve(initial))


def is_random(term: Term) -> bool:
    return isinstance(term, Flexible) or not isinstance(term, Skeleton | Trend | Covariate)


class Problem:
    """A formula together with the panel that it was resolved for."""

    def __init__(self, formula: Formula, initial: StartingValues) -> None:
        self.formula, self.initial = formula, initial
        self._bare = Formula(tuple(term.without_data() for term in formula.terms), formula.likelihood)
        self.space = Space.of(lift(self._bare)[1])

    def inputs(self, horizon: int = 0) -> tuple[Axes, dict[str, Any]]:
        """The axes and each term's own inputs, for the fitted years and `horizon` more."""
        panel = self.initial.panel
        years = np.arange(panel.years[0], panel.years[-1] + horizon + 1)
        return Axes.of(panel, years), {
            term.name: term.inputs(self.initial, years) for term in self.formula.terms
        }

    def effects(self, horizon: int = 0) -> EffectProgram:
        """The function from parameters to effects, over the fitted years and `horizon` more."""
        terms, names, n_fitted = self.formula.terms, self.space.names, len(self.initial.panel.years)
        room = max(horizon, USUAL_HORIZON)
        room += -(n_fitted + room) % YEAR_BLOCK
        if is_built_in(self._bare.terms):
            # A covariate's table, or a precision of a fixed size, may not reach so far.
            with contextlib.suppress(StmortError):
                return EffectProgram(terms, names, *self.inputs(room), n_padded=room - horizon)
        return EffectProgram(terms, names, *self.inputs(horizon), n_padded=0)

    @cached_property
    def density(self) -> CellDensity:
        lifted, own = lift(Formula((), self.formula.likelihood))
        return CellDensity(lifted.likelihood, tuple(self.space.names.index(name) for name in own))

    @cached_property
    def observations(self) -> Observations:
        return self.formula.likelihood.observe(self.initial)

    @property
    def data(self) -> Data:
        return Data(self.observations, self.initial.log_rates)

    @property
    def informative(self) -> np.ndarray:
        """The cells that enter the likelihood, as a value or as a range."""
        cells = self.observations.used.copy()
        cells.flat[self.observations.suppressed] = True
        return cells

    @property
    def dimensions(self) -> Dimensions:
        terms, used = self.formula.terms, self.observations.used
        return Dimensions(
            used.shape,
            int((~used).sum()),
            self.formula.likelihood.constant_weight,
            next((term.chain_axes for term in terms if isinstance(term, Field)), ()),
            national=any(is_random(term) and not isinstance(term, Field | LocationEffect) for term in terms),
            local=any(isinstance(term, LocationEffect) for term in terms),
            built_in=is_built_in(self._bare),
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
