import jax.numpy as jnp
import numpy as np
import pytest

from stmort import Law, ModelError, Normal, Parameter, fit_law
from tests.models.laws.planted import SINGLE, planted_rates, table


def modal(age, *, mode, spread):
    return jnp.exp((age - mode) / spread) / spread


def test_one_function_makes_a_law_that_needs_no_starting_values():
    fit = fit_law(Law(modal), table(SINGLE, deaths=1e5 * planted_rates("gompertz", SINGLE), exposure=1e5))
    assert fit.parameters == pytest.approx(
        {"mode": np.log(0.095 / 4e-5) / 0.095, "spread": 1 / 0.095}, rel=1e-5
    )
    assert fit.survival(80) == pytest.approx(np.exp(-4e-5 / 0.095 * np.expm1(0.095 * 80)), rel=1e-4)


def test_other_bounds_hold_a_parameter_and_show_in_the_name():
    law = Law.named("gompertz").within(b=(0.05, 0.08))
    fit = fit_law(law, table(SINGLE, deaths=1e5 * planted_rates("gompertz", SINGLE), exposure=1e5))
    assert fit.parameters["b"] == pytest.approx(0.08) and fit.flags == ("at a bound: b",)
    assert fit.to_frame()["law"].item() == "gompertz b=0.05:0.08"


def test_defaults_set_the_bounds():
    law = Law(lambda age, a, b=-1.0, c=2.0, d=Parameter(0.5, 0, 1): a + b + c + d)  # noqa: B008
    assert [(p.lower, p.upper) for p in law._space.entries] == [
        (0, np.inf),
        (-np.inf, np.inf),
        (0, np.inf),
        (0, 1),
    ]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Law(lambda age: age), "at least one named parameter"),
        (lambda: Law("siler"), "Law.named"),
        (lambda: Law(modal).within(age=(0, 1)), "no parameter age"),
        (lambda: Law(modal).within(mode=(90, 70)), "two finite numbers"),
        (lambda: Law(lambda age, a=Parameter(1, prior=Normal(1, 1)): a), "cannot have a prior"),  # noqa: B008
        (lambda: Law(modal, kind="density"), "kind"),
        (lambda: Law(modal).hazard(50, mode=80), "takes mode, spread"),
        (lambda: Law(modal).survival(-1, mode=80, spread=9), "-1 is not one"),
        (lambda: fit_law(modal, None), r"Law\(function\)"),
        (lambda: fit_law(Law(lambda age, a: np.exp(a * age)), None), "jax.numpy"),
        (lambda: fit_law(Law(lambda age, year: year * age), None), "another name"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ModelError, match=message):
        mistake()
