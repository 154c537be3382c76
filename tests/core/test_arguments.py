import numpy as np
import pytest

import stmort
from tests.measures.towns import towns


@pytest.mark.parametrize("wrong", [[0.01, 0.02], np.array([0.01, 0.02]), "2%", None])
def test_what_is_not_one_number_is_named(wrong):
    table = stmort.life_table(towns(), draws=200)
    calls = {
        "rate of interest": lambda: table.annuity(65, interest=wrong).to_frame(),
        "level": lambda: table.life_expectancy().to_frame(wrong),
        "a0": lambda: stmort.life_table(towns(), a0=wrong),
        "age": lambda: table.survival(wrong, 80).to_frame(),
    }
    for name, call in calls.items():
        with pytest.raises(stmort.StmortError, match=name):
            call()
