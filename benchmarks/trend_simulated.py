"""The calibration of trend changes on simulated series, whose truth is known.

    python benchmarks/trend_simulated.py [search] [changes] [pooling] [--runs N]

Each run has its own seed, so fewer runs are the first of more.
"""

from collections.abc import Callable, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from runner import main, show

import stmort
from stmort.models.trend.calibration import Calibration, calibrate_index
from stmort.models.trend.estimates import THETA_NAMES
from stmort.models.trend.indices import INDEX_NAMES
from stmort.models.trend.lines import fit_line
from stmort.models.trend.pooling import POOLINGS
from stmort.models.trend.search import Search, size_cost
from stmort.models.trend.seeds import SHORTEST_SEGMENT, Bends

YEARS, NOISE, BENDS = np.arange(100), 0.012, (20, 40, 60, 80)
SHARED = np.array([[0.03, -4.5, 0.3], [0.03, -7.3, 0.3]])  # p, mu and sigma of kappa1 and kappa2
SHARED_NOISE = np.array([NOISE, 0.0005])
AGES = np.arange(60, 100)


def broken_line(n_years: int, bends: Sequence[int], changes: Sequence[float] | np.ndarray) -> np.ndarray:
    """A line that starts flat at zero."""
    return np.maximum(np.arange(n_years)[:, None] - np.array(bends), 0) @ np.array(changes)


def random_line(rng: np.random.Generator, n_years: int, theta: np.ndarray) -> np.ndarray:
    """The model's own process, in which changes may fall in any year, however close together."""
    p, mu, sigma = theta
    bends = np.flatnonzero(rng.random(n_years) < p)
    sizes = rng.lognormal(mu, sigma, len(bends))
    return broken_line(n_years, bends.tolist(), sizes * rng.choice([-1, 1], len(bends)))


def panel_of(kappa: np.ndarray, first_year: int = 1900, sex: str = "male") -> stmort.Panel:
    """Locations L0, L1, ... of a million lives an age, with the expected deaths of (location, year, 2)."""
    logit = kappa[:, None, :, 0] + kappa[:, None, :, 1] * (AGES - AGES.mean())[:, None]
    deaths = 1e6 / (1 + np.exp(-logit))
    return stmort.Panel.from_arrays(
        deaths,
        1e6 - deaths / 2,
        locations=[f"L{i}" for i in range(len(kappa))],
        ages=stmort.Ages(AGES, AGES + 1),
        years=first_year + np.arange(kappa.shape[1]),
        sex=sex,
    )


def calibrated(values: np.ndarray) -> Calibration:
    return calibrate_index(0, np.arange(len(values)), values, np.full(len(values), 1e-8))


def finds(calibration: Calibration, bends: Sequence[int]) -> bool:
    """Whether the heaviest k is right, and each change is within two years."""
    found = calibration.heaviest.years
    return len(found) == len(bends) and all(abs(a - b) <= 2 for a, b in zip(found, bends, strict=True))


def planted(seed: int, noise: float | np.ndarray = NOISE) -> np.ndarray:
    """A century with four changes of 0.008 to 0.012 a year, each of either sign."""
    rng = np.random.default_rng([1, seed])
    changes = rng.uniform(0.008, 0.012, len(BENDS)) * rng.choice([-1, 1], len(BENDS))
    return broken_line(len(YEARS), BENDS, changes) + noise * rng.normal(size=len(YEARS))


def straight(seed: int, noise: float | np.ndarray = NOISE) -> np.ndarray:
    return -0.01 * YEARS + noise * np.random.default_rng([2, seed]).normal(size=len(YEARS))


def shocked(seed: int, first: int, length: int) -> np.ndarray:
    """A straight line, but for some years in which mortality is 10% to 30% higher."""
    values = straight(seed)
    values[first : first + length] += np.random.default_rng([3, seed]).uniform(0.1, 0.3, length)
    return values


def persistent(seed: int) -> np.ndarray:
    """A straight line, with noise that breaks the model: half of each year's is left in the next."""
    from scipy.signal import lfilter

    return -0.01 * YEARS + lfilter([np.sqrt(0.75)], [1, -0.5], straight(seed) + 0.01 * YEARS)


