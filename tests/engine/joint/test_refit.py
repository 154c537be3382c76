"""Refits and bootstraps of the one-way Gaussian model, against its closed form."""

import contextlib
from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import sparse, special

import stmort
from stmort.engine.joint.marginal import Marginal
from tests.engine.joint import gaussian
from tests.engine.joint.gaussian import GROUPS, MEANS, SIZE, Y, simulate


def closed_form(y):
    """The estimates of (mean, between, within), and their standard errors if `between` is positive."""
    total, within = y.mean(axis=1).var(), y.var(axis=1, ddof=1).mean()
    of_within = 2 * within**2 / (GROUPS * (SIZE - 1))
    errors = np.sqrt([total / GROUPS, 2 * total**2 / GROUPS + of_within / SIZE**2, of_within])
    return np.array([y.mean(), total - within / SIZE, within]), errors


@contextlib.contextmanager
def jax_events():
    events = Counter()

    def count(event, *seconds, **details):
        events[event.rpartition("/")[2]] += 1

    jax.monitoring.register_event_listener(count)
    jax.monitoring.register_event_duration_secs_listener(count)
    yield events
    jax.monitoring.unregister_event_listener(count)
    jax.monitoring.unregister_event_duration_listener(count)


@pytest.mark.parametrize("scale", [1.0, 30.0])
def test_a_refit_has_the_closed_form_and_compiles_nothing(scale):
    fit = gaussian.fitted()
    before, y = fit.std_errors["u"].copy(), scale * simulate(fit.estimates, np.random.default_rng(0))[1]
    with jax_events() as events:
        refit = fit.refit(y)
        assert (refit.std_errors["u"] != before).all()
    assert not events["backend_compile_duration"]
    estimates, errors = closed_form(y)
    np.testing.assert_allclose((refit.to_frame().estimate - estimates) / errors, 0, atol=0.01)
    np.testing.assert_allclose(refit.to_frame().std_error, errors, rtol=0.01)
    assert fit.refit(Y).loglik == pytest.approx(fit.loglik)  # the first fit still has its own data


def small(p, d):
    predictor = p["sd"] * (d["Z"] @ p["z"]) + p["shift"][d["code"]]
    return jnp.sum(p["z"] ** 2) / 2 - norm.logpdf(d["y"].astype(float), predictor).sum()


SMALL = {"y": np.array([3, -2, 1, 4]), "code": np.array([0, 0, 1, 1]), "Z": sparse.eye_array(4).tocsr()}


@pytest.fixture(scope="module")
def small_fit():
    start = {"sd": 1.0, "shift": np.zeros(2), "z": np.zeros(4)}
    return stmort.laplace(small, start, "z", data=SMALL, bounds={"sd": (0, None)}).fit()


def test_a_refit_goes_to_a_bound_and_comes_back(small_fit):
    at_bound = small_fit.refit(SMALL | {"y": np.array([1, 1, 2, 3])})
    assert (at_bound.status.at_bound, at_bound.estimates["sd"]) == (("sd",), 0)
    assert at_bound.refit(SMALL).estimates["sd"] == pytest.approx(np.sqrt(4.25 - 1), abs=0.01)


def test_what_was_compiled_in_is_compiled_again_once(small_fit, caplog):
    new = SMALL | {"y": SMALL["y"] + 0.5, "Z": 2 * SMALL["Z"]}
    for _ in range(2):
        refit = small_fit.refit(new)
        np.testing.assert_allclose(refit.to_frame().estimate, [np.sqrt(3.25) / 2, 1, 3], atol=0.01)
    assert caplog.text.count("compiled again") == 1


def test_new_codes_out_of_range_are_reported(small_fit, caplog):
    assert not small_fit.refit(SMALL | {"code": np.array([1, 1, 2, 2])}).converged
    assert "index 2 is out of bounds" in caplog.text


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (SMALL | {"y": np.zeros(5)}, r"data\['y'\] has shape \(5,\), not \(4,\)"),
        (SMALL | {"Z": sparse.eye_array(3)}, r"data\['Z'\] has shape \(3, 3\)"),
        ({"y": SMALL["y"], "Z": SMALL["Z"]}, r"data\['code'\] is missing"),
        (SMALL | {"x": SMALL["y"]}, r"has no data\['x'\]"),
    ],
)
def test_data_of_another_form_are_named(small_fit, data, message):
    with pytest.raises(stmort.ModelError, match=message):
        small_fit.refit(data)


def test_missing_values_are_refused_as_at_first():
    with pytest.raises(stmort.ModelError, match="missing or impossible values"):
        gaussian.fitted().refit(np.where(Y > 5, np.nan, Y))


