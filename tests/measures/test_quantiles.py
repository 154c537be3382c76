import numpy as np
import pytest
from numpy.testing import assert_allclose

from stmort.engine import draws as module
from stmort.engine.draws import Draws, Store
from stmort.errors import ModelError
from stmort.measures import quantiles
from stmort.measures.quantiles import log_rate_intervals, quick_interval
from tests.measures.schedules import TENS

pytestmark = pytest.mark.usefixtures("two_threads")


def expected(values, level):
    return np.quantile(values, [0.5, 0.5 - level / 200, 0.5 + level / 200], axis=0, method="weibull")


def mirrored(count):
    generator = np.random.default_rng(count)
    centre = generator.normal(-5, 2, (3, len(TENS), 2))
    store = Store((count + 1) // 2, centre.shape)
    store.write(0, centre + generator.normal(0, 0.3, (store.count, *centre.shape)))
    return Draws(tuple("abc"), TENS, np.arange(2), count, store, centre)


def test_a_narrow_spread_far_from_zero_keeps_its_digits():
    values = 80 + np.random.default_rng(0).normal(0, 1e-6, (200, 5))
    assert_allclose(quick_interval(values, 90), expected(values, 90), rtol=0, atol=1e-12)


@pytest.mark.parametrize("count", [2, 7, 40, 1000])
@pytest.mark.parametrize("level", [1, 50, 95, 99.99])
@pytest.mark.parametrize("memory", [0, 2**29], ids=["on disk", "in memory"])
def test_mirrored_draws_have_the_quantiles_of_all_their_images(count, level, memory, monkeypatch):
    monkeypatch.setattr(module, "MEMORY_BYTES", memory)
    monkeypatch.setattr(quantiles, "CELLS_AT_ONCE", 44 * count)
    draws = mirrored(count)
    places, parts = zip(*log_rate_intervals(draws, level), strict=True)
    assert places == (slice(0, 2), slice(2, 3))
    assert_allclose(np.concatenate(parts, axis=1), expected(draws.log_rates(), level), rtol=0, atol=1e-7)


def test_a_level_given_as_a_fraction_is_refused():
    with pytest.raises(ModelError, match="percentage"):
        next(log_rate_intervals(mirrored(10), 0.95))
