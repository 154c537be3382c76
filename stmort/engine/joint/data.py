"""The user's `data`: numeric arrays, which a compiled program takes as arguments, and all the rest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import jax
import numpy as np
from jax.tree_util import PyTreeDef
from jax.typing import ArrayLike
from scipy import sparse

from stmort.errors import ModelError


def _columns(leaf: Any) -> Any:
    """A data frame as a dict of its columns."""
    return {name: leaf[name] for name in leaf.columns} if hasattr(leaf, "columns") else leaf


def _is_numeric(leaf: Any) -> bool:
    return hasattr(leaf, "dtype") and not sparse.issparse(leaf) and np.asarray(leaf).dtype.kind in "biuf"


def _own_copy(leaf: Any) -> Any:
    """So that the user's later changes to an array do not reach the model."""
    if sparse.issparse(leaf):
        return leaf.copy()
    return np.array(leaf) if _is_numeric(leaf) else leaf


def _is_same(new: Any, old: Any) -> bool:
    if sparse.issparse(new) or sparse.issparse(old):
        return sparse.issparse(new) and sparse.issparse(old) and not (new != old).nnz
    return new is old or np.array_equal(new, old)


def _in_type_of(new: Any, old: np.ndarray) -> np.ndarray | None:
    """`new` with the type of `old`, or None if that would change a value."""
    if not (_is_numeric(new) or isinstance(new, Real)):
        return None
    with np.errstate(invalid="ignore", over="ignore"):
        cast = np.asarray(new).astype(old.dtype)
    return cast if np.array_equal(cast, np.asarray(new), equal_nan=True) else None


@dataclass(frozen=True, eq=False)
class Data:
    """Each leaf of the data by its name, such as `data['y']`, and the `tree` that nests them."""

    leaves: dict[str, Any]
    tree: PyTreeDef

    @classmethod
    def of(cls, data: Any) -> "Data":
        found, tree = jax.tree.flatten_with_path(jax.tree.map(_columns, data))
        return cls({f"data{jax.tree_util.keystr(path)}": _own_copy(leaf) for path, leaf in found}, tree)

    @property
    def arrays(self) -> list[np.ndarray]:
        return [leaf for leaf in self.leaves.values() if _is_numeric(leaf)]

    def nested(self, arrays: Sequence[ArrayLike] | None = None) -> Any:
        """As the user's function receives them, with any `arrays` in the place of their own."""
        supply = iter(self.arrays if arrays is None else arrays)
        return self.tree.unflatten(next(supply) if _is_numeric(x) else x for x in self.leaves.values())

    def require_form_of(self, own: "Data") -> None:
        """Name the array that is missing, new, or of another shape than in the model's `own` data."""
        rule = "New data must match the model's `data` in their keys and shapes"
        if missing := [name for name in own.leaves if name not in self.leaves]:
            raise ModelError(f"{rule}, and {missing[0]} is missing.")
        if extra := [name for name in self.leaves if name not in own.leaves]:
            raise ModelError(f"{rule}, and the model has no {extra[0]}.")
        for name, leaf in self.leaves.items():
            shape, wanted = np.shape(leaf), np.shape(own.leaves[name])
            if shape != wanted:
                raise ModelError(
                    f"{rule}, and {name} has shape {shape}, not {wanted}. To leave observations out, "
                    "give them weights of zero. For data of another size, call `laplace` again."
                )

    def in_place_of(self, own: "Data") -> "Data | None":
        """These data in the types of `own`, or None if a program that was traced with `own` cannot take them.

        It cannot if they differ in anything but the values of numeric arrays: in a sparse matrix, a plain
        number or a text, or in having fractions where `own` has integers.
        """
        if self.tree != own.tree:
            return None
        leaves = {}
        for name, old in own.leaves.items():
            new = self.leaves[name]
            if _is_numeric(old):
                leaves[name] = _in_type_of(new, old)
            else:
                leaves[name] = old if _is_same(new, old) else None
        return None if any(leaf is None for leaf in leaves.values()) else replace(self, leaves=leaves)
