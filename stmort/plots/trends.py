"""Trend changes."""

from typing import Any

import numpy as np


def change_probabilities(calibration: Any) -> np.ndarray:
    """For each of a calibration's years, the total weight of the lines that bend in it."""
    return np.sum(
        [line.weight * np.isin(calibration.years, line.years) for line in calibration.lines], axis=0
    )
