"""Where each entry of the user's named arrays comes from: a fixed effect, a random effect or a constant."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from stmort.errors import ModelError

Shapes = dict[str, tuple[int, ...]]
Bounds = Mapping[str, tuple[ArrayLike | None, ArrayLike | None]]
Held = Mapping[str, ArrayLike] | Iterable[str]


def _positions(shapes: Shapes) -> dict[str, np.ndarray]:
    """Each array's entries, numbered as if the arrays were laid end to end."""
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    return {
        name: np.arange(end - math.prod(shape), end).reshape(shape)
        for (name, shape), end in zip(shapes.items(), ends, strict=True)
    }


def select(positions: dict[str, np.ndarray], selector: str, option: str) -> np.ndarray:
    """The positions that `beta`, `beta[2]` or `u[1:,0]` names. Errors cite the `option` that held it."""
    if not isinstance(selector, str):
        raise ModelError(f"`{option}` takes names such as 'beta' or 'beta[0]', not {selector!r}.")
    if selector in positions:
        return positions[selector]
    match = re.fullmatch(r"(.+)\[(.*)\]", selector)
    name = match[1] if match else selector
    if not match or name not in positions:
        hint = "".join(f" Did you mean {near!r}?" for near in get_close_matches(name, positions, n=1))
        raise ModelError(f"`{option}` names {name!r}, which is not in `start`: {', '.join(positions)}.{hint}")
    try:
        index = tuple(
            slice(*(int(end) if end.strip() else None for end in axis.split(":")))
            if ":" in axis
            else int(axis)
            for axis in match[2].split(",")
        )
        chosen = np.asarray(positions[name][index])
    except (IndexError, TypeError, ValueError):
        chosen = np.zeros(0)
    if not chosen.size:
        raise ModelError(
            f"`{option}` names {selector!r}, but {name} has shape {positions[name].shape}, counted from 0."
        )
    return chosen


def _numbers(value: Any, what: str, shape: tuple[int, ...] | None = None) -> np.ndarray:
    try:
        array = np.asarray(value, dtype=float)
        return array if shape is None else np.broadcast_to(array, shape)
    except (TypeError, ValueError):
        wanted = "an array of numbers" if shape is None else f"an array of shape {shape}"
        raise ModelError(f"{what} must be a number or {wanted}.") from None


def _label(positions: dict[str, np.ndarray], position: int) -> str:
    name, place = next((name, p) for name, p in positions.items() if p.size and position <= p.flat[-1])
    index = np.unravel_index(position - place.flat[0], place.shape)
    return f"{name}[{','.join(map(str, index))}]" if place.ndim else name


def _listed(option: Any) -> list[Any]:
    """An option's items. Anything but a collection is one item, for `select` to accept or refuse."""
    if option is None:
        return []
    return list(option) if isinstance(option, Iterable) and not isinstance(option, str) else [option]


