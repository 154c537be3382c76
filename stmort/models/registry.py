"""The models that the command knows by name."""

import inspect
import pkgutil
from collections.abc import Callable
from importlib.metadata import entry_points
from typing import Any

from stmort.errors import ModelError
from stmort.models.base import Model

ENTRY_POINTS = "stmort.models"  # the group in which an installed package may name its own models
_CLASSICAL = "stmort.models.classical"

# Each model's class, or its address if it is to be imported on use, and the options that its name stands for.
_MODELS: dict[str, tuple[Callable[..., Model] | str, dict[str, Any]]] = {
    "pooled": ("stmort.models.latent:Pooled", {}),
    "pooled-0.1": ("stmort.models.latent:Pooled", {"version": "0.1"}),
    "pooled-0.2": ("stmort.models.latent:Pooled", {"version": "0.2"}),
    "geosiler": ("stmort.models.latent:GeoSiler", {}),
    "lee-carter": (f"{_CLASSICAL}.lee_carter:LeeCarter", {}),
    "lee-carter-observed": (f"{_CLASSICAL}.lee_carter:LeeCarter", {"jump_off": "observed"}),
    "lee-carter-poisson": (f"{_CLASSICAL}.lee_carter:LeeCarter", {"method": "poisson"}),
    "li-lee": (f"{_CLASSICAL}.li_lee:LiLee", {}),
    "no-change": (f"{_CLASSICAL}.baselines:NoChange", {}),
    "national-drift": (f"{_CLASSICAL}.baselines:NationalDrift", {}),
    "apc": (f"{_CLASSICAL}.cohort_models:APC", {}),
    "renshaw-haberman": (f"{_CLASSICAL}.cohort_models:RenshawHaberman", {}),
    "m7": (f"{_CLASSICAL}.cohort_models:M7", {}),
    "plat": (f"{_CLASSICAL}.cohort_models:Plat", {}),
    "hyndman-ullah": (f"{_CLASSICAL}.hyndman_ullah:HyndmanUllah", {}),
    "product-ratio": (f"{_CLASSICAL}.hyndman_ullah:HyndmanUllah", {"coherent": True}),
    "hyndman-ullah-drift": (f"{_CLASSICAL}.hyndman_ullah:HyndmanUllah", {"trend": "drift"}),
    "product-ratio-drift": (f"{_CLASSICAL}.hyndman_ullah:HyndmanUllah", {"coherent": True, "trend": "drift"}),
    "law": ("stmort.models.laws:LawModel", {}),
    "relational": ("stmort.models.relational:RelationalModel", {}),
    "cbd": ("stmort.models.trend:CBD", {}),
    "trend-change-cbd": ("stmort.models.trend:TrendChangeCBD", {}),
}
for _entry in entry_points(group=ENTRY_POINTS):
    _MODELS.setdefault(_entry.name, (f"{_entry.module}:{_entry.attr}", {}))
MODEL_NAMES = _MODELS.keys()  # a view, which gains the names that are registered later
_LEE_CARTER_METHODS = {"gaussian": "svd", "poisson": "poisson"}
_ALWAYS_ALLOWED = ("neighbours", "device")  # they also serve the report's maps, and the draws


def register_model(name: str, model: Callable[..., Model], **options: Any) -> None:
    """Make a model known by name, to the commands that are run later in this process.

    An installed package can do the same for every process, with an entry point in the group `stmort.models`.

    Parameters
    ----------
    name
        The name for `--model` and `--models`. It must not be taken by another model.
    model
        A model's class, or a function that returns a model. It is given those of the command's options, such
        as `neighbours` and `shocks`, that it names as arguments.
    **options
        Further arguments for `model`, which the name stands for.

    Examples
    --------
    >>> stmort.register_model("plat-reduced", stmort.Plat, reduced=True)
    """
    if not isinstance(name, str) or not name or "," in name or name != name.strip():
        raise ModelError(f"A model's name is text with no commas and no spaces at its ends, not {name!r}.")
    if not callable(model):
        raise ModelError(f"Register a model's class, such as {type(model).__name__}, and not a model itself.")
    if _MODELS.setdefault(name, (model, options)) != (model, options):
        raise ModelError(f"Another model is called {name}: choose another name.")


def build_model(name: str, *, lenient: bool = False, **options: Any) -> Model:
    """The model called `name`. An option that it lacks is an error, unless `lenient`. None is not given."""
    if name not in _MODELS:
        raise ModelError(f"Unknown model {name!r}: choose from {', '.join(MODEL_NAMES)}.")
    kind, preset = _MODELS[name]
    build = _imported(name, kind) if isinstance(kind, str) else kind
    given = {option: value for option, value in options.items() if value is not None}
    if name == "lee-carter" and not lenient and given.get("likelihood") in _LEE_CARTER_METHODS:
        given["method"] = _LEE_CARTER_METHODS[given.pop("likelihood")]
    known = inspect.signature(build).parameters
    for option, value in given.items():
        if value != () and option not in known and option not in _ALWAYS_ALLOWED and not lenient:
            flag = f"--{option.replace('_', '-')} {value if isinstance(value, str) else ''}".strip()
            flag = flag.replace("--", "--no-") if value is False else flag
            raise ModelError(f"The model {name} does not take {flag}: leave it out, or use pooled.")
    return build(**preset | {option: value for option, value in given.items() if option in known})


def _imported(name: str, address: str) -> Callable[..., Model]:
    try:
        return pkgutil.resolve_name(address)
    except (ImportError, AttributeError) as error:
        raise ModelError(f"The model {name} cannot be imported from {address}: {error}.") from error
