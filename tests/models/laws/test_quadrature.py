import numpy as np
import pytest

from stmort import Ages, Law
from stmort.models.curves.scoring import curves
from stmort.models.laws.quadrature import GroupRates
from tests.models.laws.planted import PLANTED, planted_rates

UNEVEN = Ages([0, 7 / 365, 1, 40, 85], [7 / 365, 1, 5, 65, np.inf])


@pytest.mark.parametrize("name", ["siler", "hannerz", "heligman-pollard"])
def test_each_kind_of_law_is_integrated_over_uneven_and_open_groups(name):
    law = Law.named(name)
    rates, _ = curves(GroupRates(law, UNEVEN), len(UNEVEN), law._values(PLANTED[name])[None])
    np.testing.assert_allclose(rates[0], planted_rates(name, UNEVEN), rtol=5e-4, atol=2e-5)
