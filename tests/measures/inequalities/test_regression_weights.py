import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from scipy.special import logit

from stmort.measures import population_weights
from tests.measures.weighting import TOTALS, countries, problems


def constrained_regression(design, shares, rows, targets):
    """Least squares under `rows @ weights = targets`, from the bordered normal equations."""
    design = np.linalg.qr(design)[0]
    border = np.array(rows) @ design
    system = np.block([[design.T @ design, border.T], [border, np.zeros((len(rows), len(rows)))]])
    return design @ np.linalg.solve(system, np.r_[design.T @ shares, targets])[: design.shape[1]]


@given(problems(ties=False))
def test_the_least_squares_forms_solve_their_regressions(problem):
    values, shares, total = problem
    rows, unit = [np.ones_like(values), values], np.eye(len(values))
    for name, design in {"closed-form": unit, "quadratic": np.vander(shares, 3)}.items():
        expected = constrained_regression(design, shares, rows, [1, total])
        assert_allclose(population_weights(*problem, weighting=name), expected, atol=1e-7)
    for pinned, kept in {None: shares.argmin(), 3: 3}.items():
        expected = constrained_regression(
            np.vander(shares, 4), shares, [*rows, unit[kept]], [1, total, shares[kept]]
        )
        assert_allclose(population_weights(*problem, weighting="cubic", pinned=pinned), expected, atol=1e-7)


@given(problems(ties=False))
def test_the_absolute_regression_agrees_with_a_linear_programme(problem):
    values, shares, total = problem
    design, one = np.vander(shares, 3), np.eye(len(values))
    best = linprog(
        np.r_[np.zeros(3), np.ones(len(values))],
        A_ub=np.block([[design, -one], [-design, -one]]),
        b_ub=np.r_[shares, -shares],
        A_eq=np.c_[[design.sum(axis=0), (values - total) @ design], np.zeros((2, len(values)))],
        b_eq=[1, 0],
        bounds=(None, None),
    )
    weights = population_weights(*problem, weighting="quadratic-absolute")
    assert np.abs(weights - shares).sum() == pytest.approx(best.fun, abs=1e-6)


def test_reset_changes_only_the_negative_weights_and_the_two_largest():
    table = countries("female").set_index("country")
    problem = table.life_expectancy, table.population_share, TOTALS["female"]
    before, after = (population_weights(*problem, weighting=name) for name in ("closed-form", "reset"))
    assert set(table.index[~np.isclose(before, after, atol=1e-14)]) == {
        "Luxembourg",
        "Russian Federation",
        "USA",
    }
    assert after[before < 0] == pytest.approx([0.00066 / 0.99999])


@given(problems())
def test_logit_weights_are_linear_in_life_expectancy_on_the_logit_scale(problem):
    values, shares, _ = problem
    shift = logit(population_weights(*problem, weighting="logit")) - logit(shares)
    assert_allclose(np.polyval(np.polyfit(values, shift, 1), values), shift, atol=1e-6)
