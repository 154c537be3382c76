"""The models that the command knows by name."""

import dataclasses
from typing import Any

import stmort
from stmort.errors import ModelError
from stmort.models.base import Model

_MODELS: dict[str, tuple[str, dict[str, Any]]] = {
    "pooled": ("Pooled", {}),
    "geosiler": ("GeoSiler", {}),
    "lee-carter": ("LeeCarter", {}),
    "lee-carter-poisson": ("LeeCarter", {"method": "poisson"}),
    "li-lee": ("LiLee", {}),
    "no-change": ("NoChange", {}),
    "national-drift": ("NationalDrift", {}),
    "law": ("LawModel", {}),
    "relational": ("RelationalModel", {}),
    "cbd": ("CBD", {}),
    "trend-change-cbd": ("TrendChangeCBD", {}),
}
MODEL_NAMES = tuple(_MODELS)
_LEE_CARTER_METHODS = {"gaussian": "svd", "poisson": "poisson"}
_ALWAYS_ALLOWED = ("neighbours", "device")  # they also serve the report's maps, and the draws


def build_model(name: str, *, lenient: bool = False, **options: Any) -> Model:
    """The model called `name`. An option that it lacks is an error, unless `lenient`. None is not given."""
    if name not in _MODELS:
        raise ModelError(f"Unknown model {name!r}: choose from {', '.join(MODEL_NAMES)}.")
    class_name, preset = _MODELS[name]
    kind = getattr(stmort, class_name)
    given = {option: value for option, value in options.items() if value is not None}
    if name == "lee-carter" and not lenient and given.get("likelihood") in _LEE_CARTER_METHODS:
        given["method"] = _LEE_CARTER_METHODS[given.pop("likelihood")]
    known = {field.name for field in dataclasses.fields(kind)}
    for option, value in given.items():
        if value != () and option not in known and option not in _ALWAYS_ALLOWED and not lenient:
            flag = option.replace("_", "-")
            raise ModelError(
                f"The model {name} does not take --{flag} {given[option]}: leave it out, or use pooled."
            )
    return kind(**preset | {option: value for option, value in given.items() if option in known})
