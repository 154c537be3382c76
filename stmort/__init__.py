"""Model and forecast mortality across regions, ages and years.

    file -> Panel -> model.fit -> Fit -> Forecast (joint draws) -> life tables, inequality, plots

Importing stmort switches JAX to float64. The names below are the public ones; each loads on first use.
"""

from importlib import import_module
from typing import Any

import stmort_kernels  # noqa: F401  (sets float64)

__version__ = "0.1.0"

_PUBLIC = {
    "errors": ["StmortError", "DataError", "ModelError", "ConvergenceError"],
    "ages": ["Ages"],
    "panel": ["Panel"],
    "geography": ["Neighbours"],
    "io.read": ["read_panel"],
    "io.saved": ["save_fit", "load_fit"],
    "engine.parameters": ["Parameter", "Normal"],
    "engine.joint": ["laplace"],
    "models.base": ["Model", "Fit"],
    "models.forecast": ["Forecast"],
    "models.excess": ["excess_deaths"],
    "models.latent": ["LatentModel", "GeoSiler", "Pooled"],
    "models.classical.lee_carter": ["LeeCarter"],
    "models.classical.li_lee": ["LiLee"],
    "models.classical.baselines": ["NoChange", "NationalDrift"],
    "models.classical.cohort_models": ["APC", "RenshawHaberman", "M7", "Plat"],
    "models.classical.hyndman_ullah": ["HyndmanUllah"],
    "models.ensemble": ["Ensemble"],
    "models.registry": ["register_model"],
    "models.laws": ["Law", "fit_law", "rank_laws", "register_law", "LawModel"],
    "models.relational": ["relate", "fit_relational", "RelationalModel"],
    "models.trend": ["CBD", "TrendChangeCBD", "TrendPool"],
    "measures": [
        "check_panel",
        "life_table",
        "inequality",
        "population_weights",
        "inequality_indices",
        "compare_weightings",
    ],
    "validation": ["backtest"],
}
_NAMESPACES = ["likelihoods", "plots", "report", "skeletons", "structures", "terms"]
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names}

__all__ = sorted([*_HOMES, *_NAMESPACES])


def __getattr__(name: str) -> Any:
    if name in _NAMESPACES:
        return import_module(f"stmort.{name}")
    if name in _HOMES:
        return getattr(import_module(f"stmort.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'stmort' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
