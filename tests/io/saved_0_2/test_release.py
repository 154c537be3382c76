"""A fit that release 0.2 saved gives the same numbers for the same seed, also once it is saved again."""

import json

import numpy as np
import pytest

import stmort
from tests.engine.joint import mixed
from tests.io.saved_0_2 import make

EXPECTED = json.loads((make.HERE / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_a_saved_fit_gives_what_it_gave(name, tmp_path):
    functions = {"crossed": mixed.crossed}
    stmort.save_fit(stmort.load_fit(make.HERE / f"{name}.stmort", functions=functions), tmp_path / "again")
    fit = stmort.load_fit(tmp_path / "again", functions=functions)
    found = make.laplace_results(fit) if name == "laplace" else make.results(fit)
    for key, values in EXPECTED[name].items():
        np.testing.assert_allclose(found[key], values, atol=1e-4, err_msg=key)
