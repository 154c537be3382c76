import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stmort import Ages, ModelError
from stmort.engine import draws
from stmort.engine.draws import Draws, Store, interval

SHAPE = (5, 2, 3)
STORED = np.random.default_rng(0).normal(size=(7, *SHAPE))
CENTRE = np.random.default_rng(1).normal(size=SHAPE)
ENDS = st.none() | st.integers(-15, 15)


@pytest.fixture(
    scope="module",
    params=[(limit, mirrored) for limit in (2**20, 0) for mirrored in (False, True)],
    ids=["memory", "memory, mirrored", "file", "file, mirrored"],
)
def held(request):
    """Draws, and the whole array that they stand for."""
    limit, mirrored = request.param
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(draws, "MEMORY_BYTES", limit)
        store = Store(len(STORED), SHAPE)
    store.write(4, np.asfortranarray(STORED[4:]))
    store.write(0, STORED[:4])
    whole = (
        np.array([path for own in STORED for path in (own, 2 * CENTRE - own)][:13]) if mirrored else STORED
    )
    labels = tuple("abcde"), Ages([0, 1], [1, 5]), np.arange(2000, 2003)
    return Draws(*labels, len(whole), store, CENTRE if mirrored else None), whole


@given(ENDS, ENDS, ENDS, ENDS)
def test_any_run_reads_as_a_slice_of_the_whole(held, a, b, c, d):
    drawn, whole = held
    np.testing.assert_array_equal(drawn.log_rates(slice(a, b), slice(c, d)), whole[a:b, c:d], strict=True)


def test_what_is_read_may_be_changed_freely(held):
    drawn, whole = held
    drawn.log_rates()[...] = 0
    np.testing.assert_array_equal(drawn.log_rates(), whole)


@pytest.mark.parametrize("cells", [1, 170])
def test_chunks_are_bounded_and_cover_everything_once(held, monkeypatch, cells):
    drawn, whole = held
    monkeypatch.setattr(draws, "CHUNK_CELLS", cells)
    for axis, chunks, smallest in [(0, drawn.by_draw(), whole[:2]), (1, drawn.by_location(), whole[:, 0])]:
        runs, arrays = zip(*chunks, strict=True)
        np.testing.assert_array_equal(np.concatenate(arrays, axis), whole)
        assert [i for run in runs for i in range(run.start, run.stop)] == list(range(whole.shape[axis]))
        assert max(array.size for array in arrays) <= max(cells, smallest.size)


def test_a_stride_is_refused(held):
    with pytest.raises(ModelError, match="contiguous runs"):
        held[0].log_rates(slice(None, None, 2))


def test_draws_too_large_for_the_disk_are_refused(monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=1e9))
    with pytest.raises(ModelError, match=r"8\.0 GB of temporary disk space.*TMPDIR"):
        Store(1000, (100, 100, 100))


@given(st.integers(1, 60), st.floats(1, 99.9))
def test_intervals_are_numpys_type_6_quantiles(count, level):
    values = np.random.default_rng(count).normal(size=(count, 2, 3))
    expected = np.quantile(values, [0.5, 0.5 - level / 200, 0.5 + level / 200], axis=0, method="weibull")
    np.testing.assert_allclose(interval(values, level), expected, atol=1e-12)


@given(st.integers(2, 60), st.floats(1, 99.9))
def test_equal_draws_give_exactly_that_value(count, level):
    values = np.append(STORED.ravel(), np.inf)
    np.testing.assert_array_equal(interval(np.tile(values, (count, 1)), level), [values] * 3)


@pytest.mark.parametrize("level", [0.95, 100, np.nan])
def test_a_level_that_is_no_percentage_is_refused(level):
    with pytest.raises(ModelError, match="percentage"):
        interval(STORED, level)
