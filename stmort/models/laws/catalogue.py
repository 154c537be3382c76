"""The built-in laws: each one's kernel, the range of its parameters, and where its search starts.

A law with a hump has several optima, since the hump may settle on young adults or mend the fit at a later
age. Such a law starts once from each place, and first from young adults.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any, Literal, NamedTuple

import numpy as np
from jax import Array

from stmort.engine.parameters import Parameter
from stmort.models.curves.scales import Magnitude
from stmort.models.laws.landmarks import Landmarks
from stmort_kernels.laws import annual, cumulative, hazards

Kind = Literal["hazard", "cumulative", "annual"]
Starts = list[dict[str, Any]]  # a parameter that a start leaves out takes its typical value
_KINDS: dict[str, Kind] = {
    hazards.__name__: "hazard",
    cumulative.__name__: "cumulative",
    annual.__name__: "annual",
}


class Entry(NamedTuple):
    """One built-in law."""

    kernel: Callable[..., Array]
    kind: Kind
    parameters: dict[str, Parameter]
    starts: Callable[[Landmarks], Starts]


CATALOGUE: dict[str, Entry] = {}


@dataclass(frozen=True)
class BuiltIn:
    """A built-in law's function, held by name so that a fit can be saved with it."""

    name: str

    @property
    def __wrapped__(self) -> Callable[..., Array]:
        return CATALOGUE[self.name].kernel

    def __call__(self, age: Array, **parameters: Array) -> Array:
        return self.__wrapped__(age, **parameters)


def starting_rule(function: Callable[..., Array]) -> Callable[[Landmarks], Starts] | None:
    """What gives a built-in function its starts. None for a user's."""
    kernel = function.__wrapped__ if isinstance(function, BuiltIn) else function
    return next((entry.starts for entry in CATALOGUE.values() if entry.kernel is kernel), None)


def _add(kernel: Any, starts: Callable[[Landmarks], Starts], **parameters: Parameter) -> None:
    CATALOGUE[kernel.__name__.replace("_", "-")] = Entry(
        kernel, _KINDS[kernel.__module__], parameters, starts
    )


def _positive(typical: float, upper: float = np.inf) -> Parameter:
    return Parameter(typical, 0, upper)


LEVEL, SLOPE, CONSTANT = _positive(3e-5), Parameter(0.1), _positive(3e-4)
INFANT, DECAY, AGEING = _positive(0.02), _positive(2, 100), _positive(0.1, 1)


def _adult(s: Landmarks) -> Starts:
    return [{"a": s.a, "b": s.b, "c": s.floor, "d": s.a / 2}]


_add(cumulative.de_moivre, lambda s: [{"omega": s.oldest + 5}], omega=_positive(110))
_add(hazards.gompertz, _adult, a=LEVEL, b=SLOPE)
_add(hazards.makeham, _adult, a=LEVEL, b=SLOPE, c=CONSTANT)
_add(
    cumulative.weibull,
    lambda s: [
        {"shape": 70 * s.b, "scale": 70 * (s.b / s.adult(70)) ** (1 / (70 * s.b))},
        {"shape": 0.5, "scale": s.infant**-2},
    ],
    shape=_positive(7),
    scale=_positive(80),
)
_add(
    cumulative.opperman,
    lambda s: [{"a": s.infant / 10, "c": s.floor}],
    a=_positive(3e-3),
    b=Parameter(0),
    c=_positive(3e-4),
)
_add(hazards.perks, _adult, a=LEVEL, b=SLOPE, c=CONSTANT, d=LEVEL)
_add(hazards.beard, _adult, a=LEVEL, b=SLOPE, k=_positive(0.5))
_add(hazards.gamma_gompertz, _adult, a=LEVEL, b=AGEING, gamma=_positive(0.1))
_add(hazards.kannisto, _adult, a=LEVEL, b=SLOPE)
_add(hazards.kannisto_makeham, _adult, a=LEVEL, b=SLOPE, c=CONSTANT)


def _three_terms(s: Landmarks) -> dict[str, Any]:
    return {"a1": 3 * s.infant, "b1": 3, "a3": s.a, "b3": s.b}


_add(
    hazards.siler,
    lambda s: [{**_three_terms(s), "a2": s.floor}],
    a1=INFANT,
    b1=DECAY,
    a2=CONSTANT,
    a3=LEVEL,
    b3=AGEING,
)
_add(
    hazards.thiele,
    lambda s: [
        {**_three_terms(s), "a2": s.hump + s.adult(age) / 10, "b2": spread**-2.0, "c": age}
        for age, spread in [(22, 5), (35, 25), (60, 10), (90, 10)]
    ],
    a1=INFANT,
    b1=DECAY,
    a2=_positive(5e-4, 2),
    b2=_positive(0.02, 1),
    c=_positive(22, 150),
    a3=LEVEL,
    b3=AGEING,
)
_add(
    hazards.rogers_planck,
    lambda s: [
        {
            **_three_terms(s),
            "a0": s.floor,
            "a2": 2 * s.hump + s.adult(age) / 5,
            "b2": fall,
            "c": rise,
            "u": age,
        }
        for age, fall, rise in [(19, 0.15, 0.4), (18, 0.02, 0.5), (60, 0.1, 0.1), (90, 0.1, 0.1)]
    ],
    a0=CONSTANT,
    a1=INFANT,
    b1=DECAY,
    a2=_positive(1e-3, 5),
    b2=_positive(0.1, 2),
    c=_positive(0.3, 3),
    u=_positive(20, 150),
    a3=LEVEL,
    b3=AGEING,
)

