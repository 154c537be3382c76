"""Whole jobs on the compiled path that a GPU takes, run on a second CPU device and compared with NumPy."""

from collections import Counter
from contextlib import contextmanager
from dataclasses import replace

import jax
import numpy as np
import pytest
from simulate import grid, simulate, with_groups

import stmort
from stmort.engine import devices
from stmort.engine.latent import marginal, objective
from stmort.engine.latent.solvers import choose, districts
from stmort.engine.threads import in_threads
from stmort.skeletons import FreeLevels
from stmort.structures import AR1, Leroux, RandomWalk
from stmort.terms import AgeYear, Field, Shocks, Trend
from stmort_kernels import precisions

STAND_IN, NAME = "cpu:1", "cpu:1 (cpu)"
GRAPH = grid(2, 2)
AGES = stmort.Ages([60, 70, 80, 85], [70, 80, 85, np.inf])
SIMULATED = simulate(GRAPH, [900, 4e3, 2e4, 1e5], AGES, 9)


def with_a_shock_and_gaps(panel):
    deaths = panel.deaths.copy()
    deaths[..., 6] = np.round(1.3 * deaths[..., 6])
    deaths[0, 3, 1, 2], hidden = np.nan, (deaths > 0) & (deaths < 10)
    assert hidden.any()
    return replace(panel, deaths=np.where(hidden, np.nan, deaths), suppressed=hidden, suppressed_range=(1, 9))


PANEL = with_a_shock_and_gaps(SIMULATED.panel)
TERMS = [
    Trend(),
    AgeYear(AR1(0.5), RandomWalk(), 0.02),
    Shocks([2006], sd=0.2),
    Field(Leroux(GRAPH, 0.5), AR1(), AR1(0.8)),
]


def model(solver=None, likelihood="poisson", device=None):
    return stmort.LatentModel(FreeLevels(), TERMS, likelihood, solver=solver, device=device)


@contextmanager
def traffic():
    """Counts the launches on the stand-in, and the arrays and numbers that are brought back from it."""
    counts, device = Counter(), jax.devices("cpu")[1]
    array, run, as_array = type(jax.numpy.zeros(1)), jax.stages.Compiled.__call__, np.asarray
    value = array._value

    def fetched(x):
        if isinstance(x, array) and x.devices() == {device}:
            counts.update(fetches=1, numbers=x.size)
        return x

    def launched(program, *args):
        results = run(program, *args)
        counts["launches"] += jax.tree.leaves(results)[0].devices() == {device}
        return results

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jax.stages.Compiled, "__call__", launched)
        patch.setattr(array, "_value", property(lambda x: value.fget(fetched(x))))
        patch.setattr(np, "asarray", lambda x, *args, **options: as_array(fetched(x), *args, **options))
        yield counts


def assert_same_fit(found, expected):
    assert found.converged and (found.device, expected.device) == (NAME, "cpu")
    assert found.loglik == pytest.approx(expected.loglik, abs=1e-4)
    assert found.parameters == pytest.approx(expected.parameters, rel=1e-3)
    assert found.std_errors == pytest.approx(expected.std_errors, rel=1e-2, nan_ok=True)


@pytest.mark.parametrize("solver", ["dense", "spectral", "block", "iterative"])
def test_each_solver_gives_numpys_fit(solver):
    likelihood = "gaussian" if solver == "spectral" else "poisson"
    assert_same_fit(model(solver, likelihood, STAND_IN).fit(PANEL), model(solver, likelihood).fit(PANEL))


@pytest.fixture(scope="module")
def fit():
    return model("iterative", device=STAND_IN).fit(PANEL)


def test_a_forecast_with_its_tables_stays_on_the_fits_device_and_is_numpys(fit):
    with traffic() as counts:
        there = fit.forecast(2012, draws=400)
    here = fit.forecast(2012, draws=400, device="cpu")
    assert (there.draws.device, here.draws.device) == (NAME, "cpu")
    assert counts["launches"] == 3  # the effects, the posterior, and one batch of all the draws
    np.testing.assert_allclose(there.draws.log_rates(), here.draws.log_rates(), atol=1e-7)
    for table in (lambda one: one.to_frame(), lambda one: one.life_expectancy([60, 80]).to_frame()):
        with traffic() as counts:
            found = table(there).select_dtypes("number")
        assert 1 <= counts["fetches"] <= 8
        np.testing.assert_allclose(found, table(here).select_dtypes("number"), rtol=1e-6)


def test_a_large_maps_draws_are_the_same_on_both(fit, monkeypatch):
    monkeypatch.setattr(districts, "DISTRICT", 2)
    monkeypatch.setattr(precisions, "SPARSE_FROM", 4)
    monkeypatch.setattr("stmort.engine.latent.solvers.dissection.THIN", 1)
    there, here = (fit.forecast(2012, draws=400, device=name).draws.log_rates() for name in (None, "cpu"))
    np.testing.assert_allclose(there, here, atol=1e-7)


