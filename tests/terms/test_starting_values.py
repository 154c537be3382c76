from dataclasses import replace

import numpy as np
import pytest
from simulate import FIVE_YEAR_AGES, grid, simulate

from stmort.terms.starting_values import StartingValues


@pytest.mark.parametrize("lowest", [0, 1])
def test_ages_whose_cells_are_all_hidden_start_near_their_true_rates(lowest):
    panel, _ = simulate(grid(3, 4), np.full(12, 2e4), FIVE_YEAR_AGES, 10)
    small = (panel.deaths >= lowest) & (panel.deaths < 10)
    hidden = replace(panel, suppressed=small, suppressed_range=(lowest, 9))
    assert (panel.deaths[0, :, 1:6] < 10).all()
    # The middle of the range would be ten times too many.
    np.testing.assert_allclose(
        StartingValues.of(hidden).levels, StartingValues.of(panel).levels, atol=0.15 if lowest else 1.0
    )
