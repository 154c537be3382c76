import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_trapezoid

from stmort.errors import DataError, ModelError
from stmort.measures import tabulate
from tests.measures.schedules import SINGLE, ages_from, hazard, wild_schedules


@pytest.fixture(scope="module")
def truth():
    """Age, hazard and survival on a fine grid, by quadrature."""
    age = np.linspace(0, 130, 130_001)
    return age, hazard(age), np.exp(-cumulative_trapezoid(hazard(age), age, initial=0))


def exact_rates(truth, ages):
    age, _, alive = truth
    edges = np.r_[ages.starts, 130]
    lived = np.interp(edges, age, cumulative_trapezoid(alive, age, initial=0))
    return -np.diff(np.interp(edges, age, alive)) / np.diff(lived)


def test_a_table_worked_by_hand():
    table = tabulate([0.4, 0.5], ages_from([70, 71]))
    assert_allclose(table.qx, [1 / 3, 1])
    assert_allclose(table.lx, [1, 2 / 3])
    assert_allclose(table.Lx, [5 / 6, 4 / 3])
    assert_allclose(table.ex, [13 / 6, 2])


@given(wild_schedules(), st.sampled_from(["slope", "midpoint", "constant"]))
def test_the_identities_of_a_life_table(schedule, ax):
    ages, rates = schedule
    table = tabulate(rates, ages, ax=ax)
    assert ((table.qx >= 0) & (table.qx <= 1)).all()
    assert (np.diff(table.lx, axis=0) <= 0).all()
    assert ((table.ax > 0) & (table.ax <= ages.widths[:, None])).all()
    assert_allclose(table.dx.sum(axis=0), 1)
    assert_allclose(table.dx[:-1], (rates.T * table.Lx)[:-1], atol=1e-14)
    constant = tabulate(rates, ages, ax=ax, closure="constant")
    assert_allclose(constant.dx, rates.T * constant.Lx, atol=1e-14)
    assert_allclose(table.Tx, np.cumsum(table.Lx[::-1], axis=0)[::-1])
    assert_allclose(table.annuity(0, "continuous"), table.ex)
    assert (table.disparity() > 0).all()


@given(wild_schedules())
def test_abridging_keeps_survivors_and_life_expectancy(schedule):
    ages, rates = schedule
    table = tabulate(rates, ages)
    cut = table.abridge(ages.starts[::3])
    assert_allclose(cut.lx, table.lx[::3], atol=1e-12)
    assert_allclose(cut.ex, table.ex[::3])


def test_life_expectancy_is_defined_after_everyone_has_died():
    table = tabulate([0.1, 4.0, 0.4, 0.5], ages_from([68, 69, 70, 71]))
    assert_allclose(table.lx[2:], 0, atol=1e-15)
    assert_allclose(table.ex[1:], [0.25, 13 / 6, 2])


@pytest.mark.parametrize(("width", "within"), [(1, 0.004), (5, 0.05)])
def test_measures_agree_with_quadrature(truth, width, within):
    age, _, alive = truth
    ages = SINGLE if width == 1 else ages_from([0, 1, *range(5, 111, 5)])
    table, at = tabulate(exact_rates(truth, ages), ages), list(ages.starts).index(65)
    later, discount = alive[65_000:] / alive[65_000], 1.03 ** -(age[65_000:] - 65)
    assert table.ex[0] == pytest.approx(np.trapezoid(alive, age), abs=within)
    assert table.survival(65, 85) == pytest.approx(later[20_000], abs=within / 50)
    assert table.disparity()[0] == pytest.approx(-np.trapezoid(alive * np.log(alive), age), abs=3 * within)
    yearly = np.sum(later[::1000] * discount[::1000])
    assert table.annuity(0.03)[at] == pytest.approx(yearly, abs=within / 5)
    assert table.annuity(0.03, "immediate")[at] == pytest.approx(yearly - 1, abs=within / 5)
    continuous = np.trapezoid(later * discount, age[65_000:])
    assert table.annuity(0.03, "continuous")[at] == pytest.approx(continuous, abs=within / 5)


def test_a_constant_hazard_has_closed_forms():
    table = tabulate(np.full(4, 0.2), ages_from([60, 61, 62, 63]), ax="constant")
    assert_allclose(table.ex, 5)
    assert_allclose(table.disparity(), 5)
    assert_allclose(table.annuity(0.05), 1 / (1 - np.exp(-0.2) / 1.05))


@pytest.mark.parametrize(
    ("ask", "error", "words"),
    [
        (lambda t: t.survival(65, 70), DataError, "starts at 65. The nearest start at 60 and 70"),
        (lambda t: t.survival(70, 60), ModelError, "younger"),
        (lambda t: t.annuity(3), ModelError, "0.02 for 2%"),
        (lambda t: t.annuity(-0.5), ModelError, "no finite value"),
        (lambda t: t.annuity(0.02, "monthly"), ModelError, "due, immediate"),
        (lambda t: t.abridge([70, 60]), ModelError, "must rise"),
    ],
)
def test_bad_questions_are_refused(ask, error, words):
    with pytest.raises(error, match=words):
        ask(tabulate([0.01, 0.1], ages_from([60, 70])))
