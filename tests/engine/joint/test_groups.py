import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from stmort.engine.joint.groups import find_pattern


def groups_of(pattern):
    return {frozenset(row) - {pattern.size} for row in pattern.members.tolist()}


@given(st.integers(0, 10_000), st.booleans(), st.integers(0, 3))
def test_shuffled_groups_of_any_sizes_are_found(seed, chains, n_shared):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 12, 15)
    group = rng.permutation(np.repeat(np.arange(15), sizes))
    size = len(group) + n_shared
    members = [np.flatnonzero(group == g) for g in range(15)]
    linked = np.eye(size)
    for own in members:
        linked[(own[1:], own[:-1]) if chains else np.ix_(own, own)] = 1
    linked[len(group) :] = 1
    matrix = linked * rng.normal(size=linked.shape) * 10.0 ** rng.integers(-8, 8, linked.shape)
    arrays = [part for part in np.split(np.arange(size), [len(group)]) if part.size]

    pattern = find_pattern(lambda v: (matrix + matrix.T) @ v, size, arrays)
    assert groups_of(pattern) == {frozenset(own.tolist()) for own in members}
    assert pattern.shared.tolist() == list(range(len(group), size))


def test_one_faint_link_among_many_groups_is_found():
    matrix = sparse.eye_array(10_000, format="lil")
    matrix[17, 9_001] = matrix[9_001, 17] = 1e-30
    pattern = find_pattern(matrix.tocsr().dot, 10_000, [np.arange(10_000)])
    assert [group for group in groups_of(pattern) if len(group) > 1] == [{17, 9_001}]


@pytest.mark.parametrize("matrix", [np.ones((60, 60)), np.eye(60) + np.eye(60, k=1) + np.eye(60, k=-1)])
def test_connected_effects_go_to_the_dense_solver(matrix):
    assert find_pattern(matrix.dot, 60, [np.arange(60)]).solver == "dense"
