import numpy as np
import pytest

from stmort import Ages, ModelError
from stmort.engine import draws, propagator
from stmort.engine.propagator import Process, propagate, random_walk

HORIZON, N_STEPS = 3, 4.0
DRIFT = np.array([[-0.2, 0.1], [0.3, 0.0]])
ROOT = np.array([[[1.0, 0], [0.6, 0.8]], [[0.5, 0], [-1, 0.2]]])
AHEAD = np.arange(1.0, HORIZON + 1)
MEAN = DRIFT[..., None] * AHEAD
LABELS = ("North", "South"), Ages([0, 1], [1, 5]), 2000 + np.arange(HORIZON)


def walks(horizon, state, key):
    """In each location, a walk whose two ages are correlated."""
    return random_walk(key, *state, N_STEPS, horizon)


def drawn(drift=DRIFT, centre=None, **options):
    return propagate(Process(walks, (drift, ROOT), (HORIZON,), centre), *LABELS, **options).log_rates()


def test_a_random_walk_has_the_moments_of_its_steps_and_of_its_estimated_drift():
    paths = drawn(n_draws=40_000).reshape(40_000, -1)
    in_time = np.minimum.outer(AHEAD, AHEAD) + np.outer(AHEAD, AHEAD) / N_STEPS
    expected = sum(
        np.kron(np.diag(place), np.kron(root @ root.T, in_time))
        for place, root in zip(np.eye(2), ROOT, strict=True)
    )
    sd = np.sqrt(np.diag(expected))
    np.testing.assert_allclose((paths.mean(axis=0) - MEAN.ravel()) / sd, 0, atol=0.02)
    np.testing.assert_allclose((np.cov(paths.T) - expected) / np.outer(sd, sd), 0, atol=0.025)


def test_a_draw_depends_on_the_seed_and_its_number_alone(monkeypatch):
    usual = drawn(n_draws=300, seed=5)
    assert len(np.unique(usual)) == usual.size
    for seed in (6, 5 + 2**32, 2**63 - 1):
        assert not np.isin(drawn(n_draws=300, seed=seed), usual).any()
    monkeypatch.setattr("stmort.engine.algebra.BATCH_CELLS", 3 * MEAN.size)
    monkeypatch.setattr(draws, "MEMORY_BYTES", 0)
    np.testing.assert_allclose(drawn(n_draws=10, seed=5), usual[:10], rtol=0, atol=1e-14)


def test_symmetric_draws_are_also_used_mirrored():
    paths = drawn(centre=MEAN, n_draws=7)
    np.testing.assert_array_equal(paths[::2], drawn(n_draws=4))
    np.testing.assert_allclose(np.median(paths[:6], axis=0), MEAN, atol=1e-14)


@pytest.mark.parametrize(("room", "expected"), [(5000, 1000), (450, 400), (10, 200)])
def test_the_default_number_of_draws_falls_for_large_panels(monkeypatch, room, expected):
    monkeypatch.setattr(propagator, "DEFAULT_CELLS", room * MEAN.size)
    assert len(drawn()) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_draws": 1}, "at least 2"),
        ({"n_draws": 2.5}, "whole number"),
        ({"seed": 1.5}, "whole number"),
        ({"seed": -1}, "seed must be"),
        ({"seed": 2**63}, "seed must be"),
        ({"drift": DRIFT + np.array([0, np.nan])}, "not finite"),
    ],
)
def test_what_cannot_be_drawn_is_refused(options, message):
    with pytest.raises(ModelError, match=message):
        drawn(**options)
