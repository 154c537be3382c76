import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

from stmort.errors import DataError, ModelError
from stmort.measures import population_weights
from stmort.measures.inequalities.weights import NEVER_NEGATIVE, PLAIN, WEIGHTINGS
from tests.measures.weighting import problems

CONSTRAINED = [name for name in WEIGHTINGS if name not in PLAIN]


@pytest.mark.parametrize("weighting", CONSTRAINED)
@given(problems(reach=0.2, ties=False))
def test_both_constraints_hold(weighting, problem):
    weights = population_weights(*problem, weighting=weighting)
    assert_allclose([weights.sum(), weights @ problem[0]], [1, problem[2]], rtol=0, atol=1e-10)
    assert weighting not in NEVER_NEGATIVE or weights.min() >= 0


@pytest.mark.parametrize("weighting", WEIGHTINGS)
def test_many_ages_at_once_are_the_ages_one_by_one(weighting):
    generator = np.random.default_rng(0)
    values, shares = generator.normal(70, 3, (2, 3, 40)), generator.dirichlet(np.ones(40))
    totals = values @ shares + generator.normal(0, 0.1, (2, 3))
    together = population_weights(values, shares, totals, weighting=weighting)
    for i in np.ndindex(2, 3):
        assert_allclose(
            together[i], population_weights(values[i], shares, totals[i], weighting=weighting), atol=1e-12
        )


@pytest.mark.parametrize("shares", [[2e6, 3e6, 5e6], [20, 30, 50], [0.19998, 0.29997, 0.49995]])
def test_shares_may_be_counts_percentages_or_fractions(shares):
    assert_allclose(population_weights([70, 75, 80], shares, weighting="shares"), [0.2, 0.3, 0.5])


def test_the_default_floor_leaves_tiny_shares_alone():
    shares = np.array([1e-7, 0.5, 0.5 - 1e-7])
    assert_allclose(population_weights([70, 75, 80], shares, shares @ [70, 75, 80]), shares)


def test_negative_weights_are_reported(caplog):
    assert population_weights([70, 80], [1, 1], 81, weighting="closed-form") == pytest.approx([-0.1, 1.1])
    assert "1 of 2 are below zero" in caplog.text


@pytest.mark.parametrize("weighting", NEVER_NEGATIVE)
def test_a_total_outside_the_range_has_no_weights(weighting):
    with pytest.raises(DataError, match=r"outside the range .* 70 to 80, so no non-negative weights"):
        population_weights([70, 75, 80], [1, 2, 3], 81, weighting=weighting)


@pytest.mark.parametrize(
    ("arguments", "options", "error", "words"),
    [
        (([70, 80], [1, 1], 79.9), {"floor": 0.1}, DataError, "Lower the floor"),
        (
            ([70, 75, 80], [1, 1, 1], 76),
            {"weighting": "quadratic"},
            DataError,
            "too few of the shares differ",
        ),
        (([70, 80], [1, 2], 76), {"weighting": "cubic"}, DataError, "too few of the shares differ"),
        (([[70, 80], [60, 70]], [1, 1], [75, 75]), {}, DataError, "at position 1"),
        (([70, 80], [1, 1]), {}, DataError, "needs the total"),
        (([70], [1], 70), {}, DataError, "at least two"),
        (([70, 80], [1, 1, 1], 75), {}, DataError, "2 life expectancies"),
        (([70, np.nan], [1, 1], 75), {}, DataError, "positive, not nan"),
        (([70, 80], [1, -1], 75), {}, DataError, "none negative"),
        (([70, 80], [1, 1], 75), {"weighting": "ols"}, ModelError, "choose from"),
        (([70, 80], [1, 1], 75), {"floor": -1}, ModelError, "floor"),
        (([70, 80], [1, 1], 75), {"weighting": "cubic", "pinned": 2}, ModelError, "Cannot pin"),
    ],
)
def test_bad_problems_are_refused(arguments, options, error, words):
    with pytest.raises(error, match=words):
        population_weights(*arguments, **options)
