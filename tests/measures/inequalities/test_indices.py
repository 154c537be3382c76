import numpy as np
import pytest
from hypothesis import given

from stmort.errors import DataError
from stmort.measures import inequality_indices
from tests.measures.weighting import problems


@given(problems())
def test_indices_follow_their_definitions(problem):
    values, weights, _ = problem
    found, mean = inequality_indices(values, 7 * weights), weights @ values
    assert found["range"] == values.max() - values.min()
    assert found["gini"] == pytest.approx(weights @ np.abs(values[:, None] - values) @ weights / (2 * mean))
    assert found["theil"] == pytest.approx(weights @ (values / mean * np.log(values / mean)))
    assert found["ge2"] == pytest.approx((weights @ values**2 / mean**2 - 1) / 2)


@given(problems())
def test_within_and_between_add_up(problem):
    values, weights, _ = problem
    groups = np.arange(len(values)) % 3
    for shares in (weights, weights * (groups > 0)):
        found = inequality_indices(values, shares, groups=groups)
        for name in ("theil", "ge2"):
            assert found[f"{name}_within"] + found[f"{name}_between"] == pytest.approx(found[name], rel=1e-10)


def test_groups_that_are_alike_inside_have_it_all_between():
    found = inequality_indices([70, 80, 70, 80], groups=["a", "b", "a", "b"])
    assert (found["ge2_within"], found["ge2_between"]) == pytest.approx((0, (5 / 75) ** 2 / 2))


@pytest.mark.parametrize(
    ("values", "weights"), [([70, 0], None), ([70, 80], [1]), ([70, 80], [0, 0]), ([10, 80], [3, -2])]
)
def test_bad_input_is_refused(values, weights):
    with pytest.raises(DataError):
        inequality_indices(values, weights)
