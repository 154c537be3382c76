"""Learn the settings of Pooled's national terms again, for each vintage.

    python data/priors/build.py FOLDER

FOLDER holds the Human Mortality Database's `XXX.Deaths_1x1.txt` and `XXX.Exposures_1x1.txt` for each country.
A vintage's settings minimise the mean log deviance of seven-year national forecasts that end by its year.
"""

import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import stmort
from stmort.engine.latent.effects import Separable
from stmort.engine.optimise import Evaluation, minimise
from stmort.engine.parameters import Parameter, Space
from stmort.models.latent.national import PACE_AGES, national_terms
from stmort.terms import Axes, Cohort
from stmort.terms.starting_values import StartingValues

VINTAGES = (1980, 1990, 2000, 2010, 2019)
FIRST_ORIGIN, HORIZON, LENGTHS = 1967, 7, (13, 20)
N_FORECASTS = 160  # about, for each vintage
AGES = stmort.Ages(np.r_[0, 1, 5:86:5], np.r_[1, 5:86:5, np.inf])


def setting(start: float, sd: float, lower: float = 0.0, upper: float = np.inf) -> Parameter:
    return Parameter(start, lower, upper, stmort.Normal(start, sd))


# Round starting values, towards which the learnt ones are pulled.
SETTINGS = {
    **{f"pace.{age}": setting(-0.015, 0.007, -np.inf) for age in PACE_AGES},
    **{f"{term}.age.rho": setting(0.86, 1, -1, 1) for term in ("slopes", "walk", "drift", "noise")},
    **{f"{term}.age.{at}": setting(1, 0.5) for term in ("walk", "drift", "noise") for at in ("young", "old")},
    "slopes.sd": setting(0.01, 1),
    "slopes.common": setting(0.02, 1),
    "walk.sd": setting(0.014, 0.5),
    "drift.sd": setting(0.004, 1),
    "drift.year.rho": setting(0.8, 1, -1, 1),
    "noise.sd": setting(0.011, 0.5),
    "cohort.sd": setting(0.018, 1),
    "cohort.birth_year.length": setting(4.5, 1),
}
SPACE = Space.of(SETTINGS)


def histories(folder: str) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Each country's and sex's years, and its deaths and exposures (age group, year)."""
    panel, found = stmort.read_panel(folder).select(years=(1947, None)), []
    for sex in ("female", "male"):
        cells = panel.select(sex=sex).cells()
        for deaths, exposure in zip(cells.deaths, cells.exposure, strict=True):
            known = ~np.isnan(deaths[0])
            groups = (np.add.reduceat(np.nan_to_num(x), AGES.starts.astype(int)) for x in (deaths, exposure))
            found.append((panel.years[known], *(group[:, known] for group in groups)))
    return found


def windows(populations: list, through: int) -> dict[int, np.ndarray]:
    """For each length of fit, (forecast, deaths or exposure, age, year), over populations and origins."""
    step = max(2, round(len(populations) * (through - HORIZON - FIRST_ORIGIN + 1) / N_FORECASTS))
    chosen: dict[int, list] = {length: [] for length in LENGTHS}
    for i, (years, deaths, exposure) in enumerate(populations):
        for j, origin in enumerate(range(through - HORIZON - i % step, FIRST_ORIGIN - 1, -step)):
            length = LENGTHS[(i // 2 + j) % len(LENGTHS)]
            within = (years > origin - length) & (years <= origin + HORIZON)
            if within.sum() == length + HORIZON:
                chosen[length].append([deaths[:, within], exposure[:, within]])
    return {length: np.array(stack) for length, stack in chosen.items()}


def log_deviances(values: dict, n_fitted: int, counts: np.ndarray) -> jax.Array:
    """Of each forecast by the national terms, with log rates taken as normal with the variance 1 / deaths."""
    ones = np.ones((1, len(AGES), n_fitted))
    panel = stmort.Panel.from_arrays(ones, ones, locations=["any"], ages=AGES, years=range(n_fitted))
    years = np.arange(n_fitted + HORIZON)
    axes = Axes.of(panel, years)
    covariance = jnp.kron(jnp.eye(len(AGES)), jnp.ones((len(years), len(years))))  # a free level for each age
    for term in national_terms(values, AGES, lambda value: value):
        effect = term.effect(
            axes, term.inputs(StartingValues.of(panel), years) if isinstance(term, Cohort) else None
        )
        if isinstance(effect, Separable):
            covariance += jnp.kron(effect.age, effect.year)
        else:
            design = effect.design.reshape(len(covariance), -1)
            covariance += design @ effect.covariance @ design.T
    pace = jnp.interp(
        axes.ages, np.array(PACE_AGES, float), jnp.array([values[f"pace.{x}"] for x in PACE_AGES])
    )
    fitted = np.tile(years < n_fitted, len(AGES))
    among_fitted, with_future = covariance[fitted][:, fitted], covariance[~fitted][:, fitted]

    def one(forecast: jax.Array) -> jax.Array:
        deaths, exposure = jnp.maximum(forecast[0], 0.5), forecast[1]
        log_rates = jnp.log(deaths / exposure)
        mean = (log_rates[:, :n_fitted].mean(axis=1, keepdims=True) + jnp.outer(pace, axes.time)).ravel()
        deaths, exposure, residual = deaths.ravel(), exposure.ravel(), log_rates.ravel() - mean
        total = among_fitted + jnp.diag(1 / deaths[fitted])
        weights = jax.scipy.linalg.solve(total, residual[fitted], assume_a="pos")
        expected, observed = (
            jnp.exp(mean[~fitted] + with_future @ weights) * exposure[~fitted],
            deaths[~fitted],
        )
        # Two a cell are added, so that a lucky forecast of a small country does not lead.
        return jnp.log(2 * jnp.sum(observed * jnp.log(observed / expected) - observed + expected + 1))

    return jax.lax.map(jax.checkpoint(one), counts)


def learn(forecasts: dict[int, np.ndarray]) -> dict[str, float]:
    centre, precision = SPACE.prior()
    sd = precision**-0.5

    @jax.jit
    @jax.value_and_grad
    def objective(z: jax.Array) -> jax.Array:
        values = SPACE.unpack(centre + sd * z)
        return sum(log_deviances(values, *group).sum() for group in forecasts.items()) + z @ z / 2

    def evaluate(z: np.ndarray) -> Evaluation:
        value, gradient = objective(z)
        return Evaluation(float(value), np.asarray(gradient))

    found = minimise(evaluate, np.zeros(len(centre)), tolerance=0.02, max_steps=80)
    return {name: float(value) for name, value in SPACE.unpack(centre + sd * found.x).items()}


if __name__ == "__main__":
    populations = histories(sys.argv[1])
    rows = [{"through": 0} | {name: parameter.start for name, parameter in SETTINGS.items()}]
    for through in VINTAGES:
        rows.append({"through": through} | learn(windows(populations, through)))
        print(rows[-1], flush=True)
    pd.DataFrame(rows).to_csv(Path(__file__).with_name("national.csv"), index=False, float_format="%.3g")