HUMPS = [(21, 15), (40, 1), (60, 10), (90, 30), (140, 10)]  # the age F and the sharpness E


def _heligman_pollard(s: Landmarks) -> Starts:
    child = np.clip(s.infant / 12, 1e-5, 0.1)
    shared = {"A": child, "B": (np.log(s.infant) / np.log(child)) ** 8, "C": 0.125, "H": np.exp(s.b)}
    return [
        {**shared, "D": s.hump + np.minimum(s.adult(age), 1) / 10, "F": age, "G": 0.9 * s.a}
        | dict.fromkeys(("E", "E1", "E2"), sharpness)
        for age, sharpness in HUMPS
    ]


CHILDHOOD = {
    "A": _positive(5e-4, 1),
    "B": Magnitude(0.02, 1e-300, 10),  # where children's rates are flat, B and C run to zero together
    "C": _positive(0.1, 2),
    "D": _positive(5e-4, 2),
}
SHARPNESS = _positive(10, 200)
LATER = {"F": Parameter(22, 10, 150), "G": LEVEL, "H": Parameter(1.1, 1, 2)}
_add(annual.heligman_pollard, _heligman_pollard, **CHILDHOOD, E=SHARPNESS, **LATER)
_add(annual.heligman_pollard_2, _heligman_pollard, **CHILDHOOD, E=SHARPNESS, **LATER)
_add(annual.heligman_pollard_3, _heligman_pollard, **CHILDHOOD, E=SHARPNESS, **LATER, K=Parameter(1))
_add(annual.heligman_pollard_4, _heligman_pollard, **CHILDHOOD, E=SHARPNESS, **LATER, K=_positive(1, 3))
_add(annual.kostaki, _heligman_pollard, **CHILDHOOD, E1=SHARPNESS, E2=SHARPNESS, **LATER)
_add(
    annual.wittstein,
    lambda s: [
        {"a": a, "m": 1 / s.infant, "n": n, "M": s.oldest + 15} for a, n in [(1.4, 0.65), (1.1, 0.95)]
    ],
    a=Parameter(1.4, lower=1),
    m=Parameter(50, lower=1),
    n=_positive(0.7, 5),
    M=_positive(110, 500),
)
_add(
    cumulative.carriere,
    lambda s: [
        {
            "p1": 1.5 * s.infant,
            "p2": share,
            "m2": age,
            "s2": age / 4,
            "m3": np.log(s.b / s.a) / s.b,
            "s3": 1 / s.b,
        }
        for share, age in [(15 * s.hump, 24), (0.05, 50), (0.1, 75)]
    ],
    p1=_positive(0.01, 0.6),
    m1=_positive(0.5, 1000),
    s1=_positive(1.5),
    p2=_positive(0.01, 0.4),
    m2=Parameter(24, 10, 150),
    s2=Parameter(6, 1, 150),
    m3=_positive(82),
    s3=_positive(10),
)


def _hannerz(s: Landmarks) -> Starts:
    a0 = np.log(s.infant + 10 * s.floor)
    a2 = np.clip(2 * (np.log(np.exp(a0) + s.adult(65) / s.b) - a0) / 65**2, 1e-4, 4e-3)
    return [
        {"a0": a0, "a2": a2, "a3": s.adult(95) / 2 * np.exp(-95 * 0.11), "c": 0.11},
        {"a0": a0 + 0.3, "a2": 1e-4, "a3": 8e-3, "c": 0.04},  # the exponential term serves adults too
    ]


def _hannerz_mixture(s: Landmarks) -> Starts:
    """The second part of the mixture, as (alpha, a4, a5), can mend the fit at any stage of life."""
    usual, gradual = _hannerz(s)
    youth = [(1 - np.minimum(10 * s.hump, 0.3), 6, 140), (0.97, 3, 130), (0.999, 15, 280)]
    childhood = [(0.999, 5, 60), (0.9995, 10, 50), (0.99, 0, 25), (0.9, -1, 3)]
    later = [(0.9, 4, 400), (0.9, 10, 800), (0.7, 4, 900), (0.5, -6, 20)]
    pairs = [
        *product([usual], youth + childhood + later),
        *product([gradual], [(0.99, 6, 140), (0.8, 4, 400), (0.65, -4.5, 5)]),
        # Where the second part takes the infants, the first is free to make the hump.
        (usual | {"a0": usual["a0"] - 1, "a1": 3}, (1 - s.infant, 10, 0.8)),
        (usual | {"a1": 30}, (1 - 1.3 * s.infant, 3, 0.8)),
    ]
    return [first | {"alpha": alpha, "a4": a4, "a5": a5} for first, (alpha, a4, a5) in pairs]


NATURAL = {
    "a0": Parameter(-5),
    "a1": _positive(0.2),
    "a2": Parameter(1.5e-3),
    "a3": _positive(1e-5),
    "c": AGEING,
}
_add(cumulative.hannerz, _hannerz, **NATURAL)
_add(
    cumulative.hannerz_mixture,
    _hannerz_mixture,
    **NATURAL,
    alpha=_positive(0.99, 1),
    a4=Parameter(5, -20, 50),
    a5=_positive(140, 2000),
)
