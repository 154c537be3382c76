from dataclasses import dataclass

import jax
import numpy as np
import pytest

import stmort
from stmort.engine.latent.effects import Local, Mean
from stmort.models.latent.effect_program import EffectProgram
from stmort.models.latent.national import learnt_settings
from stmort.skeletons import FreeLevels, Siler
from stmort.terms import AgeTrend, AgeYear, Term, Trend


def panel(last_year, seed=0):
    years = range(1990, last_year + 1)
    deaths = np.random.default_rng(seed).poisson(200, (3, 8, len(years)))
    labels = {
        "locations": list("abc"),
        "ages": ["0-9", "10-19", "20-29", "30-39", "40-49", "50-59", "60-69", "70+"],
        "years": years,
    }
    return stmort.Panel.from_arrays(deaths, np.full(deaths.shape, 1e4), **labels)


def pooled(data):
    return stmort.Pooled([("a", "b")], shocks=(1995,)).compose(data)._problem(data)


def test_origins_sexes_and_forecasts_share_one_executable_though_their_priors_differ():
    assert learnt_settings(1997) != learnt_settings(2019)
    programs = [
        pooled(panel(year, seed)).effects(horizon)
        for year, seed, horizon in [(1997, 0, 0), (1997, 1, 0), (2019, 0, 0), (2019, 0, 20)]
    ]
    assert len({program._executable for program in programs}) == 1


def test_padding_and_traced_settings_change_no_effect_and_no_derivative(monkeypatch):
    problem = pooled(panel(2019))
    values = problem.space.transform(problem.space.pack()).value
    shared = problem.effects(5)(values)
    monkeypatch.setattr("stmort.models.latent.effect_program.is_built_in", lambda term: False)
    plain = EffectProgram(problem.model.terms, problem.space.names, *problem.inputs(5), n_padded=0)(values)
    jax.tree.map(lambda *pair: np.testing.assert_allclose(*pair, rtol=1e-11, atol=1e-15), shared, plain)


@dataclass(frozen=True)
class Own(Term):
    random: bool
    default_name = "own"

    def resolve(self, initial):
        return self

    def effect(self, axes, inputs):
        return Local(np.eye(len(axes.locations))) if self.random else Mean(axes.time[None, None])


@pytest.mark.parametrize(
    ("skeleton", "term", "random", "national", "local"),
    [
        (Siler(), Trend(), set(), False, False),
        (Siler(), AgeTrend((50,), (-0.01,)), set(), False, False),
        (Siler(), Own(False), set(), False, False),
        (Siler(), Own(True), {"own"}, False, True),
        (Siler(), AgeYear(), {"age_year"}, True, False),
        (FreeLevels(), Trend(), {"skeleton"}, True, False),
    ],
)
def test_a_term_counts_as_random_only_if_its_effect_is(skeleton, term, random, national, local):
    problem = stmort.LatentModel(skeleton, [term])._problem(panel(2000))
    assert set(problem.random_terms) == random
    assert (problem.dimensions.national, problem.dimensions.local) == (national, local)
