"""Write us_states.csv.gz, a simulated panel. Nothing in it is a fact about any state but its rough size."""

from pathlib import Path

import numpy as np
import pandas as pd

import stmort

# fmt: off
MILLIONS = {
    "Alabama": 4.8, "Arizona": 6.4, "Arkansas": 2.9, "California": 37, "Colorado": 5, "Connecticut": 3.6,
    "Delaware": 0.9, "District of Columbia": 0.6, "Florida": 19, "Georgia": 9.7, "Idaho": 1.6, "Illinois": 13,
    "Indiana": 6.5, "Iowa": 3, "Kansas": 2.9, "Kentucky": 4.3, "Louisiana": 4.5, "Maine": 1.3,
    "Maryland": 5.8, "Massachusetts": 6.5, "Michigan": 9.9, "Minnesota": 5.3, "Mississippi": 3, "Missouri": 6,
    "Montana": 1, "Nebraska": 1.8, "Nevada": 2.7, "New Hampshire": 1.3, "New Jersey": 8.8, "New Mexico": 2.1,
    "New York": 19, "North Carolina": 9.5, "North Dakota": 0.7, "Ohio": 12, "Oklahoma": 3.8, "Oregon": 3.8,
    "Pennsylvania": 13, "Rhode Island": 1.1, "South Carolina": 4.6, "South Dakota": 0.8, "Tennessee": 6.3,
    "Texas": 25, "Utah": 2.8, "Vermont": 0.6, "Virginia": 8, "Washington": 6.7, "West Virginia": 1.9,
    "Wisconsin": 5.7, "Wyoming": 0.6,
}
# fmt: on
AGES = ["0", "1-4", "5-14", "15-24", "25-34", "35-44", "45-54", "55-64", "65-74", "75-84", "85+"]
SHARES = np.array([1.3, 5.2, 13.3, 14.1, 13.3, 13.3, 14.5, 11.8, 7.1, 4.3, 1.8]) / 100
PER_THOUSAND = {
    "male": [6.8, 0.3, 0.15, 1.0, 1.4, 2.1, 5.1, 11, 23, 57, 150],
    "female": [5.6, 0.23, 0.11, 0.37, 0.65, 1.3, 3.1, 6.5, 15, 41, 130],
}
YEARS = np.arange(2000, 2020)


def correlated(rho: float, n: int) -> np.ndarray:
    """A root of the correlation rho^|i - j|."""
    return np.linalg.cholesky(rho ** np.abs(np.subtract.outer(np.arange(n), np.arange(n))))


def main() -> None:
    rng, n_ages, time = np.random.default_rng(2000), len(AGES), YEARS - YEARS.mean()
    adjacency = stmort.Neighbours.build("us-states", list(MILLIONS)).to_scipy().toarray()
    space = np.linalg.cholesky(np.linalg.inv(np.diag(0.1 + 0.9 * adjacency.sum(axis=1)) - 0.9 * adjacency))
    roots = space, correlated(0.85, n_ages), correlated(0.985, len(YEARS))
    slopes = np.interp(
        np.arange(n_ages), [0, 2, 4, 6, 8, 10], [-0.014, -0.022, -0.004, -0.009, -0.017, -0.008]
    )
    exposure = 5e5 * np.einsum("l,a,t->lat", list(MILLIONS.values()), SHARES, 1.007**time).round(7)

    def departures() -> np.ndarray:
        local = np.einsum("il,ja,kt,lat->ijk", *roots, rng.normal(size=exposure.shape), optimize=True)
        return 0.15 * local + 0.01 * (roots[1] @ rng.normal(size=exposure.shape[1:])).cumsum(axis=1)

    common, frames = departures(), []
    for sex, rates in PER_THOUSAND.items():
        log_rates = (
            np.log(rates)[:, None] - np.log(1000) + np.outer(slopes, time) + common + 0.3 * departures()
        )
        deaths = rng.poisson(exposure.round() * np.exp(log_rates))
        labels = {"locations": MILLIONS, "ages": AGES, "years": YEARS, "sex": sex}
        frames.append(stmort.Panel.from_arrays(deaths, exposure.round(), **labels).to_frame())
    path, compression = Path(__file__).with_name("us_states.csv.gz"), {"method": "gzip", "mtime": 0}
    pd.concat(frames).to_csv(path, index=False, float_format="%.10g", compression=compression)


if __name__ == "__main__":
    main()