def test_a_step_brings_back_a_few_numbers_however_long_the_inner_search(monkeypatch):
    problem, steps = model()._problem(PANEL), []
    find_mode = marginal._mode
    monkeypatch.setattr(marginal, "_mode", lambda *args: steps.append(mode := find_mode(*args)) or mode)

    def evaluate(device, start):
        with devices.on_device(device):
            solver = choose.choose_solver(problem.dimensions, "iterative")
            parts = problem.effects(), problem.density, solver, problem.space, problem.data
            function = objective.Objective(*parts, problem.data.initial_log_rates + start)
            with traffic() as counts, jax.transfer_guard_device_to_device("disallow"):
                function(problem.space.pack())
        return counts

    evaluate("cpu", 0.0), evaluate("cpu", 3.0)
    assert steps[1].steps > steps[0].steps + 1
    near, far = evaluate(STAND_IN, 0.0), evaluate(STAND_IN, 3.0)
    assert near == far and near["launches"] == 2
    assert 0 < near["numbers"] <= 10 * len(problem.space.names) < PANEL.deaths.size


@pytest.mark.parametrize("places", [1, 4], ids=["groupwise", "in several places"])
def test_groups_give_numpys_fit_and_draws(places):
    panel = with_groups(SIMULATED, GRAPH, [0.7, 0.3], 0.5).panel.select(locations=GRAPH.locations[-places:])
    composed = stmort.Pooled(shocks=(), solver="iterative" if places > 1 else None).compose(panel)
    kept = [
        term for term in composed.terms if term.name in ("walk", "group_levels") or isinstance(term, Field)
    ]
    terms = [replace(term, year=AR1(0.8)) if isinstance(term, Field) else term for term in kept]
    there, here = (replace(composed, terms=terms, device=name).fit(panel) for name in (STAND_IN, None))
    assert_same_fit(there, here)
    found, expected = (one.forecast(2010, draws=20).to_frame()["upper"] for one in (there, here))
    np.testing.assert_allclose(found, expected, rtol=1e-3)


def test_a_backtest_fits_and_draws_on_its_device():
    longer = replace(PANEL.select(years=(2000, 2008)))
    options = {"origins": [2007], "horizon": 1, "draws": 200}
    with traffic() as counts:
        there = stmort.backtest(longer, {"own": model("dense")}, device=STAND_IN, **options)
    here = stmort.backtest(longer, {"own": model("dense")}, **options)
    assert counts["launches"] > 10
    assert there.by()["deviance"].item() == pytest.approx(here.by()["deviance"].item(), rel=1e-4)


def test_a_worker_thread_keeps_the_device():
    with devices.on_device(STAND_IN):
        assert {device.id for device in in_threads(lambda _: devices.current_device(), range(4), 2)} == {1}


def test_a_fit_from_a_gpu_opens_and_forecasts_without_one(fit, tmp_path):
    stmort.save_fit(replace(fit, device="gpu:0 (NVIDIA H100)"), tmp_path / "fit.stmort")
    forecast = stmort.load_fit(tmp_path / "fit.stmort").forecast(2010, draws=4)
    assert forecast.draws.device == "cpu"
    np.testing.assert_array_equal(forecast.rates(), fit.forecast(2010, draws=4, device="cpu").rates())


@pytest.fixture
def with_a_gpu(monkeypatch):
    found = jax.devices
    monkeypatch.setattr(jax, "devices", lambda kind=None: found("cpu")[1:] if kind == "gpu" else found(kind))


def test_only_large_work_goes_to_the_gpu_unasked(with_a_gpu, monkeypatch):
    assert model("dense").fit(PANEL).device == "cpu"
    monkeypatch.setattr(devices, "LARGE_WORK", PANEL.deaths.size)
    assert model("dense").fit(PANEL).device == NAME
    assert model("dense", device="cpu").fit(PANEL).device == "cpu"
    with jax.default_device("cpu"):
        assert model("dense").fit(PANEL).device == "cpu"


@pytest.mark.parametrize("fault", ["busy", "too small"])
def test_a_gpu_that_fails_is_an_error_only_if_it_was_asked_for(with_a_gpu, monkeypatch, caplog, fault):
    evaluate = objective._marginal

    def busy(*args):
        if not devices.uses_numpy():
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return evaluate(*args)

    monkeypatch.setattr(devices, "LARGE_WORK", 1)
    if fault == "busy":
        monkeypatch.setattr(objective, "_marginal", busy)
    else:
        monkeypatch.setattr(
            "stmort.engine.memory._device_memory", lambda: 1e12 if devices.uses_numpy() else 1
        )
    with pytest.raises(stmort.ModelError, match=r"busy or too small|on the GPU"):
        model("dense", device="gpu").fit(PANEL)
    fit = model("dense").fit(PANEL)
    assert fit.device == "cpu" and fit.converged
    assert "goes on with the CPU" in caplog.text and "goes on with the CPU" in fit.notes[0]


@pytest.mark.parametrize(
    "command", ["forecast", "estimate", "excess", "backtest", "trend", "law", "relate", "demo"]
)
def test_every_command_that_fits_takes_a_device(run, command):
    assert "--device" in run(command, "--help").stdout
