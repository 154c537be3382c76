"""The simulated towns, split by group and cause, and a model that knows each part's true rates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import stmort
from stmort.engine.propagator import Process
from stmort.engine.status import Status
from tests.measures.towns import AGES, SHARES, YEARS, _path, true_rates

PEOPLE = {"poor": 0.3, "rich": 0.7}
RISKS = {"poor": 1.3, "rich": 0.9, "heart": 0.6, "cancer": 0.4, "plague": 0.2}
PLAGUE_FROM = 2017


def part_rates(group, cause, years=YEARS):
    """(location, age, year). The plague is a new cause."""
    return true_rates(years) * RISKS[group] * RISKS[cause] * ((years >= PLAGUE_FROM) | (cause != "plague"))


def split_towns(people=1e6, causes=("heart", "cancer"), sexes=("both",), seed=0):
    random, frames = np.random.default_rng(seed), []
    labels = {"locations": ["Alder", "Birch", "Cedar"], "ages": AGES, "years": YEARS}
    for sex in sexes:
        for group, share in PEOPLE.items():
            exposure = np.broadcast_to(people * share * SHARES[:, None], true_rates().shape)
            for cause in causes:
                deaths = random.poisson(part_rates(group, cause) * exposure)
                part = stmort.Panel.from_arrays(deaths, exposure, sex=sex, **labels)
                frames.append(part.to_frame().assign(group=group, cause=cause))
    return stmort.Panel.from_frame(pd.concat(frames))


@dataclass(frozen=True)
class PartOracle:
    """The true rates, with an error of sd `spread` that all cells of a part share."""

    spread: float = 0.0
    shocks: tuple[int, ...] | None = None

    def fit(self, panel):
        return PartOracleFit(model=self, panel=panel, status=Status(), loglik=np.nan, parameters={})


class PartOracleFit(stmort.Fit):
    def process(self, horizon):
        years = np.arange(self.panel.years[0], self.panel.years[-1] + horizon + 1)
        centre = np.log(part_rates(*self.panel.groups, *self.panel.causes, years))
        return Process(_path, (centre, np.float64(self.model.spread)), centre=centre)