def exhaustive(values: np.ndarray, variance: np.ndarray, k: int, theta: np.ndarray | None) -> Bends:
    """The best of every allowed set of k bends, each fitted afresh by least squares."""
    n = len(values)

    def cost(bends: Bends) -> float:
        line = fit_line(np.arange(n), values, variance, bends)
        return line.misfit + float(size_cost(np.log(line.sizes), n - 2, theta))

    sets = combinations(range(SHORTEST_SEGMENT, n - SHORTEST_SEGMENT), k)
    return min((bends for bends in sets if (np.diff(bends) >= SHORTEST_SEGMENT).all()), key=cost)


def search_matches(seed: int, n_years: int) -> list[bool]:
    """For each k with any weight, whether the search finds the best set. Odd seeds search under a theta."""
    rng, theta = np.random.default_rng([4, seed]), SHARED[0] if seed % 2 else None
    noise = NOISE * np.geomspace(2, 0.5, n_years)
    values = random_line(rng, n_years, np.array([0.1, -4.5, 0.5])) + noise * rng.normal(size=n_years)
    found = Search(values, noise**2).best(theta)
    return [bends == exhaustive(values, noise**2, len(bends), theta) for bends in found]


def shared_panel(seed: int, lengths: Sequence[int]) -> stmort.Panel:
    """Populations of one set of parameters, whose histories have these lengths and end together."""
    rng, kappa = np.random.default_rng([5, seed]), np.full((len(lengths), max(lengths), 2), np.nan)
    for history, n_years in zip(kappa, lengths, strict=True):
        lines = np.column_stack([random_line(rng, n_years, theta) for theta in SHARED])
        history[-n_years:] = lines - lines.mean(axis=0) + SHARED_NOISE * rng.normal(size=lines.shape)
    return panel_of(kappa + np.array([-2.5, 0.1]))


def pooling_errors(panel: stmort.Panel, poolings: Sequence[str] = POOLINGS) -> pd.DataFrame:
    """For each pooling, the mean squared error of each parameter over the panel's populations."""
    pool, rows = stmort.TrendPool.from_panel(panel), {}
    names = [f"{index}_{name}" for index in INDEX_NAMES for name in THETA_NAMES]
    for pooling in poolings:
        found = (
            stmort.TrendChangeCBD(pooling=pooling, reference=pool, intervals="paper").fit(panel).parameters
        )
        truths = zip(names, SHARED.ravel(), strict=True)
        rows[pooling] = {name: np.mean((found[name] - truth) ** 2) for name, truth in truths}
    return pd.DataFrame(rows).T


def search(runs: int = 25) -> None:
    matches = [match for seed in range(runs) for match in search_matches(seed, 36)]
    show(f"{runs} series of 36 years", {"lines": len(matches), "as exhaustive search's": sum(matches)})


def changes(runs: int = 100) -> None:
    fading, few = NOISE * np.geomspace(4, 1, len(YEARS)), runs // 2
    kinds: dict[str, tuple[Callable[[int], np.ndarray], Sequence[int], int]] = {
        "Four planted changes": (planted, BENDS, runs),
        "A straight line": (straight, (), runs),
        "... with noise that falls fourfold": (lambda seed: straight(seed, fading), (), few),
        "... with an unmarked war of five years": (lambda seed: shocked(seed, 40, 5), (), few),
        "... with its last two years a pandemic": (lambda seed: shocked(seed, 98, 2), (), few),
        "... with an autocorrelation of 0.5": (persistent, (), few),
    }
    rows = []
    for name, (series, bends, count) in kinds.items():
        found = [calibrated(series(seed)) for seed in range(count)]
        right_k = sum(calibration.heaviest.k == len(bends) for calibration in found)
        right_years = sum(finds(calibration, bends) for calibration in found)
        rows.append({"series": name, "runs": count, "k is right": right_k, "and the years": right_years})
    show("The heaviest line, in a century", rows)


def pooling(populations: int = 32) -> None:
    errors = pooling_errors(shared_panel(0, np.linspace(50, 120, populations).astype(int).tolist()))
    show(f"Root mean squared errors in {populations} populations of 50 to 120 years", np.sqrt(errors), ".4f")


if __name__ == "__main__":
    main(search, changes, pooling)
