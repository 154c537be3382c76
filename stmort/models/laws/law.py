"""A mortality law: one function of age, and everything that follows from it."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from difflib import get_close_matches
from functools import cache
from importlib.metadata import entry_points
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from stmort.engine.compilation import compiled
from stmort.engine.parameters import Parameter, Space
from stmort.errors import ModelError
from stmort.models.laws.catalogue import CATALOGUE, BuiltIn, Kind
from stmort.models.laws.gauss import gauss_nodes

ENTRY_POINTS = "stmort.laws"  # the group in which an installed package may name its own laws
OLDEST = 1000  # the age up to which a law may be evaluated
UNKNOWN = Parameter(0.01, lower=0)  # a parameter of which a user's function says nothing
FIRST_YEAR = 2.0 ** np.arange(-40, 0)  # cuts that integrate a hazard which is infinite at birth


@dataclass(frozen=True, repr=False)
class Law:
    """A mortality law: one function of age, with named parameters. `Law.named` gives the built-in ones.

    Parameters
    ----------
    function
        `function(age, *, named parameters)`, written with `jax.numpy`, element by element. A parameter is
        positive unless its default is a `Parameter` with other bounds, or a number that is not positive.
        Defaults are optional, and say where the search starts.
    kind
        What the function gives: the "hazard" at an age, the "cumulative" hazard from birth, or the "annual"
        hazard `-log(1 - q)`, which holds for the year of age that starts there.
    name
        The law's name in results. By default, the function's.

    Examples
    --------
    >>> import jax.numpy as jnp, stmort
    >>> def modal(age, *, mode=85, spread=10):
    ...     return jnp.exp((age - mode) / spread) / spread
    >>> stmort.Law(modal).survival(65, mode=85, spread=10).round(3)
    np.float64(0.874)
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
        object.__setattr__(
            self, "name", self.name or getattr(inspect.unwrap(self.function), "__name__", "law")
        )
        object.__setattr__(self, "_space", Space.of(self._parameters or _declared(self.function)))

    @staticmethod
    def named(name: "str | Law") -> "Law":
        """A built-in or registered law.

        Parameters
        ----------
        name
            Such as `siler` or `heligman-pollard`. A `Law` is returned as it is.

        Returns
        -------
        Law
        """
        if isinstance(name, Law):
            return name
        if not isinstance(name, str):
            raise ModelError(
                f"A law is a name or a Law, not {name!r}. Make one from a function with Law(function)."
            )
        key = _key(name)
        if key not in LAWS and key not in known_laws():
            near = get_close_matches(key, known_laws(), n=1)
            hint = f" Did you mean {near[0]!r}?" if near else ""
            raise ModelError(f"Unknown law {name!r}.{hint} The laws are {', '.join(known_laws())}.")
        return LAWS[key] if key in LAWS else _installed(key)

    def within(self, **bounds: tuple[float, float]) -> "Law":
        """This law with other bounds on some parameters.

        Parameters
        ----------
        **bounds
            `(lower, upper)` by parameter: `F=(15, 35)` keeps a hump among young adults.

        Returns
        -------
        Law
        """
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
        """A built-in law's name, or any other law itself."""
        return self.name if self.name in CATALOGUE and LAWS[self.name] == self else self

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The parameters, in the order of the results' columns."""
        return self._space.names

    def __repr__(self) -> str:
        return f"Law({self.name}: {', '.join(self.parameter_names)})"

    def evaluate(self, ages: ArrayLike, values: Array) -> Array:
        """The defining function, for use inside JAX.

        Parameters
        ----------
        ages
            Exact ages in years.
        values
            A row for each parameter, which is broadcast to the ages.

        Returns
        -------
        jax.Array
            A value for each age.
        """
        ages = jnp.asarray(ages)
        rows = {name: jnp.broadcast_to(values[i], ages.shape) for i, name in enumerate(self.parameter_names)}
        return jnp.broadcast_to(self.function(ages, **rows), ages.shape)

    def hazard(self, age: ArrayLike, /, **parameters: float) -> np.ndarray:
        """The force of mortality at exact ages.

        Parameters
        ----------
        age
            Exact ages in years: a number or an array.
        **parameters
            The value of each of the law's parameters.

        Returns
        -------
        numpy.ndarray
            A value for each age.
        """
        ages = _checked(age)
        return np.asarray(hazards(self, ages.ravel(), self._values(parameters)[None])).reshape(ages.shape)

    def survival(self, age: ArrayLike, /, **parameters: float) -> np.ndarray:
        """The probability of living from birth to each age.

        Parameters
        ----------
        age
            Exact ages in years: a number or an array.
        **parameters
            The value of each of the law's parameters.

        Returns
        -------
        numpy.ndarray
            A value for each age.
        """
        return np.exp(-self._cumulative(_checked(age), parameters))

    def distribution(self, age: ArrayLike, /, **parameters: float) -> np.ndarray:
        """The probability of dying before each age.

        Parameters
        ----------
        age
            Exact ages in years: a number or an array.
        **parameters
            The value of each of the law's parameters.

        Returns
        -------
        numpy.ndarray
            A value for each age.
        """
        return -np.expm1(-self._cumulative(_checked(age), parameters))

    def density(self, age: ArrayLike, /, **parameters: float) -> np.ndarray:
        """The density of the age at death.

        Parameters
        ----------
        age
            Exact ages in years: a number or an array.
        **parameters
            The value of each of the law's parameters.

        Returns
        -------
        numpy.ndarray
            A value for each age.
        """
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
    wrong = ages[~((ages >= 0) & (ages <= OLDEST))]
    if wrong.size:
        raise ModelError(f"Ages run from 0 to {OLDEST} years, so {wrong[0]:g} is not one.")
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


LAWS = {
    name: Law(BuiltIn(name), kind=entry.kind, name=name, _parameters=entry.parameters)
    for name, entry in CATALOGUE.items()
}
"""The built-in laws, and then those that are registered, by name."""


def register_law(law: Law) -> None:
    """Make a law known by its name, to `fit_law`, `rank_laws` and `LawModel` in this process.

    An installed package can do the same for every process, and so for the command, with an entry point in
    the group `stmort.laws`.

    Parameters
    ----------
    law
        The law. Its name must not be taken by another.

    Examples
    --------
    >>> import jax.numpy as jnp, stmort
    >>> def modal(age, *, mode=85, spread=10):
    ...     return jnp.exp((age - mode) / spread) / spread
    >>> stmort.register_law(stmort.Law(modal))
    """
    if not isinstance(law, Law):
        raise ModelError(f"Register a Law, not {law!r}. Make one from a function with Law(function).")
    if LAWS.setdefault(_key(law.name), law) != law:
        raise ModelError(f"Another law is called {law.name}: give this one a name, as in Law(f, name=...).")


def known_laws() -> list[str]:
    """The names of the built-in, registered and installed laws."""
    return list(dict.fromkeys([*LAWS, *(_key(entry.name) for entry in entry_points(group=ENTRY_POINTS))]))


def _key(name: str) -> str:
    return name.lower().replace("_", "-")


@cache
def _installed(key: str) -> Law:
    """An entry point names a `Law`, or a function that gives a hazard."""
    entry = next(entry for entry in entry_points(group=ENTRY_POINTS) if _key(entry.name) == key)
    try:
        found = entry.load()
    except (ImportError, AttributeError) as error:
        raise ModelError(f"The law {key} cannot be imported from {entry.value}: {error}.") from error
    return replace(found, name=key) if isinstance(found, Law) else Law(found, name=key)
