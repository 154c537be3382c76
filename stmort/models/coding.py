"""What a cause's history shows of its coding: when it begins and ends, and where it takes a lasting step."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from stmort._core.labels import nearest
from stmort.errors import ModelError
from stmort.measures.checks.chance import far_below
from stmort.measures.checks.last_years import MEDIAN_TO_SD
from stmort.models.shocks import FEWEST_YEARS, RECENT_YEARS, yearly_deaths
from stmort.panel import Panel

Breaks = tuple[int | tuple[str, int], ...]
"""Each is a year, for every cause, or a cause and a year."""

ABSENT = 0.01  # a cause is absent at under this share of the next year's rate: no trend is so steep
EPIDEMIC_FADE, ENDEMIC = 0.5, 0.05  # a new epidemic halves each year, as a shock does, to this share

# A step is a change of at least a tenth, and of so many standard deviations of the other years' changes.
LEAST_STEP, STEP_DEVIATIONS = np.log(1.1), 5
STEP_YEARS, STEP_KEPT = 3, 0.7  # for so many years on either side, this share of it must remain

STEP = (
    "Death rates from {cause!r} {move} by {size:.0%} in {year} and stay there, as after a change of coding. "
    "If it is one, keep it out of the trend with --breaks '{cause}={year}', an option of the model pooled."
)
EPIDEMIC = (
    "{cause!r} begins in {year}, too lately to show a trend. It is taken for an epidemic, which halves each "
    f"year until {ENDEMIC:.0%} is left. If it is a new code that will last, give pooled "
    "--breaks '{cause}={year}'."
)
ENDED = "{cause!r} ends after {year}, as when a code is withdrawn, so it is taken to stay absent."


def as_breaks(breaks: Any) -> Breaks:
    """From a year, from several, or from a mapping of causes to their years."""
    if isinstance(breaks, Mapping):
        breaks = [(cause, year) for cause, years in breaks.items() for year in np.ravel(years).tolist()]

    def checked(item: Any) -> Any:
        if isinstance(item, tuple | list) and len(item) == 2 and isinstance(item[0], str):
            return item[0], checked(item[1])
        if not isinstance(item, int | np.integer) or isinstance(item, bool):
            raise ModelError(f"Breaks are years, such as 1999 or {{'dementia': 2011}}, not {item!r}.")
        return int(item)

    return tuple(map(checked, breaks if np.iterable(breaks) and not isinstance(breaks, str) else [breaks]))


def check_breaks(breaks: Breaks, panel: Panel) -> None:
    """Raise unless the panel has causes. If it has several, those that are named must be among them."""
    if breaks and not panel.causes:
        raise ModelError(
            "A change of coding moves deaths between causes, and these data are not split by cause. Leave "
            "out --breaks, or name the column of causes with --cause-column."
        )
    for cause, _ in (item for item in breaks if isinstance(item, tuple)):
        near = nearest(cause, panel.causes)
        if cause not in panel.causes and len(panel.causes) > 1:
            hint = f"Did you mean {near!r}?" if near else f"Theirs are like {panel.causes[0]!r}."
            raise ModelError(f"--breaks names the cause {cause!r}, which the data do not hold. {hint}")


class Presence(NamedTuple):
    """The `first` and `last` years of a cause, if it is absent before or after them.

    `inside` and `outside` are the log rates in those years and in the others, less that of all years.
    """

    first: int
    last: int
    inside: float
    outside: float


class History(NamedTuple):
    """What is known of one cause's coding, from its data and from the breaks that were named."""

    cause: str
    breaks: tuple[int, ...]
    """The named breaks that have years of the cause on both sides."""
    steps: dict[int, float]
    """The steps that were not named: the change in the log rate, by year."""
    presence: Presence | None
    is_epidemic: bool
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, panel: Panel, breaks: Breaks = ()) -> "History":
        """For a panel of one cause. Its sexes, groups and places are taken together."""
        (cause,) = panel.causes
        own = (item if isinstance(item, tuple) else (cause, item) for item in breaks)
        named = {year for whose, year in own if whose == cause}
        deaths, expected = np.sum([yearly_deaths(part) for part in panel.split()], axis=0)
        years, known = panel.years, expected > 0
        if not known.any():
            return cls(cause, (), {}, None, False, ())
        years, deaths, expected = years[known], deaths[known], expected[known]

        present = _present(deaths, expected)
        first, last = years[present][[0, -1]].tolist()
        presence = None
        if not present.all():
            levels = [np.log((deaths[of].sum() + 0.5) / expected[of].sum()) for of in (present, ~present)]
            presence = Presence(first, last, *map(float, levels))
        steps = _steps(years[present], deaths[present], expected[present], named)
        is_epidemic = bool(years[-1] - RECENT_YEARS < first and first not in {years[0], *named})

        warnings = [
            STEP.format(cause=cause, year=year, move="rise" if step > 0 else "fall", size=abs(np.expm1(step)))
            for year, step in steps.items()
        ]
        if last < years[-1]:
            warnings.append(ENDED.format(cause=cause, year=last))
        elif is_epidemic:
            warnings.append(EPIDEMIC.format(cause=cause, year=first))
        within = tuple(sorted(year for year in named if first < year <= last))
        return cls(cause, within, steps, presence, is_epidemic, tuple(warnings))


