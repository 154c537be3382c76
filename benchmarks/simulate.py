"""Simulated panels of any size, with the log rates that were planted in them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

import stmort
from stmort.geography.atlas import atlas_names

FIVE_YEAR_AGES = stmort.Ages(np.r_[0, 1, 5:90:5], np.r_[1, 5:90:5, np.inf])
SINGLE_AGES = stmort.Ages(np.r_[0:101], np.r_[1:101, np.inf])
FIRST_YEAR, FIELD_SD = 2000, 0.15
# About the estimates for US men. The spatial rho is for a grid, where it must stay below 1/4.
GEOSILER = {
    "n0": 5.4,
    "decay": 0.64,
    "c": -8.7,
    "m": 0.07,
    "b": -8.3,
    "kappa": 13.6,
    "beta": -0.018,
    "field.location.rho": 0.15,
    "field.age.rho": 0.7,
    "field.year.rho": 0.85,
    "field.sd": 0.04,
    "sigma_obs": 0.06,
}


class Simulated(NamedTuple):
    panel: stmort.Panel
    log_rates: np.ndarray


def grid(rows: int, columns: int) -> stmort.Neighbours:
    """Locations on a grid, each a neighbour of those beside it."""
    places = np.arange(rows * columns).reshape(rows, columns)
    across, down = (
        zip(places[:, :-1].flat, places[:, 1:].flat, strict=True),
        zip(places[:-1].flat, places[1:].flat, strict=True),
    )
    return stmort.Neighbours(tuple(f"place {i:02}" for i in places.flat), (*across, *down))


def _ar1_root(rho: float, points: np.ndarray) -> np.ndarray:
    return np.linalg.cholesky(rho ** np.abs(np.subtract.outer(points, points)))


def _smooth_field(
    rng: np.random.Generator, graph: stmort.Neighbours, age: np.ndarray, n_years: int, persistence: float
) -> np.ndarray:
    """Leroux in space, and exponential correlations in age and time, scaled to the sd `FIELD_SD`."""
    (first, second), size = graph.edges.T, len(graph.locations)
    bands = np.zeros((1 + (second - first).max(initial=0), size))  # a grid has few, so it may be very large
    bands[-1], bands[first - second - 1, second] = 0.05 + 0.95 * graph.degrees, -0.95
    noise = rng.normal(size=(size, len(age) * n_years))
    space = scipy.linalg.lapack.dtbtrs(scipy.linalg.cholesky_banded(bands), noise)[0]
    field = (
        _ar1_root(0.98, age)
        @ space.reshape(-1, len(age), n_years)
        @ _ar1_root(persistence, np.arange(n_years)).T
    )
    return FIELD_SD * (field - field.mean()) / field.std()


def simulate(
    graph: stmort.Neighbours,
    people: Sequence[float],
    ages: stmort.Ages,
    n_years: int,
    persistence: float = 0.97,
) -> Simulated:
    """A Siler curve that falls faster at young ages, plus a smooth field. Deaths are Poisson.

    Each location's `people` are spread over the ages as in a stationary population, in whole persons.
    `persistence` is the field's correlation from one year to the next.
    """
    rng, age, time = np.random.default_rng(0), ages.midpoints, np.arange(n_years)
    hazard = 0.015 * np.exp(-2.0 * age) + 2.5e-4 + 3e-5 * np.exp(0.095 * age)
    share = 2 * (age - ages.starts) * np.exp(-3e-5 / 0.095 * np.expm1(0.095 * age))
    share[-1] = min(share[-1], share[-2])
    exposure = np.einsum("l,a,t->lat", people, share / share.sum(), 1.005**time).round()
    trend = np.outer(np.interp(age, [0, 100], [-0.022, -0.006]), time)
    log_rates = np.log(hazard)[:, None] + trend + _smooth_field(rng, graph, age, n_years, persistence)
    deaths = rng.poisson(exposure * np.exp(log_rates))
    labels = {"locations": graph.locations, "ages": ages, "years": FIRST_YEAR + time}
    return Simulated(stmort.Panel.from_arrays(deaths, exposure, **labels), log_rates)


def with_groups(
    whole: Simulated, graph: stmort.Neighbours, shares: Sequence[float], correlation: float, seed: int = 0
) -> Simulated:
    """`whole`'s people in groups, with these `shares` of the nation. The log rates gain a first axis.

    A group's share varies widely between places. It has its own level, age pattern, trend and yearly steps,
    and its local deviations have this `correlation` with any other group's.
    """
    rng, panel, count = np.random.default_rng(seed + 1), whole.panel, len(shares)
    age, time = panel.ages.midpoints, panel.years - panel.years.mean()
    people, mix = panel.exposure[0].sum(axis=(1, 2)), rng.lognormal(0, 0.8, (count, len(graph.locations)))
    for _ in range(100):
        mix *= (shares / (mix @ people) * people.sum())[:, None]
        mix /= mix.sum(axis=0)
    exposure = mix[:, None, :, None, None] * panel.exposure

    def by_age(sd: float) -> np.ndarray:
        return (sd * rng.normal(size=(count, len(age))) @ _ar1_root(0.98, age).T)[..., None]

    steps = rng.normal(0, 0.005, (count, 1, len(time))).cumsum(axis=2)
    own = by_age(0.3) * np.interp(age, [50, 95], [1, 0.3])[:, None] + by_age(0.005) * time + steps
    national = whole.log_rates.mean(axis=0)
    fields = np.array([_smooth_field(rng, graph, age, len(time), 0.97) for _ in shares])
    local = correlation**0.5 * (whole.log_rates - national) + (1 - correlation) ** 0.5 * fields
    log_rates = national + own[:, None] + local
    deaths = rng.poisson(exposure * np.exp(log_rates[:, None])).astype(float)
    arrays = {"deaths": deaths, "exposure": exposure, "rates": deaths / exposure}
    groups = tuple(f"group {i + 1}" for i in range(count))
    return Simulated(
        replace(panel, groups=groups, suppressed=np.zeros(deaths.shape, bool), **arrays), log_rates
    )


def with_covariate(whole: Simulated, scores: np.ndarray, by_age: np.ndarray, seed: int = 0) -> Simulated:
    """`whole`, whose log rates also rise by `by_age` for each unit of a place's score."""
    panel, log_rates = whole.panel, whole.log_rates + np.outer(scores, by_age)[..., None]
    deaths = np.random.default_rng(seed).poisson(panel.exposure * np.exp(log_rates[..., None, :, :, :]))
    return Simulated(replace(panel, deaths=deaths.astype(float), rates=deaths / panel.exposure), log_rates)


