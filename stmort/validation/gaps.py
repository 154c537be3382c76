"""Whether a forecast keeps places as far apart as they turned out to be."""

import numpy as np

from stmort._core.arithmetic import divided
from stmort.panel import Panel

LAST_YEARS = 2  # the test years that are compared: the furthest ahead, and two of them to damp the noise
FEWEST_PLACES = 3
NO_GAP = 1e-6  # forecast log ratios that spread by less than this give no slope


def gap_sums(forecast: np.ndarray, test: Panel) -> tuple[int, tuple[float, float]]:
    """The position of the last year scored, and the sums whose ratio is the slope of true on forecast gaps.

    A place's gap is the log of its standardised mortality ratio in the last test years. The sums are of the
    products of true and `forecast` gaps, and of the forecast gaps' squares, each about its mean over places.
    A slope above one says that the forecast closed the gaps too fast.
    """
    cells = test.cells()
    seen = ~np.isnan(cells.rates)
    years = np.flatnonzero(seen.any(axis=(0, 1)))[-LAST_YEARS:]
    exposure = np.where(seen, cells.exposure if test.has_counts else 1.0, 0.0)[..., years]
    true, expected = (
        _standardised_ratios(np.nan_to_num(rates[..., years]), exposure) for rates in (cells.rates, forecast)
    )
    places, last = true > 0, int(years.max(initial=0))
    if places.sum() < FEWEST_PLACES:
        return last, (0.0, 0.0)
    x, y = np.log(expected[places]), np.log(true[places])
    if x.std() < NO_GAP:
        return last, (0.0, 0.0)
    x -= x.mean()
    return last, (float(x @ y), float(x @ x))


def _standardised_ratios(rates: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Each place's deaths over those that it would have at all places' rates for each age and year."""
    deaths = rates * exposure
    national = divided(deaths.sum(axis=0), exposure.sum(axis=0))
    return divided(deaths.sum(axis=(1, 2)), (national * exposure).sum(axis=(1, 2)))
