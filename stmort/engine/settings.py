"""Numbers in a specification that may be fixed or estimated.

A specification is a tree of frozen dataclasses. `extract_parameters` takes the parameters out of it and
leaves numbered slots, which are hashable and so static under `jit`. `insert_values` fills those, with traced
values or plain ones.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, NamedTuple, TypeVar

from stmort.engine.parameters import Normal, Parameter
from stmort.errors import ModelError

Setting = Any
"""None (estimate it), a `Normal` (estimate it under that prior), a `Parameter`, or a number (fix it)."""

Spec = TypeVar("Spec")


class Slot(NamedTuple):
    """Where a parameter stood: its position in the vector of natural values."""

    position: int


def resolve_setting(
    setting: Setting, what: str, start: float, lower: float = -math.inf, upper: float = math.inf
) -> Setting:
    """Turn what a user gave for a setting into a fixed number or a `Parameter`.

    Parameters
    ----------
    setting
        None, a `Normal`, a `Parameter` or a number.
    what
        The setting's name in an error message.
    start
        Where the search starts, if `setting` is None.
    lower, upper
        The bounds. A fixed number may equal the lower one.

    Returns
    -------
    float or Parameter
    """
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
    resolved = {name: resolve_setting(setting, repr(name), 0.0) for name, setting in settings.items()}
    return tuple(
        dataclasses.replace(setting, name=setting.name or name) if isinstance(setting, Parameter) else setting
        for name, setting in resolved.items()
    )


def _rebuild(node: Any, path: str, change: Callable[[Any, str], Any], is_setting: bool = False) -> Any:
    """The tree, with `change` applied to each parameter, each slot and each number that is a `Setting`."""
    if isinstance(node, Parameter | Slot) or (is_setting and isinstance(node, float)):
        return change(node, path)
    if isinstance(node, tuple):
        return tuple(_rebuild(item, path, change) for item in node)
    if not isinstance(node, Specification):
        return node
    rebuilt = object.__new__(type(node))  # skips the checks of __post_init__, which traced values cannot take
    for field in dataclasses.fields(node):
        value, own_path = getattr(node, field.name), node.path_to(field.name, path)
        vars(rebuilt)[field.name] = _rebuild(value, own_path, change, field.type is Setting)
    return rebuilt


@dataclasses.dataclass(frozen=True)
class Specification:
    """A node that `extract_parameters` and `insert_values` look inside."""

    def path_to(self, attribute: str, path: str) -> str:
        """The name of what this node, itself at `path`, holds in `attribute`."""
        return f"{path}.{attribute}" if path else attribute


def extract_parameters(spec: Spec) -> tuple[Spec, dict[str, Parameter]]:
    """The specification with a slot for each parameter, and those parameters by name."""
    found: dict[str, Parameter] = {}

    def take(parameter: Any, path: str) -> Any:
        if not isinstance(parameter, Parameter):
            return parameter
        name = parameter.name or path
        if name in found and (parameter.name is None or found[name] != parameter):
            raise ModelError(f"Two different parameters are both called {name!r}: give one another name.")
        found[name] = parameter
        return Slot(list(found).index(name))

    return _rebuild(spec, "", take), found


def extract_fixed(spec: Spec, first: int) -> tuple[Spec, list[float]]:
    """The specification with slots, numbered from `first`, for its fixed settings too, and their values.

    Specifications that differ only in those numbers then share an executable. A zero stays where it is, as it
    switches a part off.
    """
    found: list[float] = []

    def take(setting: Any, path: str) -> Any:
        if not isinstance(setting, float) or setting == 0:
            return setting
        found.append(setting)
        return Slot(first + len(found) - 1)

    return _rebuild(spec, "", take), found


def insert_values(spec: Spec, values: Any) -> Spec:
    """The specification with each slot filled from `values`, an array or a list."""

    def fill(slot: Any, path: str) -> Any:
        return values[slot.position] if isinstance(slot, Slot) else slot

    return _rebuild(spec, "", fill)
