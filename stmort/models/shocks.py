"""Finding shocks, such as a pandemic or a war, in the national death rates of broad age bands.

In ordinary years a band's log rate is a straight line, plus a random walk, plus one-year swings, plus
sampling error. A shock adds an impulse with its own age pattern, which passes at once or halves each year.
All of these are Gaussian, so any set of shock years has an exact marginal likelihood. Years are added one at
a time while the evidence outweighs their prior odds. That is repeated for populations from very steady to
very volatile, and the most probable volatility and set of years are kept. No calendar year is special.
"""

from collections.abc import Collection
from itertools import product
from typing import NamedTuple

import numpy as np

from stmort.panel import Panel

FEWEST_YEARS = 8  # with data, to tell a shock from a trend
WINDOW = 40  # years that are examined together, since volatility changes over the centuries
BAND_STARTS = (15, 35, 55, 70, 80)
NEXT_BAND = 0.8  # the correlation of neighbouring bands, in ordinary years and in shocks

# Ordinary years, in log rates. The middle of each list is what is usual in rich countries.
USUAL_SLOPE, SLOPE_SD = -0.015, 0.02
WALK_SDS, SWING_SDS = (0.008, 0.016, 0.032, 0.064), (0.006, 0.012, 0.024, 0.048)
YOUNG_WALK = (1.5, 1.8, 1.2, 1.0, 1.0, 1.0)  # by band: the rates of the young wander more
OLD_SWINGS = (1.0, 1.0, 1.0, 1.0, 1.3, 1.8)  # by band: influenza and heat strike the old

# Shocks. Their priors are wide, so a small departure is better explained as an ordinary one.
FADES = (0.0, 0.5)  # the share that is left a year later; either is as likely
SHOCK_SDS = (0.06, 0.17, 1.0)  # a further wave, an epidemic, and a war for young men
ONSET_ODDS = (0.0, 0.036, 0.004)  # for each of those sizes: about one shock in 25 years
NEXT_YEAR_ODDS = (0.45, 0.45, 0.1)  # the same after a shock year, when another is as likely as not
LEAST_RISE = 0.05  # in all deaths, for a shock to begin

RECENT_YEARS = 3  # in which an unmarked shock still distorts a forecast
ROUNDS = 10  # of fitting usual rates and yearly factors in turn
NOMINAL_BIRTHS = 1e5  # of the population that stands in where a panel holds nothing but rates


class Bands(NamedTuple):
    """Deaths by (band, year), and those that each location's usual rates would give."""

    deaths: np.ndarray
    expected: np.ndarray
    positions: np.ndarray  # of each band among all six


