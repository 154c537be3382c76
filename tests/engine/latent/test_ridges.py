import numpy as np

from stmort.engine.latent.ridges import find_ridges


def information(*columns):
    design = np.array(columns, dtype=float)
    return 1e4 * design @ design.T


def test_one_parameter_of_each_ridge_is_held_and_the_rest_are_identified():
    columns = [1, 0, 0, 0], [0, 1, 0, 0], [1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 0]
    held, undetermined = find_ridges(information(*columns), np.ones(5, bool))
    assert undetermined.tolist() == [True, True, True, False, True]
    assert held.sum() == 2
    assert np.linalg.matrix_rank(np.array(columns)[~held]) == 3


def test_only_candidates_are_held():
    ridges = find_ridges(information([1, 0], [1, 0]), np.array([True, False]))
    assert not ridges.held.any()
    assert not ridges.undetermined.any()
