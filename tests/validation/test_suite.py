"""The rivals against values computed independently from the same real data."""

import numpy as np
import pytest

from benchmarks.suite import CASES
from stmort import LeeCarter, NationalDrift, NoChange
from stmort.validation.scores import poisson_deviance

DEVIANCES = {
    "us-rates-men": (17.33, 18.77, 9.03),
    "us-rates-women": (15.59, 12.86, 7.81),
    "us-age5": (21.29, 9.50, 19.23),
    "us-age10-men": (23.26, 10.47, 22.76),
    "us-age10-women": (13.85, 7.78, 12.56),
    "bavaria-men": (2.16, 2.10, 1.51),
    "bavaria-women": (1.92, 1.94, 1.36),
}
MODELS = [kind(small_counts="fill") for kind in (LeeCarter, NoChange, NationalDrift)]

pytestmark = pytest.mark.usefixtures("real_data")


def held_out(model, case):
    """The test cells, and the model's median rates for them."""
    panel, _ = case.load()
    horizon = case.last - case.origin
    median = model.fit(panel.select(years=(None, case.origin))).process(horizon).centre[..., -horizon:]
    return panel.select(years=(case.origin + 1, None)).cells(), np.exp(median)


@pytest.mark.parametrize("name", CASES)
def test_the_suites_deviances(name):
    for model, expected in zip(MODELS, DEVIANCES[name], strict=True):
        cells, rates = held_out(model, CASES[name])
        found = poisson_deviance(cells.deaths, rates * cells.exposure)[cells.observed].mean()
        assert found == pytest.approx(expected, abs=0.0051), model


@pytest.mark.parametrize(("people", "expected"), [("men", (0.2208, 0.2850)), ("women", (0.2696, 0.3080))])
def test_lee_carter_under_the_papers_protocol(people, expected):
    cells, rates = held_out(MODELS[0], CASES[f"us-rates-{people}"])
    squares = np.log(rates / np.where(cells.rates > 0, cells.rates, np.nan)) ** 2
    found = [np.sqrt(np.nanmean(squares[..., first : first + 3])) for first in (3, 7)]
    assert found == pytest.approx(expected, abs=1e-4)