def counties(count: int) -> Simulated:
    """The first `count` US counties by FIPS code, on their real borders, x 19 ages x 20 years.

    Populations are lognormal about a median of 26,000, as the counties' roughly are.
    """
    graph = stmort.Neighbours.build("us-counties", sorted(set(atlas_names("us-counties").values()))[:count])
    people = np.random.default_rng(1).lognormal(np.log(26_000), 1.45, count)
    return simulate(graph, people, FIVE_YEAR_AGES, 20)


def small_areas(rows: int, columns: int) -> tuple[Simulated, stmort.Neighbours]:
    """A grid of places of about 8,000 people, as England's small areas are, x 19 ages x 10 years."""
    graph = grid(rows, columns)
    people = np.random.default_rng(1).lognormal(np.log(8000), 0.4, rows * columns)
    return simulate(graph, people, FIVE_YEAR_AGES, 10), graph


def single_age_regions(n_years: int = 40) -> tuple[Simulated, stmort.Neighbours]:
    """21 regions x 101 ages, with populations that are spread about as those of Sweden's counties."""
    graph = grid(7, 3)
    people = np.random.default_rng(1).lognormal(np.log(300_000), 0.8, 21)
    return simulate(graph, people, SINGLE_AGES, n_years), graph


def from_geosiler(graph: stmort.Neighbours, n_years: int, likelihood: str, seed: int) -> Simulated:
    """A panel from the GeoTemporal Siler model at `GEOSILER`, with time counted from its middle year."""
    rng, p, ages = np.random.default_rng(seed), GEOSILER, FIVE_YEAR_AGES
    age, time = ages.midpoints, np.arange(n_years)
    adult = 1 / (1 + np.exp(p["kappa"] - age))
    curve = (p["n0"] * np.exp(-p["decay"] * age) + p["c"]) * (1 - adult) + adult * (p["m"] * age + p["b"])
    precision = np.eye(len(graph.locations)) - p["field.location.rho"] * graph.to_scipy().toarray()
    roots = [np.linalg.cholesky(np.linalg.inv(precision))] + [
        _ar1_root(rho, np.arange(n)) / np.sqrt(1 - rho**2)
        for rho, n in [(p["field.age.rho"], len(ages)), (p["field.year.rho"], n_years)]
    ]
    shape = tuple(map(len, roots))
    field = np.einsum("il,ja,kt,lat->ijk", *roots, rng.normal(size=shape), optimize=True)
    log_rates = curve[:, None] + p["beta"] * (time - time.mean()) + p["field.sd"] * field
    exposure = np.broadcast_to(np.geomspace(3e4, 1e6, shape[0])[:, None, None], shape)
    if likelihood == "gaussian":
        deaths = exposure * np.exp(log_rates + p["sigma_obs"] * rng.normal(size=shape))
    else:
        deaths = rng.poisson(exposure * np.exp(log_rates))
    labels = {"locations": graph.locations, "ages": ages, "years": FIRST_YEAR + time}
    return Simulated(stmort.Panel.from_arrays(deaths, exposure, **labels), log_rates)
