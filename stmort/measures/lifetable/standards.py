"""Standard populations, for age-standardised death rates."""

import logging
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from stmort._core.labels import listed
from stmort.ages import Ages
from stmort.errors import ModelError

log = logging.getLogger("stmort")

Standard: TypeAlias = str | Mapping[float, float]

# People by the age at which each group starts; the last group is open.
# fmt: off
STANDARDS: dict[str, dict[float, float]] = {
    # World Health Organization, 2000-2025
    "who": dict(zip(range(0, 101, 5), (
        8860, 8690, 8600, 8470, 8220, 7930, 7610, 7150, 6590, 6040, 5370, 4550, 3720, 2960, 2210, 1520, 910,
        440, 150, 40, 5), strict=True)),
    # Eurostat, 2013
    "european": dict(zip((0, 1, *range(5, 96, 5)), (
        1000, 4000, 5500, 5500, 5500, 6000, 6000, 6500, 7000, 7000, 7000, 7000, 6500, 6000, 5500, 5000, 4000,
        2500, 1500, 800, 200), strict=True)),
    # US National Center for Health Statistics, 2000
    "us": dict(zip((0, 1, *range(5, 86, 5)), (
        13818, 55317, 72533, 73032, 72169, 66478, 64529, 71044, 80762, 81851, 72118, 62716, 48454, 38793,
        34264, 31773, 26999, 17842, 15508), strict=True)),
}
# fmt: on
THINNING = 0.2  # a year of age, within a standard's open group


def standard_name(standard: Standard) -> str:
    """`the WHO standard population`."""
    names = {"who": "WHO", "european": "2013 European", "us": "2000 US"}
    name = names.get(standard, standard) if isinstance(standard, str) else "given"
    return f"the {name} standard population"


def standard_weights(standard: Standard, ages: Ages) -> np.ndarray:
    """The standard's shares of these groups. They sum to one."""
    if isinstance(standard, str) and standard not in STANDARDS:
        raise ModelError(
            f"The standard is {', '.join(STANDARDS)} or a mapping from age to people, not {standard!r}."
        )
    groups = sorted((STANDARDS[standard] if isinstance(standard, str) else standard).items())
    starts, people = np.array(groups, dtype=float).reshape(-1, 2).T
    if not (len(people) and np.isfinite(groups).all() and (people >= 0).all()):
        raise ModelError("A standard maps the start of each age group to a number of people, none negative.")

    cumulative = np.cumsum(people[::-1])[::-1]
    if not isinstance(standard, str) and _ends_with(ages, starts):
        starts, cumulative = np.append(starts, ages.ends[-1]), np.append(cumulative, 0.0)

    def older_than(age: np.ndarray) -> np.ndarray:
        return np.interp(age, starts, cumulative) * np.exp(-THINNING * np.maximum(age - starts[-1], 0))

    weights = older_than(ages.starts) - older_than(ages.ends)
    if not weights.sum() > 0:
        raise ModelError(f"The standard has nobody at the ages {ages.labels[0]} to {ages.labels[-1]}.")
    if not weights.all():
        empty = listed(np.array(ages.labels)[weights == 0])
        log.warning(f"The standard has nobody at age {empty}, so deaths there count for nothing.")
    return weights / weights.sum()


def _ends_with(ages: Ages, starts: np.ndarray) -> bool:
    """Whether a mapping's last group stops where the data do: it would then be as wide as the one before."""
    width = ages.ends[-1] - starts[-1]
    usual = starts[-1] - starts[-2] if len(starts) > 1 else 0
    return bool(0 < width < np.inf and (width == usual or (width > usual and ages.starts[-1] == starts[-1])))
