"""The sampler's check of a regional fit with small counts, some of them suppressed, against quadrature."""

import numpy as np
import pytest

import stmort
from stmort import skeletons, structures, terms
from stmort.models.latent import sample as sampler
from tests.models.latent.test_posterior_mean import DEATHS, EXPOSURE, SD, exact


def test_the_sampler_has_the_exact_posterior_and_agrees_with_the_fit(monkeypatch):
    labels = {"locations": range(60), "ages": ["60-64"], "years": range(2000, 2003)}
    hidden = {"suppressed": (DEATHS >= 1) & (DEATHS <= 2), "suppressed_range": (1, 2)}
    panel = stmort.Panel.from_arrays(DEATHS, np.full(DEATHS.shape, EXPOSURE), **labels, **hidden)
    field = terms.Field(*[structures.Independent()] * 3, sd=SD)
    fit = stmort.LatentModel(skeletons.FreeLevels(), [field], solver="dense").fit(panel)
    log_rates, rates = exact(*panel.bounds(), fit.levels[0])

    sample = fit.sample(1000, n_warmup=60)
    drawn = sample["log_rate"].reshape(1000, -1)
    assert np.abs(drawn.mean(axis=0) - log_rates).max() < 0.06
    assert drawn.mean() == pytest.approx(log_rates.mean(), abs=0.01)  # the mode is 0.08 higher
    assert np.exp(drawn).mean() == pytest.approx(rates.mean(), rel=0.01)
    assert sample.agrees
    assert sample.to_frame().coverage.mean() == pytest.approx(0.95, abs=0.005)

    monkeypatch.setattr(sampler, "MOST_CELLS", 100)
    with pytest.raises(stmort.ModelError, match="up to 100 cells, and this fit has 180"):
        fit.sample()