def test_a_second_build_loads_all_its_programs_and_leaves_jax_as_it_was(monkeypatch, tmp_path):
    monkeypatch.setenv("STMORT_CACHE", str(tmp_path))
    for factor, compiles in [(1.0, True), (1.0, False), (2.0, True)]:
        with jax_events() as events:
            fit = stmort.laplace(lambda p, c=factor: (c * p["a"] - 1) ** 2, {"a": 0.0}).fit()
        assert bool(events["cache_misses"]) == compiles
        assert fit.estimates["a"] == pytest.approx(1 / factor)
    assert jax.config.jax_compilation_cache_dir is None


def test_a_bootstrap_gives_each_closed_form_and_counts_its_failures(caplog):
    fit, made = gaussian.fitted(), []

    def spoilt(p, rng):
        made.append(simulate(p, rng)[1] * (np.nan if len(made) in (3, 7) else 1))
        return made[-1]

    found = fit.bootstrap(spoilt, 40, level=80)
    assert (found.n_failed, list(found.failures)) == (2, [3, 7])
    assert "2 of 40 bootstrap fits failed" in caplog.text
    assert "38 fits converged and 2 failed" in repr(found)
    exact = np.array([closed_form(y)[0] for y in made if np.isfinite(y).all()])
    ours, errors = np.column_stack([found.estimates[name] for name in fit.labels]), closed_form(Y)[1]
    np.testing.assert_allclose((ours - exact) / errors, 0, atol=0.01)
    table = found.to_frame()[["lower", "upper", "std_error", "bias"]].to_numpy().T
    expected = [
        *np.quantile(exact, [0.1, 0.9], axis=0),
        exact.std(0, ddof=1),
        exact.mean(0) - closed_form(Y)[0],
    ]
    np.testing.assert_allclose((table - expected) / errors, 0, atol=0.01)


def test_a_bootstrap_keeps_fits_at_a_bound(small_fit):
    supply = iter([[1, 1, 2, 3], SMALL["y"]])
    found = small_fit.bootstrap(lambda p, rng: SMALL | {"y": np.array(next(supply))}, 2)
    np.testing.assert_allclose(found.estimates["sd"], [0, 3.25**0.5], atol=0.01)
    assert found.to_frame().at_bound.tolist() == [0.5, 0, 0]


def test_on_another_device_the_fits_share_launches_and_give_the_same(monkeypatch):
    def pairs(p, rng):
        return {"u": np.zeros(2)}, rng.normal(p["mean"], 1.0, 2)

    def joint_nll(p, y):
        return jnp.sum(jnp.cosh(p["u"] - p["mean"]) + (y - p["u"]) ** 2)

    launches, together = [], Marginal.evaluate_together
    monkeypatch.setattr("stmort.engine.joint.batches.MOST_TOGETHER", 4)
    monkeypatch.setattr(Marginal, "evaluate_together", lambda *given: launches.append(1) or together(*given))
    fit = stmort.laplace(
        joint_nll, {"mean": 0.0, "u": np.zeros(2)}, "u", data=MEANS[:2], device="cpu:1"
    ).fit()
    found, rng = fit.bootstrap(pairs, 10), np.random.default_rng(0)
    means = [pairs(fit.estimates, rng)[1].mean() for _ in range(10)]  # the estimates, by symmetry
    np.testing.assert_allclose(found.estimates["mean"], means, atol=0.01)
    assert 0 < len(launches) < 30


def test_a_poor_inner_mode_is_left_for_the_best_in_fits_and_refits(caplog):
    def log_density(u, level, y):  # any observation may be a gross error
        sound, gross = norm.logpdf(y, u[..., None], 0.06), norm.logpdf(y, 0.0, 2.0)
        return norm.logpdf(u, level, 0.5) + jnp.logaddexp(sound - 0.05, gross - 3).sum(axis=-1)

    def exact(level, y):
        grid = np.linspace(-3, 3, 601)
        with jax.numpy_rank_promotion("allow"):
            return special.logsumexp(jax.jit(log_density)(grid[:, None], level, y), axis=0, b=0.01).sum()

    rng = np.random.default_rng(0)
    first, second = rng.normal(0, 0.5, (2, 20, 1)) + rng.normal(0, 0.06, (2, 20, 5))
    start = {"level": 0.0, "u": np.zeros(20)}
    fit = stmort.laplace(lambda p, y: -log_density(p["u"], p["level"], y).sum(), start, "u", data=first).fit()
    for each, y in [(fit, first), (fit.refit(second), second)]:
        assert each.converged
        assert each.loglik == pytest.approx(exact(each.estimates["level"], y), abs=0.1)
        assert str(each.status).count("several modes") == 1
    assert "several modes" in caplog.text
