"""A small model with every kind of effect, and its Laplace approximation written out in NumPy."""

import numpy as np
from scipy import stats

import stmort
from stmort.skeletons import FreeLevels
from stmort.structures import AR1, CAR, Independent, RandomWalk
from stmort.terms import AgeYear, Field, LocationEffect, Trend

PLACES = ["a", "b", "c", "d", "island"]
RING = [("a", "b"), ("b", "c"), ("c", "d"), ("d", "a")]  # symmetric, so its eigenvalues repeat
SHAPE = L, A, T = 5, 4, 6
MISSING = [(0, 1, 2), (4, 0, 0), (2, 3, 5)]

USUAL = {
    "beta": -0.02,
    "age_year.age.rho": 0.5,
    "age_year.sd": 0.03,
    "location.sd": 0.1,
    "field.location.rho": 0.3,
    "field.age.rho": 0.6,
    "field.year.rho": 0.8,
    "field.sd": 0.07,
    "sigma_obs": 0.15,
}
UNCORRELATED = USUAL | {name: 0.0 for name in USUAL if name.endswith("rho")}


def panel():
    rng = np.random.default_rng(1)
    exposure = rng.uniform(2e3, 4e4, SHAPE)
    log_rates = np.linspace(-6, -3, A)[:, None] - 0.02 * np.arange(T) + 0.15 * rng.normal(size=SHAPE)
    deaths = rng.poisson(exposure * np.exp(log_rates)) + 1.0
    deaths[tuple(np.transpose(MISSING))] = np.nan
    ages = ["40-49", "50-59", "60-69", "70+"]
    return stmort.Panel.from_arrays(deaths, exposure, locations=PLACES, ages=ages, years=range(2000, 2006))


def model(likelihood, **options):
    terms = [
        Trend(),
        AgeYear(AR1(), RandomWalk(1.0)),
        LocationEffect(Independent()),
        Field(CAR(RING), AR1(), AR1()),
    ]
    return stmort.LatentModel(FreeLevels(), terms, likelihood, **options)


def ar1(rho, n):
    return rho ** np.abs(np.subtract.outer(np.arange(n), np.arange(n))) / (1 - rho**2)


def covariances(values, years=T):
    """Each random term's, over all cells."""
    ring = np.zeros((L, L))
    ring[:4, :4] = np.roll(np.eye(4), 1, axis=0) + np.roll(np.eye(4), -1, axis=0)
    space = np.linalg.inv(np.eye(L) - values["field.location.rho"] * ring)
    walk = 1 + np.minimum.outer(np.arange(years), np.arange(years))
    everywhere, every_age, always = np.ones((L, L)), np.ones((A, A)), np.ones((years, years))
    field = space, ar1(values["field.age.rho"], A), ar1(values["field.year.rho"], years)
    factors = {
        "skeleton": (1.0, everywhere, np.eye(A), always),
        "age_year": (values["age_year.sd"], everywhere, ar1(values["age_year.age.rho"], A), walk),
        "location": (values["location.sd"], np.eye(L), every_age, always),
        "field": (values["field.sd"], *field),
    }
    return {name: sd**2 * np.kron(a, np.kron(b, c)) for name, (sd, a, b, c) in factors.items()}


def laplace(values, likelihood, years=T):
    """The log-likelihood, and each term's and the log rates' posterior mean and covariance."""
    cells = panel().cells()
    seen = np.pad(cells.observed, ((0, 0), (0, 0), (0, years - T))).ravel()
    deaths, exposure = cells.deaths[cells.observed], cells.exposure[cells.observed]
    levels = np.log(np.nansum(cells.deaths, axis=(0, 2)) / (cells.exposure * cells.observed).sum(axis=(0, 2)))
    mean = np.broadcast_to(levels[:, None] + values["beta"] * (np.arange(years) - 2.5), (L, A, years)).ravel()
    parts = covariances(values, years)
    parts[None] = sum(parts.values())
    prior, eta = parts[None][np.ix_(seen, seen)], np.log(deaths / exposure)
    for _ in range(30):
        if likelihood == "gaussian":
            working, weight = np.log(deaths / exposure), np.full(len(eta), values["sigma_obs"] ** -2)
        else:
            weight = exposure * np.exp(eta)
            working = eta + deaths / weight - 1
        inverse = np.linalg.inv(prior + np.diag(1 / weight))
        dual = inverse @ (working - mean[seen])
        eta = mean[seen] + prior @ dual
    if likelihood == "gaussian":
        loglik = stats.multivariate_normal(mean[seen], prior + np.diag(1 / weight)).logpdf(working)
    else:
        logdet = np.linalg.slogdet(np.eye(len(eta)) + prior * weight)[1]
        loglik = stats.poisson(weight).logpmf(deaths).sum() - (dual @ prior @ dual + logdet) / 2
    posterior = {
        name: (
            part[:, seen] @ dual + (mean if name is None else 0),
            part - part[:, seen] @ inverse @ part[seen],
        )
        for name, part in parts.items()
    }
    return loglik, posterior


def derivatives(function, values, names, step=1e-5):
    def moved(name, by):
        return function(values | {name: values[name] + by})

    return np.array([(moved(name, step) - moved(name, -step)) / (2 * step) for name in names])
