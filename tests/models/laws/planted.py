"""Realistic parameters for every law, and tables made from them without the package's quadrature."""

import numpy as np
import pandas as pd

from stmort import Ages, Law, Panel

_ENDS = {"a1": 0.03, "b1": 1.5, "a3": 4e-5, "b3": 0.095}
_HP = {"A": 1e-3, "B": 0.04, "C": 0.13, "D": 1.2e-3, "F": 21.0, "G": 5e-5, "H": 1.1}
_HANNERZ = {"a0": -4.6, "a1": 0.21, "a2": 1.5e-3, "a3": 2e-6, "c": 0.12}
PLANTED = {
    "de-moivre": {"omega": 112.0},
    "gompertz": {"a": 4e-5, "b": 0.095},
    "makeham": {"a": 4e-5, "b": 0.095, "c": 6e-4},
    "weibull": {"shape": 6.5, "scale": 82.0},
    "opperman": {"a": 0.01, "b": -0.004, "c": 1e-3},
    "perks": {"a": 2e-5, "b": 0.11, "c": 6e-4, "d": 3e-5},
    "beard": {"a": 2e-5, "b": 0.11, "k": 1.4},
    "gamma-gompertz": {"a": 2e-5, "b": 0.11, "gamma": 0.15},
    "kannisto": {"a": 2e-5, "b": 0.11},
    "kannisto-makeham": {"a": 2e-5, "b": 0.11, "c": 6e-4},
    "siler": {**_ENDS, "a2": 5e-4},
    "thiele": {**_ENDS, "a2": 1e-3, "b2": 0.02, "c": 24.0},
    "rogers-planck": {**_ENDS, "a0": 2e-4, "a2": 2e-3, "b2": 0.12, "c": 0.35, "u": 19.0},
    "heligman-pollard": {**_HP, "E": 12.0},
    "heligman-pollard-2": {**_HP, "E": 12.0},
    "heligman-pollard-3": {**_HP, "E": 12.0, "K": 1.6},
    "heligman-pollard-4": {**_HP, "E": 12.0, "K": 0.97},
    "kostaki": {**_HP, "E1": 20.0, "E2": 4.0, "F": 21.4},
    "wittstein": {"a": 1.4, "m": 40.0, "n": 0.7, "M": 108.0},
    "carriere": {
        "p1": 0.015,
        "m1": 0.6,
        "s1": 1.4,
        "p2": 0.012,
        "m2": 23.0,
        "s2": 5.0,
        "m3": 82.0,
        "s3": 10.5,
    },
    "hannerz": _HANNERZ,
    "hannerz-mixture": {**_HANNERZ, "alpha": 0.99, "a4": 5.5, "a5": 140.0},
}
SINGLE = Ages(np.arange(100), np.arange(1, 101))
ABRIDGED = Ages([0, 1, *range(5, 90, 5)], [1, *range(5, 90, 5), np.inf])


def central_rates(survival, ages):
    """Deaths over person-years, by the midpoint rule on a grid that is finest at each group's start."""
    edges = ages.starts[:, None] + np.outer(
        np.minimum(ages.ends, 150) - ages.starts, np.linspace(0, 1, 401) ** 2
    )
    alive = survival(np.hstack([edges[:, [0, -1]], (edges[:, 1:] + edges[:, :-1]) / 2]))
    return (alive[:, 0] - alive[:, 1]) / np.sum(alive[:, 2:] * np.diff(edges), axis=1)


def planted_rates(name, ages, **changes):
    return central_rates(lambda age: Law.named(name).survival(age, **PLANTED[name] | changes), ages)


def table(ages, **columns):
    return pd.DataFrame(
        {"age_start": ages.starts, "age_end": np.where(np.isinf(ages.ends), np.nan, ages.ends), **columns}
    )


def panel_of(deaths, exposure, ages, first_year=2000, **options):
    """From deaths (location, age) or (location, age, year)."""
    deaths = np.atleast_3d(deaths)
    names, years = [f"L{i}" for i in range(len(deaths))], first_year + np.arange(deaths.shape[2])
    exposure = np.broadcast_to(exposure if np.ndim(exposure) != 2 else exposure[..., None], deaths.shape)
    return Panel.from_arrays(deaths, exposure, locations=names, ages=ages, years=years, **options)