def epidemic_years(panel: Panel, breaks: Breaks) -> tuple[int, ...]:
    """The years since any of the panel's causes began as an epidemic."""
    histories = (History.of(cause, breaks) for cause in panel.split("cause"))
    onsets = [history.presence.first for history in histories if history.presence and history.is_epidemic]
    return tuple(year for year in panel.years.tolist() if onsets and year >= min(onsets))


def epidemic_course(ahead: np.ndarray) -> np.ndarray:
    """The change in the log rate of a new epidemic, so many years `ahead` of the data."""
    return np.log(ENDEMIC + (1 - ENDEMIC) * EPIDEMIC_FADE ** np.maximum(ahead, 0))


def _present(deaths: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """All the years but a run at either end in which the cause is absent, and not by chance."""

    def n_absent(deaths: np.ndarray, expected: np.ndarray) -> int:
        rates = deaths / expected
        sudden = np.maximum.accumulate(rates)[:-1] < ABSENT * rates[1:]
        later_rates = np.cumsum(deaths[::-1])[::-1][1:] / np.cumsum(expected[::-1])[::-1][1:]
        sure = far_below(np.cumsum(deaths)[:-1], np.cumsum(expected)[:-1] * later_rates)
        return int(np.flatnonzero(sudden & sure).max(initial=-1)) + 1

    position = np.arange(len(deaths))
    before, after = n_absent(deaths, expected), n_absent(deaths[::-1], expected[::-1])
    return (position >= before) & (position[::-1] >= after)


def _steps(
    years: np.ndarray, deaths: np.ndarray, expected: np.ndarray, named: Collection[int]
) -> dict[int, float]:
    """The sudden and lasting changes in the age-standardised log rate, beyond its usual pace."""
    if len(years) < FEWEST_YEARS:
        return {}
    deaths = deaths + 0.5
    changes = np.diff(np.log(deaths / expected))
    changes -= np.median(changes / np.diff(years)) * np.diff(years)
    spread = np.maximum(MEDIAN_TO_SD * np.median(np.abs(changes)), np.sqrt(1 / deaths[1:] + 1 / deaths[:-1]))
    levels, steps = np.append(0.0, changes.cumsum()), {}
    for t in np.flatnonzero(np.abs(changes) > np.maximum(LEAST_STEP, STEP_DEVIATIONS * spread)) + 1:
        before, after, step = levels[max(t - STEP_YEARS, 0) : t], levels[t : t + STEP_YEARS], changes[t - 1]
        # A crisis passes, and a surge goes on, but a step keeps about its size.
        kept = np.subtract.outer(after, before) / step
        is_level = kept.min() > STEP_KEPT and kept.max() < 2
        if is_level and len(after) == STEP_YEARS and len(before) > 1 and years[t] not in named:
            steps[int(years[t])] = float(step)
    return steps
