"""A mortality law: one function of age, and everything that follows from it."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from stmort.engine.compilation import compiled
from stmort.engine.parameters import Parameter, Space
from stmort.errors import ModelError

Kind = Literal["hazard", "cumulative", "annual"]
UNKNOWN = Parameter(0.01, lower=0)  # a parameter of which a user's function says nothing
FIRST_YEAR = 2.0 ** np.arange(-40, 0)  # cuts that integrate a hazard which is infinite at birth


@dataclass(frozen=True, repr=False)
class Law:
    """A law made from `function(age, *, named parameters)`, written with `jax.numpy`, element by element.

    By `kind`, the function gives the `hazard` at an age, the `cumulative` hazard from birth, or the `annual`
    hazard `-log(1 - q)`, which holds for the year of age that starts there. A parameter is positive unless
    its default is a `Parameter` with other bounds, or a number that is not positive. Defaults are optional,
    and say where the search starts. `Law.named` gives the built-in laws.
    """

    function: Callable[..., Array]
    _: KW_ONLY
    kind: Kind = "hazard"
    name: str = ""
    _parameters: Mapping[str, Parameter] | None = field(default=None, compare=False)
    _space: Space = field(init=False)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ModelError(
                f"A law is made from a function, not {self.function!r}. For a name, use Law.named."
            )
        if self.kind not in ("hazard", "cumulative", "annual"):
            raise ModelError(f"A law's kind is hazard, cumulative or annual, not {self.kind!r}.")
        object.__setattr__(self, "name", self.name or getattr(self.function, "__name__", "law"))
        object.__setattr__(self, "_space", Space.of(self._parameters or _declared(self.function)))

    @staticmethod
    def named(name: "str | Law") -> "Law":
        """The built-in law of that name, such as `siler` or `heligman-pollard`."""
        from stmort.models.laws.catalogue import find_law

        return name if isinstance(name, Law) else find_law(name)

    def within(self, **bounds: tuple[float, float]) -> "Law":
        """This law with other bounds on some parameters: `F=(15, 35)` keeps a hump among young adults."""
        parameters = dict(zip(self.parameter_names, self._space.parameters, strict=True))
        for name, ends in bounds.items():
            if name not in parameters:
                raise ModelError(f"The law {self.name} has {', '.join(parameters)}, and no parameter {name}.")
            if np.shape(ends) != (2,) or not np.isfinite(ends).all() or ends[0] >= ends[1]:
                raise ModelError(f"The bounds of {name} are two finite numbers, (lower, upper), not {ends}.")
            (lower, upper), start = ends, parameters[name].start
            parameters[name] = Parameter(
                start if lower < start < upper else (lower + upper) / 2, lower, upper
            )
        label = " ".join([self.name, *(f"{name}={low:g}:{high:g}" for name, (low, high) in bounds.items())])
        return replace(self, name=label, _parameters=parameters)

    def _stored(self) -> "str | Law":
        """A built-in law's name, which can be saved as its function cannot."""
        from stmort.models.laws.catalogue import LAWS

        return self.name if LAWS.get(self.name) == self else self

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return self._space.names

    def __repr__(self) -> str:
        return f"Law({self.name}: {', '.join(self.parameter_names)})"

    def evaluate(self, ages: ArrayLike, values: Array) -> Array:
        """The defining function, inside JAX. Each row of `values` is a parameter, broadcast to the ages."""
        ages = jnp.asarray(ages)
        rows = {name: jnp.broadcast_to(values[i], ages.shape) for i, name in enumerate(self.parameter_names)}
        return jnp.broadcast_to(self.function(ages, **rows), ages.shape)

    def hazard(self, age: ArrayLike, /, **parameters: float) -> np.ndarray:
        """The force of mortality at exact ages."""
        ages = _checked(age)
        return np.asarray(hazards(self, ages.ravel(), self._values(parameters)[None])).reshape(ages.shape)

    def survival(self, age: ArrayLike, /, **parameters: float) -> np.ndarray:
        """The probability of living from birth to each age."""
        return np.exp(-self._cumulative(_checked(age), parameters))

    def distribution(self, age: ArrayLike, /, **parameters: float) -> np.ndarray:
        """The probability of dying before each age."""
        return -np.expm1(-self._cumulative(_checked(age), parameters))

    def density(self, age: ArrayLike, /, **parameters: float) -> np.ndarray:
        """The density of the age at death."""
        alive = self.survival(age, **parameters)
        return alive * np.where(alive > 0, self.hazard(age, **parameters), 0.0)

    def _values(self, parameters: Mapping[str, float]) -> np.ndarray:
        if set(parameters) != set(self.parameter_names):
            raise ModelError(
                f"The law {self.name} takes {', '.join(self.parameter_names)}, "
                f"and was given {', '.join(parameters) or 'nothing'}."
            )
        return np.array([parameters[name] for name in self.parameter_names], dtype=float)

    def _cumulative(self, ages: np.ndarray, parameters: Mapping[str, float]) -> np.ndarray:
        from stmort.models.laws.quadrature import gauss_nodes

        if self.kind == "cumulative":
            found = _evaluate(self, np.where(ages > 0, ages, 1.0), self._values(parameters))
            return np.where(ages > 0, found, 0.0)
        cuts = np.unique(
            np.concatenate([FIRST_YEAR, np.arange(0, ages.max(initial=0), 0.25), [0], ages.ravel()])
        )
        nodes, weights = gauss_nodes(cuts)
        pieces = (weights * self.hazard(nodes, **parameters)).reshape(-1, 3).sum(axis=1)
        return np.concatenate([[0], np.cumsum(pieces)])[np.searchsorted(cuts, ages)]


def point_hazard(law: Law, values: Array, ages: Array) -> Array:
    """The hazard of any kind of law at exact ages, inside JAX."""
    if law.kind != "cumulative":
        return law.evaluate(jnp.floor(ages) if law.kind == "annual" else ages, values)
    ages = jnp.where(ages > 0, ages, 1e-100)  # birth is a limit from above, which JAX cannot take
    cumulative, slope = jax.jvp(lambda at: law.evaluate(at, values), (ages,), (jnp.ones_like(ages),))
    return jnp.where(jnp.isposinf(cumulative), jnp.inf, slope)


def _hazards(law: Law, ages: Array, values: Array) -> Array:
    return jax.vmap(lambda row: point_hazard(law, row, ages))(values)


hazards = compiled(_hazards, n_static=1)
"""`hazards(law, ages, values)`: the hazard (n, age) for each row of parameters (n, k)."""
_evaluate = compiled(Law.evaluate, n_static=1)


def _checked(age: ArrayLike) -> np.ndarray:
    ages = np.asarray(age, dtype=float)
    for wrong in ages[~((ages >= 0) & (ages <= 1000))][:1]:
        raise ModelError(f"Ages run from 0 to 1000 years, so {wrong:g} is not one.")
    return ages


def _declared(function: Callable[..., Any]) -> dict[str, Parameter]:
    """The parameters in a function's signature, after its first argument."""
    found = {}
    for name, argument in list(inspect.signature(function).parameters.items())[1:]:
        default = argument.default
        if default is argument.empty:
            found[name] = UNKNOWN
        elif isinstance(default, Parameter):
            if default.prior:
                raise ModelError(f"Laws are fitted by likelihood alone, so {name} cannot have a prior.")
            found[name] = default
        else:
            found[name] = Parameter(float(default), lower=0 if default > 0 else -math.inf)
    if not found:
        raise ModelError(
            "A law is a function of age and at least one named parameter, as in f(age, *, a, b)."
        )
    return found
