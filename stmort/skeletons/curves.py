"""Skeletons with a few parameters: mortality laws at each group's midpoint, or a curve of the user's own."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from stmort.engine.latent.effects import Effect, Mean
from stmort.engine.parameters import Parameter
from stmort.engine.settings import Setting, named_settings, resolve_setting
from stmort.errors import ModelError
from stmort.terms.base import Axes, Term
from stmort.terms.starting_values import StartingValues
from stmort_kernels import laws

ANY, POSITIVE = (-math.inf, math.inf), (0.0, math.inf)
Starts = dict[str, tuple[float, tuple[float, float]]]


@dataclass(frozen=True)
class Skeleton(Term):
    """The age pattern of log rates, from which the other terms depart. Its parameters have bare names."""

    default_name: ClassVar[str] = "skeleton"

    def path_to(self, attribute: str, path: str) -> str:
        return attribute


class Landmarks(NamedTuple):
    """Features of the crude log rates, from which each law takes its starts."""

    intercept: float  # of the adults' straight line
    slope: float
    lowest: float
    first: float  # in the youngest group
    first_age: float
    hump: float  # the rate near age 22 above that line

    @classmethod
    def of(cls, initial: StartingValues) -> "Landmarks":
        ages, levels = initial.panel.ages.midpoints, initial.levels
        adult = (ages >= 30) & (ages <= 95)
        slope, intercept = 0.09, -10.0
        if adult.sum() > 1:
            slope = max(float(np.polyfit(ages[adult], levels[adult], 1)[0]), 0.01)
            intercept = float(np.mean(levels[adult] - slope * ages[adult]))
        young_adult = math.exp(np.interp(22.0, ages, levels))
        hump = max(young_adult - math.exp(intercept + 22 * slope), 0.2 * young_adult)
        first = max(levels[0], levels.min() + 0.5)
        return cls(intercept, slope, float(levels.min()), float(first), float(ages[0]), hump)


@dataclass(frozen=True)
class _Law(Skeleton):
    childhood: ClassVar[tuple[str, ...]]  # the parameters that only the youngest ages determine

    @abstractmethod
    def starts(self, marks: Landmarks) -> Starts:
        """Each parameter's start and bounds, from the `marks` of the crude rates."""

    @abstractmethod
    def log_rate(self, age: Array, **parameters: Array) -> Array:
        """The log rate at each `age`, for these `parameters`."""

    def _settings(self) -> dict[str, Setting]:
        return {name: value for name, value in vars(self).items() if name != "name"}

    def resolve(self, initial: StartingValues) -> Term:
        law, ages = type(self).__name__, initial.panel.ages
        free = [
            name
            for name, setting in self._settings().items()
            if setting is None or (isinstance(setting, Parameter) and setting.prior is None)
        ]
        if len(ages) < len(free):
            raise ModelError(
                f"The {law} skeleton has {len(free)} parameters to estimate, which {len(ages)} age groups "
                "cannot determine. Fix some, or use a free skeleton, as the pooled model does."
            )
        if ages.starts[0] >= 5 and set(self.childhood) <= set(free):
            raise ModelError(
                f"The {law} skeleton describes childhood too, and these ages start at {ages.starts[0]:g}. "
                f"Fix {', '.join(self.childhood)}, or use a free skeleton, as the pooled model does."
            )
        settled = {
            name: resolve_setting(getattr(self, name), f"{law}'s {name}", start, *bounds)
            for name, (start, bounds) in self.starts(Landmarks.of(initial)).items()
        }
        return replace(self, **settled)

    def effect(self, axes: Axes, inputs: Any) -> Effect:
        return Mean(self.log_rate(axes.ages, **self._settings())[None, :, None])


@dataclass(frozen=True)
class ModifiedSiler(_Law):
    """Marquez's modified Siler curve, which passes from a childhood curve to Gompertz's straight line.

        log m(x) = (n0 exp(-decay x) + c)(1 - p) + p (m x + b),      p = 1 / (1 + exp(kappa - x))

    x is an age group's midpoint. Each parameter is estimated unless given.

    Parameters
    ----------
    n0
        How far the log rate at birth lies above `c`.
    decay
        How fast that excess falls with age.
    c
        The log rate to which childhood falls.
    m, b
        The slope and the intercept of adults' log rates.
    kappa
        The age at which the two parts weigh the same.
    name
        Labels the effect.
    """

    n0: Setting = None
    decay: Setting = None
    c: Setting = None
    m: Setting = None
    b: Setting = None
    kappa: Setting = None
    childhood: ClassVar[tuple[str, ...]] = ("n0", "decay", "c", "kappa")

    def starts(self, marks: Landmarks) -> Starts:
        n0 = (marks.first - marks.lowest) * math.exp(0.7 * min(marks.first_age, 1.0))
        childhood = {"n0": (n0, POSITIVE), "decay": (0.7, POSITIVE), "c": (marks.lowest, ANY)}
        return childhood | {"m": (marks.slope, ANY), "b": (marks.intercept, ANY), "kappa": (14.0, POSITIVE)}

    def log_rate(self, age: Array, **parameters: Array) -> Array:
        return laws.modified_siler(age, **parameters)


def _siler_starts(marks: Landmarks) -> Starts:
    infant = math.exp(marks.first + 1.3 * min(marks.first_age, 1.0))
    starts = {"a1": infant, "b1": 1.3, "a3": math.exp(marks.intercept), "b3": marks.slope}
    return {name: (start, POSITIVE) for name, start in starts.items()}


