"""The two solvers that make use of groups, against the dense one."""

from functools import cache, partial

import numpy as np
import pytest

from stmort import Ages, LatentModel, Panel
from stmort.engine.latent.marginal import marginal
from stmort.engine.latent.solvers.base import data_precision_between
from stmort.engine.latent.solvers.choose import choose_solver
from stmort.engine.latent.solvers.dense import Dense, DenseSystem
from stmort.engine.latent.solvers.spectral import Surrogate
from stmort.models.latent.stacked import GroupCohorts
from stmort.skeletons.flexible import CommonLevels
from stmort.structures import AR1, Leroux, RandomWalk
from stmort.structures.stacked import Groups
from stmort.terms import AgeYear, Cohort, Field, Trend
from tests.engine.cuda import host_calls_under_cuda

PLACES, GROUPS, AGES = ("a", "b", "c", "d"), ("x", "y", "z"), Ages([50, 60, 70], [60, 70, 80])


@cache
def problem(n_places):
    """The groups' sizes differ between places. One is absent from the second, and one cell is missing."""
    rng, shape = np.random.default_rng(0), (len(GROUPS), 1, n_places, len(AGES), 5)
    exposure = rng.lognormal(9, 1.5, (*shape[:3], 1, 1)) * rng.uniform(0.8, 1.2, shape)
    exposure[0, :, 1:2] = 0
    deaths = rng.poisson(exposure * rng.lognormal(-4, 0.2, shape)).astype(float)
    deaths[1, 0, 0, 1, 2] = np.nan
    labels = {"sexes": ("both",), "locations": PLACES[:n_places], "ages": AGES, "years": range(2000, 2005)}
    blank = {"rates": np.full(shape, np.nan), "suppressed": np.zeros(shape, bool)}
    panel = Panel(**labels, **blank, groups=GROUPS, deaths=deaths, exposure=exposure)
    age = Groups(AR1(), len(GROUPS))
    space = Leroux([("a", "b"), ("b", "c")] if n_places > 1 else None)
    terms = [Trend(), AgeYear(age, RandomWalk()), Cohort(), Field(space, age, AR1())]
    terms.append(GroupCohorts(count=len(GROUPS)))
    return LatentModel(CommonLevels(), terms, together="group")._problem(panel)


@cache
def arguments(n_places):
    made = problem(n_places)
    model = made.effects()(made.space.transform(made.space.pack()).value)
    return model, made.data, made.data.initial_log_rates


def assert_same(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-6)


def summary(result):
    return result.value, result.gradient, result.information, result.log_rates, result.variances


def test_groups_in_one_location_get_an_exact_solver():
    solver, density = choose_solver(problem(1).dimensions), problem(1).density
    assert solver.name == "groupwise"
    with np.errstate(all="ignore"):
        found, expected = (marginal(density, one, True, *arguments(1)) for one in (solver, Dense()))
    assert_same(summary(found), summary(expected))


def test_with_a_share_for_each_group_in_each_place_the_spectral_method_is_exact():
    (model, data, start), rng = arguments(4), np.random.default_rng(1)
    prior = model.prior(start.shape)
    weight = problem(4).density(model.values, data.observations, start).terms.weight
    system = Surrogate(n_groups=len(GROUPS)).system(prior, weight)
    assert system.weight[1, : len(AGES)].max() < 1e-3  # the absent group
    arrays = [rng.normal(size=shape) for shape in (start.shape, (1, *start.shape[1:]), (4, 1, 1), (1, 1, 5))]

    def results(system):
        logdet, variances, gradient, *_ = system.curvature()
        solved, gram = system.apply(arrays[0][None]), data_precision_between(system, arrays)
        return logdet, variances, model.chain_rule(0 * start, gradient), solved, gram

    assert_same(results(system), results(DenseSystem.of(prior, system.weight)))


@pytest.mark.parametrize(("n_places", "name"), [(1, "groupwise"), (4, "block")])
def test_both_lower_for_cuda_with_no_host_callback(n_places, name):
    solver = choose_solver(problem(n_places).dimensions, name)
    function = partial(marginal, problem(n_places).density, solver, True)
    assert host_calls_under_cuda(function, *arguments(n_places)) == set()
