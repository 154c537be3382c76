"""The models of Hannerz's regression: which terms each one has, and which are nested in which."""

from collections.abc import Iterable, Mapping
from itertools import product

import numpy as np

from stmort.errors import ModelError

TERMS = {"level": "a0", "infant": "a1", "adult": "a2", "old_age": "a3", "hump": "alpha"}
"""Each term is added to one of the standard's parameters."""
MODES = ("absent", "common", "separate")
ABSENT, COMMON, SEPARATE = range(3)

Spec = Mapping[str, str]


def _index(term: str, possible: list[str]) -> int:
    name = str(term).replace("-", "_")
    if name not in TERMS:
        raise ModelError(f"Unknown term {term!r}: choose from {', '.join(TERMS)}.")
    if name not in possible:
        raise ModelError(f"The term {name} needs a standard with an accident hump: the law hannerz-mixture.")
    return list(TERMS).index(name)


def describe(modes: np.ndarray) -> str:
    """Such as `level=separate old_age=common`."""
    present = [f"{term}={MODES[mode]}" for term, mode in zip(TERMS, modes, strict=True) if mode]
    return " ".join(present) or "standard"


def every_model(terms: Iterable[str], possible: list[str], groups: int) -> dict[str, np.ndarray]:
    """Each combination of modes for these terms, by name. One group has nothing to separate."""
    chosen = {_index(term, possible) for term in terms}
    choices = [range(min(groups, SEPARATE) + 1) if i in chosen else [ABSENT] for i in range(len(TERMS))]
    return {describe(modes): modes for modes in map(np.array, product(*choices))}


def read_models(models: Mapping[str, Spec], possible: list[str], groups: int) -> dict[str, np.ndarray]:
    """The modes of models that the user names. A term that a model leaves out is absent."""
    if not (isinstance(models, Mapping) and models and all(isinstance(m, Mapping) for m in models.values())):
        raise ModelError(
            'Give models by name, each with its terms, as in {"parallel": {"level": "separate"}}.'
        )
    found = {}
    for name, spec in models.items():
        found[name] = np.full(len(TERMS), ABSENT)
        for term, mode in spec.items():
            if mode not in MODES:
                raise ModelError(
                    f"A term is {', '.join(MODES[:2])} or {MODES[2]}, not {mode!r} as in {name}."
                )
            index = _index(term, list(TERMS) if mode == "absent" else possible)
            found[name][index] = min(MODES.index(mode), groups)
    return found


def count_parameters(modes: np.ndarray, groups: int) -> np.ndarray:
    return np.array([0, 1, groups])[modes].sum(axis=-1)


def nested(smaller: np.ndarray, larger: np.ndarray) -> np.ndarray:
    return np.all(smaller <= larger, axis=-1)


def check_nested(models: Mapping[str, np.ndarray], smaller: str, larger: str) -> None:
    for term, own, other in zip(TERMS, models[smaller], models[larger], strict=True):
        if own > other:
            raise ModelError(
                f"The model {smaller!r} is not nested in {larger!r}, so they cannot be tested: "
                f"its {term} term is {MODES[own]}, and the other's is {MODES[other]}. "
                "Compare their AIC instead."
            )
