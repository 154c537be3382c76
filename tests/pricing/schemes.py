"""The Standard Ultimate Life Table, and forecasts whose truth is known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import stmort

AGES = np.arange(20, 131)


def makeham(age, years):
    """Survival under the Society of Actuaries' Standard Ultimate Life Table."""
    return np.exp(-0.00022 * years - 2.7e-6 * 1.124**age * (1.124**years - 1) / np.log(1.124))


SULT = pd.Series(1 - makeham(AGES, 1), AGES)

OLD_AGES, YEARS, STEP = np.arange(60, 111), np.arange(2000, 2020), 0.02
LEVELS = {"female": 0.006, "male": 0.01}


def hazard(sex, age, year):
    return np.minimum(LEVELS[sex] * np.exp(0.1 * (age - 60)), 0.8) * np.exp(-0.015 * (year - YEARS[-1]))


def nation(people=1e6):
    """Counts without noise, on a steady trend."""
    frame = pd.MultiIndex.from_product([LEVELS, OLD_AGES, YEARS], names=["sex", "age_start", "year"])
    frame = frame.to_frame(index=False)
    rates = np.concatenate([hazard(sex, OLD_AGES[:, None], YEARS).ravel() for sex in LEVELS])
    ends = (frame["age_start"] + 1).where(frame["age_start"] < 110)
    return stmort.Panel.from_frame(frame.assign(age_end=ends, exposure=people, deaths=people * rates))


@dataclass(frozen=True)
class Walk:
    """All ages follow one random walk, whose drift is its mean step so far. A fit takes no time."""

    step: float = STEP

    def fit(self, panel):
        log_rates = np.log(panel.cells().rates)
        return WalkFit(
            model=self, panel=panel, status=stmort.Status(), loglik=np.nan, parameters={"past": log_rates}
        )


class WalkFit(stmort.Fit):
    def centre(self, horizon):
        past = self.parameters["past"]
        drift = np.diff(past.mean(axis=(0, 1))).mean()
        return np.concatenate([past, past[..., -1:] + drift * np.arange(1, horizon + 1)], axis=-1)

    def process(self, horizon):
        centre, n_steps = self.centre(horizon), len(self.panel.years) - 1

        def batches(state, count, seed):
            noise = self.model.step * np.random.default_rng(seed).standard_normal((count, horizon + 1))
            walk = np.cumsum(noise[:, 1:] + noise[:, :1] / np.sqrt(n_steps), axis=1)
            yield centre + np.pad(walk, [(0, 0), (n_steps + 1, 0)])[:, None, None]

        return stmort.Process(batches, None, centre=centre, on_host=True)


def forecast(draws=200, step=STEP, to=2075):
    return stmort.fit_parts(nation(), Walk(step)).forecast(to=to, draws=draws)


def experience(ratio, people, seed=None, sex="male", years=(2017, 2018, 2019)):
    """A scheme with so many people at each age from 60 to 94. With no seed, its deaths have no noise."""
    frame = pd.MultiIndex.from_product([range(60, 95), years], names=["age", "year"]).to_frame(index=False)
    expected = people * ratio * hazard(sex, frame["age"], frame["year"])
    deaths = expected if seed is None else np.random.default_rng(seed).poisson(expected)
    return frame.assign(sex=sex, exposure=people, deaths=deaths)