@dataclass(frozen=True)
class Siler(_Law):
    """Siler's (1983) three competing risks.

        m(x) = a1 exp(-b1 x) + a2 + a3 exp(b3 x)

    x is an age group's midpoint. Each parameter is estimated unless given.

    Parameters
    ----------
    a1, b1
        The level of infant mortality, and how fast it falls.
    a2
        The risk that is the same at every age.
    a3, b3
        The level of senescent mortality, and how fast it rises.
    name
        Labels the effect.
    """

    a1: Setting = None
    b1: Setting = None
    a2: Setting = None
    a3: Setting = None
    b3: Setting = None
    childhood: ClassVar[tuple[str, ...]] = ("a1", "b1")

    def starts(self, marks: Landmarks) -> Starts:
        return _siler_starts(marks) | {"a2": (math.exp(marks.lowest) / 2, POSITIVE)}

    def log_rate(self, age: Array, **parameters: Array) -> Array:
        return laws.siler(age, **parameters)


@dataclass(frozen=True)
class MultiExponential(_Law):
    """The multi-exponential model of Rogers and Planck (1983).

        m(x) = a0 + a1 exp(-b1 x) + a2 exp(-b2 (x - u) - exp(-c (x - u))) + a3 exp(b3 x)

    x is an age group's midpoint. Each parameter is estimated unless given.

    Parameters
    ----------
    a0
        The risk that is the same at every age.
    a1, b1
        The level of infant mortality, and how fast it falls.
    a2, u
        The height of the young adults' hump, and its position in years of age.
    c, b2
        How fast the hump rises, and how fast it falls.
    a3, b3
        The level of senescent mortality, and how fast it rises.
    name
        Labels the effect.
    """

    a0: Setting = None
    a1: Setting = None
    b1: Setting = None
    a2: Setting = None
    b2: Setting = None
    c: Setting = None
    u: Setting = None
    a3: Setting = None
    b3: Setting = None
    childhood: ClassVar[tuple[str, ...]] = ("a1", "b1")

    def starts(self, marks: Landmarks) -> Starts:
        hump = {"a0": math.exp(marks.lowest) / 3, "a2": 2 * marks.hump, "b2": 0.1, "c": 0.35, "u": 18.0}
        return _siler_starts(marks) | {name: (start, POSITIVE) for name, start in hump.items()}

    def log_rate(self, age: Array, **parameters: Array) -> Array:
        return laws.rogers_planck(age, **parameters)


@dataclass(frozen=True)
class HeligmanPollard(_Law):
    """The law of Heligman and Pollard (1980).

        q / (1 - q) = A^((x + B)^C) + D exp(-E log(x / F)^2) + G H^x

    q is for the year of age centred on a group's midpoint, so the law cannot part groups below age 1. Each
    parameter is estimated unless given.

    Parameters
    ----------
    A, B, C
        The level of child mortality, its shift in age, and how fast it falls.
    D, E, F
        The height of the accident hump, its narrowness, and the age of its peak.
    G, H
        The level of senescent mortality, and the factor by which it rises each year.
    name
        Labels the effect.
    """

    A: Setting = None
    B: Setting = None
    C: Setting = None
    D: Setting = None
    E: Setting = None
    F: Setting = None
    G: Setting = None
    H: Setting = None
    childhood: ClassVar[tuple[str, ...]] = ("A", "B", "C")

    def starts(self, marks: Landmarks) -> Starts:
        share = (0.0, 1.0)
        level = min(math.exp(marks.first) / 12, 0.2)
        childhood = {"A": (level, share), "B": (0.03, share), "C": (0.11, share)}
        hump = {"D": (marks.hump, POSITIVE), "E": (8.0, POSITIVE), "F": (22.0, POSITIVE)}
        old_age = {"G": (math.exp(marks.intercept), POSITIVE), "H": (math.exp(marks.slope), (1.0, math.inf))}
        return childhood | hump | old_age

    def log_rate(self, age: Array, **parameters: Array) -> Array:
        return laws.heligman_pollard((age - 0.5).clip(min=0.0), **parameters)


@dataclass(frozen=True, init=False)
class Curve(Skeleton):
    """An age pattern of your own, as a JAX function of age.

    Parameters
    ----------
    log_rate
        `log_rate(age, **parameters)` gives the log rates at the age groups' midpoints.
    parameters
        For each name a `Parameter`, or a number that stays fixed.
    """

    log_rate: Callable[..., Array]
    names: tuple[str, ...]
    settings: tuple[Setting, ...]

    def __init__(self, log_rate: Callable[..., Array], parameters: Mapping[str, Setting]) -> None:
        vars(self).update(
            name=self.default_name,
            log_rate=log_rate,
            names=tuple(parameters),
            settings=named_settings(parameters),
        )

    def resolve(self, initial: StartingValues) -> Term:
        ages = initial.panel.ages
        starts = [jnp.asarray(getattr(setting, "start", setting), float) for setting in self.settings]
        values = self._at(jnp.asarray(ages.midpoints), starts)
        if np.shape(values) != (len(ages),):
            raise ModelError(f"A Curve must give one log rate an age, and gave the shape {np.shape(values)}.")
        if not np.isfinite(values).all():
            age = int(np.isfinite(values).argmin())
            raise ModelError(
                f"At its starts, the Curve gives the log rate {values[age]} for age {ages.labels[age]}. "
                "Choose starts at which every log rate is finite."
            )
        return self

    def _at(self, ages: Array, values: Iterable[Any]) -> Array:
        return self.log_rate(ages, **dict(zip(self.names, values, strict=True)))

    def effect(self, axes: Axes, inputs: Any) -> Effect:
        return Mean(self._at(axes.ages, self.settings)[None, :, None])
