"""Saving a Laplace fit. `saved.stmort` is `mixed.fitted("crossed")`, as format 1 first stored it."""

from pathlib import Path

import numpy as np
import pytest

import stmort
from tests.engine.joint import mixed

STORED = Path(__file__).parent / "saved.stmort"


@pytest.mark.parametrize("fresh", [True, False])
def test_a_fit_opens_whole_without_its_function(fresh, tmp_path):
    fit, path = mixed.fitted("crossed"), tmp_path / "fit.stmort"
    stmort.save_fit(fit if fresh else stmort.load_fit(STORED), path)
    loaded = stmort.load_fit(path)
    assert (loaded.status.converged, loaded.labels, loaded.solver) == (True, fit.labels, fit.solver)
    assert loaded.aic == pytest.approx(fit.aic, abs=1e-8)
    for name in fit.parameters:
        np.testing.assert_allclose(loaded.parameters[name], fit.parameters[name], atol=1e-7)
        np.testing.assert_allclose(loaded.std_errors[name], fit.std_errors[name], atol=1e-7)
    np.testing.assert_allclose(loaded.to_frame().std_error, fit.to_frame().std_error, atol=1e-7)
    with pytest.raises(stmort.ModelError, match=r"functions=\{'joint_nll'"):
        loaded.draws()


def test_with_its_function_it_draws_and_refits_as_it_did(tmp_path):
    stmort.save_fit(mixed.fitted("crossed"), tmp_path / "fit.stmort")
    loaded = stmort.load_fit(tmp_path / "fit.stmort", functions={"crossed": mixed.crossed})
    np.testing.assert_allclose(
        loaded.draws(5, seed=2)["b"], mixed.fitted("crossed").draws(5, seed=2)["b"], atol=1e-6
    )
    assert loaded.refit(mixed.DATA).loglik == pytest.approx(loaded.loglik)


def test_another_function_is_refused():
    loaded = stmort.load_fit(STORED, functions={"joint_nll": lambda p, d: 1.001 * mixed.crossed(p, d)})
    with pytest.raises(stmort.ModelError, match="not the same model"):
        loaded.draws()


def test_fits_to_other_data_have_independent_draws():
    fit = mixed.fitted("crossed")
    other = fit.refit(mixed.DATA.assign(crossed=mixed.DATA.poisson))
    assert abs(np.corrcoef([each.draws(400)["beta"][:, 0] for each in (fit, other)])[0, 1]) < 0.2
