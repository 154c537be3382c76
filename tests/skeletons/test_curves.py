import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import least_squares

from stmort import ModelError, Normal, Parameter
from stmort.engine.parameters import Space
from stmort.skeletons import Curve, HeligmanPollard, ModifiedSiler, MultiExponential, Siler
from tests.skeletons.schedules import AGES, LOG_RATES, X, effect_of, starting_values


def modified_siler(n0, decay, c, m, b, kappa):
    adult = 1 / (1 + np.exp(kappa - X))
    return (n0 * np.exp(-decay * X) + c) * (1 - adult) + adult * (m * X + b)


def siler(a1, b1, a2, a3, b3):
    return np.log(a1 * np.exp(-b1 * X) + a2 + a3 * np.exp(b3 * X))


def multi_exponential(a0, a1, b1, a2, b2, c, u, a3, b3):
    return siler(a1, b1, a0 + a2 * np.exp(-b2 * (X - u) - np.exp(-c * (X - u))), a3, b3)


def heligman_pollard(A, B, C, D, E, F, G, H):
    x = np.maximum(X - 0.5, 1e-300)
    odds = A ** ((x + B) ** C) + D * np.exp(-E * np.log(x / F) ** 2) + G * H**x
    return np.log(-np.log(1 - odds / (1 + odds)))


PLANTED = {
    ModifiedSiler: (modified_siler, [5.0, 0.6, -8.6, 0.08, -9.2, 15.5]),
    Siler: (siler, [0.02, 1.1, 3e-4, 2e-5, 0.1]),
    MultiExponential: (multi_exponential, [1e-4, 0.01, 1.5, 2e-3, 0.12, 0.3, 20, 3e-5, 0.095]),
    HeligmanPollard: (heligman_pollard, [7e-4, 0.02, 0.1, 9e-4, 10, 21, 5e-5, 1.1]),
}


@pytest.mark.parametrize("law", PLANTED)
def test_each_law_is_its_formula_and_its_starts_lead_to_planted_values(law):
    formula, planted = PLANTED[law]
    truth = formula(*planted)
    parameters, effect = effect_of(law(), starting_values(truth))
    np.testing.assert_allclose(effect(planted).mean, truth[None, :, None], rtol=1e-10)

    space = Space.of(parameters)
    found = least_squares(lambda x: formula(*space.transform(x)[0]) - truth, space.pack(), gtol=1e-13)
    np.testing.assert_allclose(space.transform(found.x)[0], planted, rtol=1e-3)


@pytest.mark.parametrize("law", PLANTED)
@pytest.mark.parametrize("levels", [LOG_RATES, 0 * X - 4, -2 - X / 20], ids=["usual", "level", "falling"])
def test_starts_pass_near_the_adults_of_any_schedule(law, levels):
    starts = {
        name: setting.start
        for name, setting in vars(law().resolve(starting_values(levels))).items()
        if setting
    }
    assert abs(np.mean((PLANTED[law][0](**starts) - levels)[X > 45])) < 1.5


def test_fixed_parameters_are_not_estimated_and_priors_are_kept():
    parameters, _ = effect_of(Siler(a2=0, b1=Normal(1.2, 0.5)), starting_values())
    assert list(parameters) == ["a1", "b1", "a3", "b3"]
    assert parameters["b1"] == Parameter(1.2, 0, prior=Normal(1.2, 0.5))


def test_too_few_ages_are_refused_until_enough_is_fixed():
    initial = starting_values(LOG_RATES[:3], AGES[:3])
    with pytest.raises(ModelError, match="4 parameters to estimate, which 3 age groups"):
        Siler(b3=0.1).resolve(initial)
    assert Siler(b3=0.1, a3=Normal(1e-5, 1)).resolve(initial).b3 == 0.1


def test_adults_alone_are_refused_until_childhood_is_fixed():
    initial = starting_values(LOG_RATES[8:], AGES[8:])
    with pytest.raises(ModelError, match=r"start at 35\. Fix a1, b1"):
        Siler(b3=0.1).resolve(initial)
    assert Siler(a1=0, b1=1).resolve(initial).b3.start == pytest.approx(np.log(1.095), rel=0.05)


def test_a_users_curve():
    curve = Curve(lambda age, a, b: jnp.log(a) + b * age, {"a": Parameter(1e-4, 0), "b": 0.09})
    parameters, effect = effect_of(curve, starting_values())
    assert list(parameters) == ["a"]
    np.testing.assert_allclose(effect([2e-5]).mean.ravel(), np.log(2e-5) + 0.09 * X)


@pytest.mark.parametrize(
    ("function", "message"),
    [(lambda age, a: a, r"gave the shape \(\)"), (lambda age, a: jnp.log(a - age), "nan for age 1-4")],
)
def test_a_curve_that_cannot_start_says_why(function, message):
    with pytest.raises(ModelError, match=message):
        Curve(function, {"a": Parameter(1.0)}).resolve(starting_values())
