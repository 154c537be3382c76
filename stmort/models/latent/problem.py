"""A latent model together with its data, in the form that the engine takes."""

import contextlib
import copy
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from stmort.engine.cache import is_built_in
from stmort.engine.devices import uses_numpy
from stmort.engine.latent import effects
from stmort.engine.latent.cells import CellDensity, Observations
from stmort.engine.latent.marginal import Data
from stmort.engine.latent.poisson import PoissonDensity
from stmort.engine.latent.solvers.choose import Dimensions
from stmort.engine.parameters import Space
from stmort.engine.settings import Specification, extract_parameters, insert_values
from stmort.errors import StmortError
from stmort.likelihoods import Likelihood, Poisson
from stmort.models.latent.effect_program import EffectProgram
from stmort.skeletons.curves import Skeleton
from stmort.skeletons.flexible import Flexible
from stmort.structures.stacked import Groups
from stmort.terms import AgeTrend, Covariate, Field, LocationEffect, Trend
from stmort.terms.base import Axes, Term
from stmort.terms.starting_values import StartingValues

YEAR_BLOCK = 64  # effects are computed for a multiple of this many years
USUAL_HORIZON = 30  # years to leave room for, so that a fit and its forecast share an executable


@dataclass(frozen=True)
class ResolvedModel(Specification):
    """A `LatentModel` for one panel: its terms are named and aligned, and each open setting is a `Parameter`.

    The skeleton is the first of `terms`.
    """

    terms: tuple[Term, ...]
    likelihood: Likelihood

    @classmethod
    def resolve(
        cls, terms: Iterable[Term], likelihood: Likelihood, initial: StartingValues
    ) -> "ResolvedModel":
        named, taken = [], Counter[str]()
        for term in terms:
            name = term.name or term.default_name
            taken[name] += 1
            renamed = copy.copy(term)
            vars(renamed)["name"] = name if taken[name] == 1 else f"{name}_{taken[name]}"
            named.append(renamed.resolve(initial))
        return cls(tuple(named), likelihood.resolve(initial))


class Problem:
    """A model together with the panel that it was resolved for."""

    def __init__(self, model: ResolvedModel, initial: StartingValues) -> None:
        self.model, self.initial = model, initial
        self._bare = ResolvedModel(tuple(term.without_data() for term in model.terms), model.likelihood)
        self.space = Space.of(extract_parameters(self._bare)[1])

    def inputs(self, horizon: int = 0) -> tuple[Axes, dict[str, Any]]:
        """The axes and each term's own inputs, for the fitted years and `horizon` more."""
        panel = self.initial.panel
        years = np.arange(panel.years[0], panel.years[-1] + horizon + 1)
        return Axes.of(panel, years), {
            term.name: term.inputs(self.initial, years) for term in self.model.terms
        }

    def effects(self, horizon: int = 0) -> EffectProgram:
        """The function from parameters to effects, over the fitted years and `horizon` more."""
        terms, names, n_fitted = self.model.terms, self.space.names, len(self.initial.panel.years)
        room = max(horizon, USUAL_HORIZON)
        room += -(n_fitted + room) % YEAR_BLOCK
        if is_built_in(self._bare.terms) and uses_numpy():
            # A covariate's table, or a precision of a fixed size, may not reach so far.
            with contextlib.suppress(StmortError):
                return EffectProgram(terms, names, *self.inputs(room), n_padded=room - horizon)
        return EffectProgram(terms, names, *self.inputs(horizon), n_padded=0)

    @cached_property
    def density(self) -> CellDensity:
        bare, own = extract_parameters(ResolvedModel((), self.model.likelihood))
        kind = PoissonDensity if type(bare.likelihood) is Poisson else CellDensity
        return kind(bare.likelihood, tuple(self.space.names.index(name) for name in own))

    @cached_property
    def observations(self) -> Observations:
        return self.model.likelihood.observe(self.initial)

    @property
    def data(self) -> Data:
        return Data(self.observations, self.initial.log_rates)

    @property
    def informative(self) -> np.ndarray:
        """The cells that enter the likelihood, as a value or as a range."""
        cells = self.observations.used.copy()
        cells.flat[self.observations.suppressed] = True
        return cells

    def _effect_kind(self, term: Term) -> type:
        """The class of a term's effect, with `Separable` for any national one of ours."""
        if isinstance(term, Flexible):
            return effects.Separable
        if isinstance(term, Skeleton | Trend | AgeTrend | Covariate) or getattr(term, "is_fixed", False):
            return effects.Mean
        if isinstance(term, Field):
            return effects.Field
        if isinstance(term, LocationEffect):
            return effects.Local
        bare, parameters = extract_parameters(term.without_data())
        if is_built_in(bare):
            return effects.Separable
        axes, inputs = self.inputs()
        at_start = insert_values(bare, [parameter.start for parameter in parameters.values()])
        return type(jax.eval_shape(at_start.effect, axes, inputs[term.name]))

    @cached_property
    def random_terms(self) -> dict[str, type]:
        """The terms that are integrated out, by name, each with the class of its effect."""
        kinds = {term.name: self._effect_kind(term) for term in self.model.terms}
        return {name: kind for name, kind in kinds.items() if kind is not effects.Mean}

    @property
    def dimensions(self) -> Dimensions:
        terms, used, kinds = self.model.terms, self.observations.used, set(self.random_terms.values())
        return Dimensions(
            used.shape,
            int((~used).sum()),
            self.model.likelihood.constant_weight,
            next((term.chain_axes for term in terms if isinstance(term, Field)), ()),
            national=bool(kinds & {effects.Separable, effects.Projected}),
            local=effects.Local in kinds,
            built_in=is_built_in(self._bare),
            n_groups=self._n_groups,
            is_cause=bool(self.initial.panel.causes),
        )

    @property
    def _n_groups(self) -> int:
        """The groups along the age axis, if no term could tell one from another."""
        structures = [term.age for term in self.model.terms if hasattr(term, "age")]
        counts = {age.count if isinstance(age, Groups) else 1 for age in structures}
        return counts.pop() if len(counts) == 1 and is_built_in(self._bare.terms) else 1

    @property
    def curve_parameters(self) -> np.ndarray:
        """A mask of the curve's parameters, if data at every age fix its rates whatever their own values."""
        skeleton = self.model.terms[0]
        if skeleton.name in self.random_terms or not self.informative.any(axis=(0, 2)).all():
            return np.zeros(len(self.space.names), dtype=bool)
        own = extract_parameters(skeleton)[1]
        return np.array([name in own for name in self.space.names], dtype=bool)

    @property
    def scales(self) -> dict[str, list[str]]:
        """Each term's sd, with the parameters that only that term has."""
        owned = [list(extract_parameters(term)[1]) for term in self.model.terms]
        owners = Counter(name for names in owned for name in names)
        return {
            getattr(term.sd, "name", None) or term.path_to("sd", ""): [
                name for name in names if owners[name] == 1
            ]
            for term, names in zip(self.model.terms, owned, strict=True)
            if hasattr(term, "sd")
        }
