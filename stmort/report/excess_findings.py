"""What excess deaths say, in plain sentences."""

from typing import Any

import pandas as pd

from stmort._core.labels import counted, listed
from stmort.measures.excess.result import ExcessDeaths
from stmort.plots.words import SEXES, expectancy_name
from stmort.report.findings import Figure, Finding, joined, signed

DIGITS = 3  # of an estimate: more would claim a precision that no baseline has


def headline(excess: ExcessDeaths, level: float) -> str:
    total, years = _total(excess, level), _period(excess)
    if _is_clear(total):
        return _toll(total, years)
    rows = excess.to_frame("year", level)
    clear = rows[_is_clear(rows)]
    if clear.empty:
        return f"Deaths in {years} were within the range expected from earlier years"
    worst = clear.loc[clear["excess"].abs().idxmax()]
    return f"{_toll(worst, f'{worst.year:.0f}')}, but the total for {years} is within the expected range"


def _toll(row: pd.Series, years: str) -> str:
    more = "more" if row.excess > 0 else "fewer"
    return f"About {_rounded(abs(row.excess))} {more} people died in {years} than expected"


def figures(excess: ExcessDeaths, level: float) -> list[Figure]:
    total = _total(excess, level)

    def interval(name: str, words: Any) -> list[str]:
        return [f"{level:g}% interval {words(total[f'{name}_lower'])} to {words(total[f'{name}_upper'])}"]

    return [
        Figure("Observed", *_large(total.observed), [f"{total.observed:,.0f} deaths in {_period(excess)}"]),
        Figure("Expected", *_large(total.expected), interval("expected", _rounded)),
        Figure("Excess", *_large(total.excess), interval("excess", _rounded)),
        Figure("Against expected", _percent(total.ratio), "", interval("ratio", _percent)),
    ]


def findings(excess: ExcessDeaths, lost: pd.DataFrame | None, level: float) -> list[Finding]:
    """`lost` is the life expectancy lost in all locations together, by year."""
    found = [
        _with_suppressed(excess, level),
        _years(excess, level),
        None if lost is None else _lost(lost, level),
    ]
    found += [_ages(excess, level), _places(excess, level)]
    return [finding for finding in found if finding]


def _with_suppressed(excess: ExcessDeaths, level: float) -> Finding | None:
    total = _total(excess, level)
    if "full_excess" not in total or not excess.panel.suppressed[..., -len(excess.years) :].any():
        return None
    return Finding(
        f"With the suppressed cells, the excess is about {_rounded(total.full_excess)}.",
        f"Its {level:g}% interval is {_rounded(total.full_excess_lower)} to "
        f"{_rounded(total.full_excess_upper)}, and deaths were {_percent(total.full_ratio)} against "
        "expected. Those counts are modelled. The other numbers of deaths here are of the published cells.",
    )


def _years(excess: ExcessDeaths, level: float) -> Finding | None:
    rows = excess.to_frame("year", level).dropna(subset="ratio")
    if len(rows) < 2:
        return None
    worst, clear = rows.loc[rows["ratio"].idxmax()], rows["year"][_is_clear(rows)]
    if clear.empty:
        claim = "No year stands out from its baseline."
    elif worst.excess_lower > 0:
        claim = f"The excess was greatest in {worst.year:.0f}."
    else:
        claim = "No year has a clear excess."
    shown = rows if len(rows) <= 6 else rows.nlargest(3, "ratio").sort_values("year")
    each = joined(f"{_percent(row.ratio)} in {row.year}" for row in shown.itertuples())
    outside = f"The {level:g}% interval excludes zero in {len(clear)} of {counted(len(rows), 'year')}."
    return Finding(claim, f"Against expected, deaths were {each}. {outside}")


def _lost(lost: pd.DataFrame, level: float) -> Finding | None:
    rows = lost.dropna()
    if rows.empty:
        return None
    worst = rows.loc[rows.groupby("sex")["lost"].idxmax()]
    name = expectancy_name(rows["age"].iloc[0])
    claim = f"{name} did not clearly fall short of its baseline."
    if (worst["lost_lower"] > 0).any():
        claim = f"{name} fell up to {worst['lost'].max():.1f} years short of its baseline."
    sentences = (
        f"For {SEXES[row.sex]} it was {row.observed:.1f} in {row.year} against an expected "
        f"{row.expected:.1f}, a difference of {signed(-row.lost)} years ({level:g}% interval "
        f"{signed(-row.lost_upper)} to {signed(-row.lost_lower)})."
        for row in worst.itertuples()
    )
    unknown = sorted(set(lost["year"][lost["lost"].isna()]))
    caveat = [f"The data are too incomplete to say for {listed(unknown)}."] if unknown else []
    return Finding(claim, " ".join([*sentences, *caveat]))


def _ages(excess: ExcessDeaths, level: float) -> Finding | None:
    rows = excess.to_frame("age", level).assign(label=excess.panel.ages.labels)
    clear = rows[rows["excess_lower"] > 0]
    if len(rows) < 2 or clear.empty:
        return None
    steepest, largest = (clear.loc[clear[column].idxmax()] for column in ("ratio", "excess"))
    return Finding(
        f"In proportion, the excess was greatest at age {steepest.label}.",
        f"Deaths there were {_percent(steepest.ratio)} against expected. In number it was greatest at age "
        f"{largest.label}, with about {_rounded(largest.excess)}. Only clear excesses are compared.",
    )


def _places(excess: ExcessDeaths, level: float) -> Finding | None:
    rows = excess.to_frame("location", level).dropna(subset="ratio")
    if len(rows) < 2:
        return None
    low, high = rows.loc[rows["ratio"].idxmin()], rows.loc[rows["ratio"].idxmax()]
    above, below = (rows["excess_lower"] > 0).sum(), (rows["excess_upper"] < 0).sum()
    claim = f"Of {len(rows):,} places, {above or 'none'} had a clear excess and {below or 'none'} a deficit."
    return Finding(
        "Every place had a clear excess." if above == len(rows) else claim,
        f"Against expected, deaths run from {_percent(low.ratio)} in {low.location} to "
        f"{_percent(high.ratio)} in {high.location}. Clear means that the {level:g}% interval excludes zero. "
        "Small places reach the extremes by chance more easily.",
    )


def _total(excess: ExcessDeaths, level: float) -> pd.Series:
    return excess.to_frame((), level).iloc[0]


def _period(excess: ExcessDeaths) -> str:
    return "\N{EN DASH}".join(map(str, dict.fromkeys(excess.years[[0, -1]])))


def _is_clear(rows: Any) -> Any:
    """Whether the interval of the excess excludes zero."""
    return (rows["excess_lower"] > 0) | (rows["excess_upper"] < 0)


def _large(deaths: float) -> tuple[str, str]:
    """A number of deaths, rounded, and its unit."""
    rounded = round(float(f"{deaths:.{DIGITS}g}"))
    value, unit = f"{rounded:,}", ""
    if abs(rounded) >= 1e6:
        value, unit = f"{rounded / 1e6:#.{DIGITS}g}".rstrip("."), "million"
    return value.replace("-", "\N{MINUS SIGN}"), unit


def _rounded(deaths: float) -> str:
    return " ".join(_large(deaths)).strip()


def _percent(ratio: float) -> str:
    return "no limit" if pd.isna(ratio) else f"{signed(100 * (ratio - 1))}%"