@dataclass(frozen=True, eq=False)
class Layout:
    """The map between named arrays and two vectors: the free fixed effects, and the random effects.

    `source` gives each position its place in (fixed effects, random effects, constants) laid end to end.
    Tied positions share a place. `values` holds the start of every place.
    """

    positions: dict[str, np.ndarray]
    source: np.ndarray
    values: np.ndarray
    n_fixed: int
    n_random: int
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def build(
        cls,
        start: Mapping[str, ArrayLike],
        random: str | Iterable[str] = (),
        fixed: Held = (),
        tied: Iterable[str | Sequence[str]] = (),
        bounds: Bounds | None = None,
    ) -> "Layout":
        if not isinstance(start, Mapping) or not start or not all(isinstance(name, str) for name in start):
            raise ModelError("`start` must be a dict from each parameter's name to its starting value.")
        arrays = {name: _numbers(value, f"The start of {name}") for name, value in start.items()}
        positions = _positions({name: array.shape for name, array in arrays.items()})
        values = np.concatenate([array.ravel() for array in arrays.values()])

        def refuse(wrong: np.ndarray, problem: str) -> None:
            if wrong.any():
                raise ModelError(f"{_label(positions, int(np.argmax(wrong)))} {problem}")

        role = np.zeros(len(values), dtype=int)  # 0 a fixed effect, 1 a random effect, 2 a constant
        for selector in _listed(random):
            role[select(positions, selector, "random")] = 1
        for selector in _listed(fixed):
            chosen = select(positions, selector, "fixed")
            role[chosen] = 2
            if isinstance(fixed, Mapping):
                values[chosen] = _numbers(fixed[selector], f"The fixed value of {selector}", chosen.shape)
        refuse(np.isnan(values) | (np.isinf(values) & (role < 2)), "must start at a finite number.")

        if not isinstance(bounds, Mapping | None):
            raise ModelError("`bounds` must be a dict by name, such as {'sd': (0, None)}.")
        lower, upper = np.full(len(values), -np.inf), np.full(len(values), np.inf)
        for selector, ends in (bounds or {}).items():
            chosen = select(positions, selector, "bounds")
            if not isinstance(ends, tuple | list) or len(ends) != 2:
                raise ModelError(f"The bounds of {selector} must be a pair (lower, upper); None is no bound.")
            for side, end in zip((lower, upper), ends, strict=True):
                if end is not None:
                    side[chosen] = _numbers(end, f"A bound of {selector}", chosen.shape)
        refuse(~(lower < upper), "needs a lower bound below its upper bound. To hold it, use `fixed`.")
        refuse((values < lower) | (values > upper), "starts outside its bounds.")
        refuse(
            (role == 1) & (np.isfinite(lower) | np.isfinite(upper)),
            "is a random effect, so it cannot have bounds. Transform it inside the function instead.",
        )

        leader = np.arange(len(values))  # the first position of each tie
        for tie in _listed(tied):
            chosen = np.array([p for s in _listed(tie) for p in select(positions, s, "tied").flat], dtype=int)
            if len(set(chosen)) < 2:
                raise ModelError(f"The tie {tie!r} needs two entries or more, as in tied=[['a', 'b']].")
            if len(set(role[chosen])) > 1 or role[chosen[0]] == 2:
                raise ModelError(f"The tie {tie!r} must hold only free fixed effects, or only random ones.")
            together = np.isin(leader, leader[chosen])
            leader[together], values[together] = np.argmax(together), values[together].mean()
            lower[together], upper[together] = lower[together].max(), upper[together].min()
        refuse(~(lower < upper), "is tied to entries whose bounds leave it no room.")

        _, first, source = np.unique(role * len(values) + leader, return_index=True, return_inverse=True)
        n_fixed, n_random = (int(np.sum(role[first] == kind)) for kind in (0, 1))
        free, values = first[:n_fixed], np.clip(values, lower, upper)
        return cls(positions, source, values[first], n_fixed, n_random, lower[free], upper[free])

    @property
    def fixed_start(self) -> np.ndarray:
        return self.values[: self.n_fixed].copy()

    @property
    def random_start(self) -> np.ndarray:
        return self.values[self.n_fixed : self.n_fixed + self.n_random].copy()

    @property
    def labels(self) -> list[str]:
        """A name for each free fixed effect. A tie is named after its first entry."""
        return [self.label(place) for place in range(self.n_fixed)]

    @property
    def random_arrays(self) -> dict[str, np.ndarray]:
        """For each array that has any, its entries' places in the vector of random effects."""
        places = {name: np.unique(self.source[p]) - self.n_fixed for name, p in self.positions.items()}
        inside = {name: p[(p >= 0) & (p < self.n_random)] for name, p in places.items()}
        return {name: p for name, p in inside.items() if p.size}

    def label(self, place: int) -> str:
        return _label(self.positions, int(np.argmax(self.source == place)))

    def describe(self, places: np.ndarray) -> str:
        """Name some places in a few words: a whole array by its name, and a long list by its head."""
        words = []
        for name, positions in self.positions.items():
            own = np.unique(self.source[positions])
            hit = own[np.isin(own, places)]
            if hit.size and hit.size == own.size:
                words.append(name)
            elif hit.size:
                more = f" and {hit.size - 4:,} more of {name}" if hit.size > 4 else ""
                words.append(", ".join(self.label(place) for place in hit[:4]) + more)
        return ", ".join(dict.fromkeys(words))

    def unpack(self, fixed: ArrayLike, random: ArrayLike) -> dict[str, Array]:
        """The dict that the user's function takes.

        Each array is cut only from the vectors that it needs, so that JAX can see that work on the fixed
        effects does not depend on the random ones.
        """
        vectors = [fixed, random, self.values[self.n_fixed + self.n_random :]]
        kinds = np.repeat(np.arange(3), [self.n_fixed, self.n_random, np.size(vectors[2])])
        named = {}
        for name, positions in self.positions.items():
            places = self.source[positions].ravel()
            needed = np.unique(kinds[places]) if places.size else np.array([2])
            vector = jnp.concatenate([jnp.asarray(vectors[kind]) for kind in needed])
            own = np.cumsum(np.isin(kinds, needed))[places] - 1
            is_run = own.size > 0 and (np.diff(own) == 1).all()  # a slice is cheaper than a gather
            named[name] = (vector[own[0] : own[-1] + 1] if is_run else vector[own]).reshape(positions.shape)
        return named

    def named(self, fixed: np.ndarray, random: np.ndarray, constant: float | None = None) -> dict[str, Any]:
        """`unpack` on the host, over any leading axes. Held entries take `constant`, or their own values."""
        held = self.values[self.n_fixed + self.n_random :]
        held = np.broadcast_to(held if constant is None else constant, (*fixed.shape[:-1], len(held)))
        places = np.concatenate([fixed, random, held], axis=-1)
        return {name: places[..., self.source[p]][()] for name, p in self.positions.items()}

    def pack(self, named: Mapping[str, ArrayLike], base: np.ndarray | None = None) -> tuple[Array, Array]:
        """The two vectors for named arrays. Tied entries are averaged; those left out come from `base`."""
        total, count = jnp.zeros(len(self.values)), np.zeros(len(self.values))
        for name, value in named.items():
            own = self.source[select(self.positions, name, "parameters")]
            array = jnp.asarray(value, dtype=float)
            if array.shape != own.shape:
                raise ModelError(f"{name} has shape {own.shape} in `start`, not {array.shape}.")
            total = total.at[own].add(array)
            np.add.at(count, own, 1)
        known = self.values if base is None else np.concatenate([base, self.values[len(base) :]])
        places = jnp.where(count > 0, total / np.maximum(count, 1), known)
        return places[: self.n_fixed], places[self.n_fixed : self.n_fixed + self.n_random]