def find_shocks(panel: Panel, steps: Collection[int] = ()) -> tuple[int, ...]:
    """The years of a panel of one sex in which a shock began or went on.

    A panel with fewer than `FEWEST_YEARS` years of data has none. Levels start afresh in each of `steps`.
    """
    if too_short(panel):
        return ()
    bands, n_years, found = bands_of(panel), len(panel.years), []
    # Windows overlap by half, and each decides the years nearest to its middle.
    starts = np.unique(np.minimum(np.arange(0, n_years, WINDOW // 2), max(n_years - WINDOW, 0)))
    for window, start in enumerate(starts):
        within = slice(start, start + WINDOW)
        own = Bands(bands.deaths[:, within], bands.expected[:, within], bands.positions)
        for year in _search(own, np.isin(panel.years[within], list(steps)).cumsum()):
            if np.abs(starts + WINDOW / 2 - (start + year)).argmin() == window:
                found.append(int(panel.years[start + year]))
    return tuple(sorted(found))


def too_short(panel: Panel) -> bool:
    """Whether a panel has too few years with deaths to tell a shock from a trend."""
    return bool((panel.rates > 0).reshape(-1, len(panel.years)).any(axis=0).sum() < FEWEST_YEARS)


def unmarked_shock(panel: Panel, marked: Collection[int]) -> tuple[str, ...]:
    """A warning, for a model that makes no search, if the data end in a shock that is not `marked`."""
    found = find_shocks(panel.select(years=(panel.years[-1] - WINDOW + 1, None)))
    missed = [year for year in found if year > panel.years[-1] - RECENT_YEARS and year not in marked]
    if not missed:
        return ()
    onset = missed[0]
    while onset - 1 in found:
        onset -= 1
    advice = sorted({*marked, *(year for year in found if year >= onset)})
    return (
        f"The data end in what looks like a shock, from {onset}, which may distort the trend. "
        f"If it will pass, mark it: --shocks {','.join(map(str, advice))}.",
    )


def yearly_deaths(panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """One sex's deaths by year, and those that each cell's usual rate would give."""
    bands = bands_of(panel)
    return bands.deaths.sum(axis=0), bands.expected.sum(axis=0)


def filled_counts(panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """Deaths and exposures (location, age, year): zero where unknown, and mid-range where suppressed."""
    cells = panel.cells()
    exposure = cells.exposure if panel.has_counts else _nominal_exposure(panel)
    rates = cells.rates.copy()
    middles = panel.bounds()[:, 0].mean(axis=0)
    np.divide(middles, exposure, out=rates, where=cells.suppressed & (exposure > 0))
    exposure = np.where(np.isnan(rates), 0.0, exposure)
    return np.nan_to_num(rates) * exposure, exposure


def bands_of(panel: Panel) -> Bands:
    """Comparing each cell with its own usual rate keeps gaps and shifting populations from misleading.

    Usual rates and each band's yearly factors are fitted in turn, since places may cover different years.
    """
    deaths, exposure = filled_counts(panel)
    band = np.searchsorted(BAND_STARTS, panel.ages.midpoints, side="right")
    index = np.unique(band)
    members = (band[None, :] == index[:, None]).astype(float)
    by_band, year_factors = members @ deaths.sum(axis=0), np.ones((len(band), len(panel.years)))
    for _ in range(ROUNDS):
        usual = _ratio(deaths.sum(axis=2), (exposure * year_factors).sum(axis=2))
        expected = members @ np.einsum("la,lat->at", usual, exposure)
        year_factors = members.T @ _ratio(by_band, expected)
    return Bands(by_band, expected, index)


def _nominal_exposure(panel: Panel) -> np.ndarray:
    """Survivors under a typical Gompertz curve, so that the noisy rates of the very old count for little."""
    survivors = NOMINAL_BIRTHS * np.exp(-3e-5 / 0.095 * np.expm1(0.095 * panel.ages.midpoints))
    return np.broadcast_to(survivors[:, None], panel.rates.shape[1:])


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def _search(bands: Bands, eras: np.ndarray) -> list[int]:
    """The most probable shock years of one window, as positions in it. Each era has its own levels."""
    known = (bands.deaths > 0).ravel()
    if not known.any():
        return []
    n_years = bands.deaths.shape[1]
    time = np.arange(float(n_years))
    deaths = bands.deaths.ravel()[known]
    log_ratio = np.log(deaths / bands.expected.ravel()[known])
    residual = log_ratio - USUAL_SLOPE * np.tile(time - time.mean(), len(bands.positions))[known]

    def covariance(by_band: np.ndarray, by_year: np.ndarray) -> np.ndarray:
        return np.kron(by_band, by_year)[np.ix_(known, known)]

    def scaled(factors: tuple[float, ...]) -> np.ndarray:
        return between_bands * np.outer(np.take(factors, bands.positions), np.take(factors, bands.positions))

    between_bands = NEXT_BAND ** np.abs(bands.positions[:, None] - bands.positions[None, :])
    levels = covariance(np.eye(len(bands.positions)), np.equal.outer(eras, eras))
    line = levels + covariance(SLOPE_SD**2 * between_bands, np.outer(time, time)) + np.diag(1 / deaths)
    walk = covariance(scaled(YOUNG_WALK), np.minimum.outer(time, time))
    swings = covariance(scaled(OLD_SWINGS), np.eye(n_years))

    # (fade, year, observation, band): what an impulse in each year adds, for a standard normal in each band.
    since, root = time[None, :] - time[:, None], np.linalg.cholesky(between_bands)
    responses = np.array([(since >= 0) * fade ** np.abs(since) for fade in FADES])
    loadings = np.einsum("fst,bk->fsbtk", responses, root).reshape(len(FADES), n_years, -1, len(root))
    loadings = loadings[:, :, known]
    # (year, band): what those normals add to the log of all deaths in the impulse's own year.
    totals = bands.expected.sum(axis=0)
    rises = (bands.expected / np.where(totals > 0, totals, 1.0)).T @ root

    candidates = [
        _add_greedily(residual, line + walk_sd**2 * walk + swing_sd**2 * swings, loadings, rises)
        for walk_sd, swing_sd in product(WALK_SDS, SWING_SDS)
    ]
    return max(candidates)[1]


def _add_greedily(
    residual: np.ndarray, ordinary: np.ndarray, loadings: np.ndarray, rises: np.ndarray
) -> tuple[float, list[int]]:
    """The log posterior probability, up to a constant, and the shock years, for one ordinary covariance."""
    _, n_years, n_observations, n_bands = loadings.shape
    precision, chosen = np.linalg.inv(ordinary), dict[int, tuple[float, int]]()
    score = -(np.linalg.slogdet(ordinary)[1] + residual @ precision @ residual) / 2
    weighted = (loadings.mT.reshape(-1, n_observations) @ precision).reshape(loadings.mT.shape)
    sds, onset_odds, next_year_odds = np.reshape([SHOCK_SDS, ONSET_ODDS, NEXT_YEAR_ODDS], (3, -1, 1, 1))
    while True:
        # The estimated impulse and the Bayes factor for each (size, fade, year), by Woodbury's identity.
        information = np.eye(n_bands) / sds[..., None, None] ** 2 + weighted @ loadings
        evidence = weighted @ residual
        impulses = np.linalg.solve(information, evidence[None, ..., None])[..., 0]
        log_factors = ((evidence * impulses).sum(axis=-1) - np.linalg.slogdet(information)[1]) / 2
        log_factors -= n_bands * np.log(sds)

        follows = np.isin(np.arange(n_years) - 1, list(chosen))
        large_enough = (rises * impulses).sum(axis=-1) >= LEAST_RISE
        odds = np.where(follows, next_year_odds, onset_odds * large_enough) / len(FADES)
        odds[..., list(chosen)] = 0.0
        gains = log_factors + np.log(odds, out=np.full(odds.shape, -np.inf), where=odds > 0)
        best = size, fade, year = np.unravel_index(gains.argmax(), gains.shape)
        if gains[best] <= 0:
            # Each impulse, now that all the others are known too.
            final = {t: rises[t] @ evidence[f, t] * sd**2 for t, (sd, f) in sorted(chosen.items())}
            return float(score), _runs_with_a_rise(final)
        chosen[int(year)] = SHOCK_SDS[size], int(fade)
        score += gains[best]
        explained = np.linalg.solve(information[best], weighted[fade, year])
        weighted = weighted - weighted @ loadings[fade, year] @ explained


def _runs_with_a_rise(rises: dict[int, float]) -> list[int]:
    """Drop a run of years that only seemed to rise beside a sharp fall, as in a year with late records."""
    years = np.array(list(rises), dtype=int)
    runs = [run.tolist() for run in np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)]
    return [year for run in runs if any(rises[year] >= LEAST_RISE / 2 for year in run) for year in run]
