import numpy as np
import pytest

from stmort import ModelError, Neighbours
from stmort.structures import CAR, Independent, Leroux, ProperCAR
from tests.structures.gaussians import check_family

# A ring and an island: the ring's symmetry repeats eigenvalues, and so does rho = 0.
PAIRS = [("a", "b"), ("b", "c"), ("c", "d"), ("d", "a")]
RING = np.pad(np.roll(np.eye(4), 1, 0) + np.roll(np.eye(4), -1, 0), (0, 1))
# A hub with a tail, whose degrees differ.
HUB = np.array([[0, 1, 1, 1, 0], [1, 0, 1, 0, 0], [1, 1, 0, 0, 0], [1, 0, 0, 0, 1], [0, 0, 0, 1, 0]])

PRECISIONS = {
    CAR: lambda w, rho: np.eye(5) - rho * w,
    ProperCAR: lambda w, rho: np.diag(np.maximum(w.sum(axis=0), 1)) - rho * w,
    Leroux: lambda w, rho: (1 - rho) * np.eye(5) + rho * (np.diag(np.maximum(w.sum(axis=0), 1)) - w),
}


def graph_of(adjacency):
    return Neighbours(tuple("abcde"), tuple(np.argwhere(adjacency)))


@pytest.mark.parametrize("adjacency", [RING, HUB], ids=["ring and island", "hub"])
@pytest.mark.parametrize("form", PRECISIONS)
def test_each_form_is_its_formula(form, adjacency):
    check_family(
        lambda rho: form(graph_of(adjacency), rho),
        lambda rho: np.linalg.inv(PRECISIONS[form](adjacency, rho)),
        [0.0, 0.33 if form is CAR else 0.99],
    )


def test_pairs_are_aligned_with_the_axis_by_label():
    found = Leroux(PAIRS, 0.6).resolve("caebd").to_scipy(5).toarray()
    order = [2, 0, 4, 1, 3]
    np.testing.assert_allclose(found, PRECISIONS[Leroux](RING, 0.6)[np.ix_(order, order)])


def test_the_papers_rho_stays_below_one_over_the_most_neighbours():
    assert CAR(graph_of(HUB)).resolve("abcde").rho.upper == 1 / 3
    with pytest.raises(ModelError, match=r"CAR's rho must be a number from 0 to below 0\.333"):
        CAR(graph_of(HUB), 0.5).resolve("abcde")


def test_without_edges_there_is_no_rho_to_estimate():
    assert Leroux(None).resolve("abc") == Independent()


@pytest.mark.parametrize(
    ("neighbours", "message"), [(PAIRS, "Neighbours.build"), (graph_of(HUB), "5 locations, and its axis 4")]
)
def test_a_density_needs_a_graph_of_its_axis(neighbours, message):
    with pytest.raises(ModelError, match=message):
        Leroux(neighbours, 0.5).nll(np.zeros(4))
