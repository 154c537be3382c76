"""Whether a count of deaths is further from its expected value than chance allows."""

import numpy as np

BEYOND_CHANCE = 30  # a Poisson deviance that chance reaches in under one case in ten million


def far_below(deaths: np.ndarray, expected: np.ndarray) -> np.ndarray:
    return (deaths < expected) & (_deviance(deaths, expected) > BEYOND_CHANCE)


def far_above(deaths: np.ndarray, expected: np.ndarray) -> np.ndarray:
    return (deaths > expected) & (_deviance(deaths, expected) > BEYOND_CHANCE)


def _deviance(deaths: np.ndarray, expected: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return 2 * (np.where(deaths > 0, deaths * np.log(deaths / expected), 0) - deaths + expected)
