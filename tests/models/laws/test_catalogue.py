"""What must hold for every built-in law."""

import numpy as np
import pytest

from stmort import Law, ModelError, fit_law
from stmort.models.laws.law import LAWS
from tests.models.laws.planted import PLANTED, SINGLE, planted_rates, table


def test_every_law_has_planted_parameters():
    assert {name: set(law.parameter_names) for name, law in LAWS.items()} == {
        n: set(p) for n, p in PLANTED.items()
    }


@pytest.mark.parametrize("name", LAWS)
def test_planted_parameters_are_recovered(name):
    fit = fit_law(table(SINGLE, deaths=1e7 * planted_rates(name, SINGLE), exposure=1e7), name)
    assert fit.converged
    assert fit.parameters == pytest.approx(PLANTED[name], rel=3e-3)


@pytest.mark.parametrize("name", LAWS)
def test_hazard_survival_density_and_distribution_agree(name):
    law, edges = LAWS[name], np.r_[np.geomspace(1e-12, 1, 4000, endpoint=False), np.linspace(1, 100, 9901)]
    middles, ages = (edges[1:] + edges[:-1]) / 2, [4000, 6000, 10_000, 13_900]

    def integral(function):
        return np.cumsum(np.r_[0, function(middles, **PLANTED[name]) * np.diff(edges)])[ages]

    np.testing.assert_allclose(
        np.exp(-integral(law.hazard)), law.survival(edges[ages], **PLANTED[name]), rtol=1e-5
    )
    np.testing.assert_allclose(
        integral(law.density), law.distribution(edges[ages], **PLANTED[name]), rtol=1e-3
    )
    assert law.survival(0, **PLANTED[name]) == 1


def test_a_misspelt_name_gets_a_suggestion():
    assert Law.named("Heligman_Pollard") is LAWS["heligman-pollard"]
    with pytest.raises(ModelError, match="Did you mean 'siler'"):
        Law.named("siller")
