"""Numbers in a specification that may be fixed or estimated.

A specification is a tree of frozen dataclasses. `lift` takes the parameters out of it, leaving a hashable
shape that is static under `jit`, and `bind` puts values, traced or not, back in.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, NamedTuple, TypeVar

from jax import Array

from stmort.engine.parameters import Normal, Parameter
from stmort.errors import ModelError

Setting = Any
"""None (estimate it), a `Normal` (estimate it under that prior), a `Parameter`, or a number (fix it)."""

Spec = TypeVar("Spec")


class Slot(NamedTuple):
    """Where a parameter stood: its position in the vector of natural values."""

    position: int


def settle(
    setting: Setting, what: str, start: float, lower: float = -math.inf, upper: float = math.inf
) -> Setting:
    """A number or a `Parameter` for `setting`, which must keep within `lower` and `upper`."""
    if setting is None:
        return Parameter(float(start), lower, upper)
    if isinstance(setting, Normal):
        return Parameter(setting.median, lower, upper, setting)
    if isinstance(setting, Parameter):
        return dataclasses.replace(setting, lower=max(lower, setting.lower), upper=min(upper, setting.upper))
    if getattr(setting, "shape", None) == ():
        setting = setting.item()
    if not (isinstance(setting, Real) and lower <= float(setting) < upper and math.isfinite(setting)):
        raise ModelError(f"{what} must be a number from {lower:g} to below {upper:g}, not {setting!r}.")
    return float(setting)


def named_settings(settings: Mapping[str, Setting]) -> tuple[Setting, ...]:
    """The settings of a user's own function, each parameter under the name that the function knows it by."""
    for name, setting in settings.items():
        if setting is None:
            raise ModelError(f"{name!r} needs a start: give it as stmort.Parameter(start).")
    settled = {name: settle(setting, repr(name), 0.0) for name, setting in settings.items()}
    return tuple(
        dataclasses.replace(setting, name=setting.name or name) if isinstance(setting, Parameter) else setting
        for name, setting in settled.items()
    )


def _rebuild(node: Any, path: str, change: Callable[[Parameter | Slot, str], Any]) -> Any:
    if isinstance(node, Parameter | Slot):
        return change(node, path)
    if isinstance(node, tuple):
        return tuple(_rebuild(item, path, change) for item in node)
    if not isinstance(node, Specification):
        return node
    values = {
        field.name: _rebuild(getattr(node, field.name), node.path_to(field.name, path), change)
        for field in dataclasses.fields(node)
    }
    rebuilt = object.__new__(type(node))  # skips the checks of __post_init__, which traced values cannot take
    rebuilt.__dict__.update(values)
    return rebuilt


@dataclasses.dataclass(frozen=True)
class Specification:
    """A node that `lift` and `bind` look inside."""

    def path_to(self, attribute: str, path: str) -> str:
        """The name of what this node, itself at `path`, holds in `attribute`."""
        return f"{path}.{attribute}" if path else attribute


def lift(spec: Spec) -> tuple[Spec, dict[str, Parameter]]:
    """The specification with a slot for each parameter, and those parameters by name."""
    found: dict[str, Parameter] = {}

    def take(parameter: Any, path: str) -> Slot:
        name = parameter.name or path
        if name in found and (parameter.name is None or found[name] != parameter):
            raise ModelError(f"Two different parameters are both called {name!r}: give one another name.")
        found[name] = parameter
        return Slot(list(found).index(name))

    return _rebuild(spec, "", take), found


def bind(spec: Spec, values: Array) -> Spec:
    """A lifted specification with each slot filled from `values`."""

    def fill(slot: Any, path: str) -> Array:
        return values[slot.position]

    return _rebuild(spec, "", fill)
