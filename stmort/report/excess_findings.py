"""What excess deaths say, in plain sentences. `total` is their one row for all places, ages and years."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.labels import counted, listed
from stmort._core.splits import ALL
from stmort.measures.excess.result import ExcessDeaths
from stmort.plots.words import SEXES, expectancy_name
from stmort.report.sentences import PERCENT, Figure, Finding, chance, for_sexes, joined, leaning, signed, span
from stmort.report.subjects import whose

DIGITS = 3  # of an estimate: more would claim a precision that no baseline has


def headline(excess: ExcessDeaths, total: pd.Series, level: float) -> str:
    years = _period(excess)
    who = whose({axis: labels[0] for axis, labels in excess.panel.splits.items() if len(labels) == 1})
    if _is_clear(total):
        return _toll(total, f"{who} in {years}")
    rows = excess.to_frame("year", level)
    clear = rows[_is_clear(rows)]
    if clear.empty:
        return f"Deaths{who} in {years} were within the range expected from earlier years"
    worst = clear.loc[clear["excess"].abs().idxmax()]
    toll = _toll(worst, f"{who} in {worst.year:.0f}")
    return f"{toll}, but the total for {years} is within the expected range"


def _toll(row: pd.Series, when: str) -> str:
    more = "more" if row.excess > 0 else "fewer"
    return f"About {_rounded(abs(row.excess))} {more} people died{when} than expected"


def figures(excess: ExcessDeaths, total: pd.Series, level: float) -> list[Figure]:
    def interval(name: str, words: Any) -> list[str]:
        return [f"{level:g}% interval {words(total[f'{name}_lower'])} to {words(total[f'{name}_upper'])}"]

    return [
        Figure("Observed", *_large(total.observed), [f"{total.observed:,.0f} deaths in {_period(excess)}"]),
        Figure("Expected", *_large(total.expected), interval("expected", _rounded)),
        Figure("Excess", *_large(total.excess), interval("excess", _rounded)),
        Figure("Against expected", _percent(total.ratio), "", interval("ratio", _percent)),
    ]


def findings(
    excess: ExcessDeaths, total: pd.Series, lost: pd.DataFrame | None, places: Sequence[str], level: float
) -> list[Finding | None]:
    """`lost` is the life expectancy lost in all locations together, by year. `places` are their names."""
    return [
        _with_suppressed(excess, total, level),
        _years(excess, level),
        None if lost is None else _lost(lost, level),
        _groups(excess, level) if len(excess.panel.groups) > 1 else None,
        _causes(excess, level) if len(excess.panel.causes) > 1 else None,
        _ages(excess, level),
        _places(excess, places, level),
    ]


def _rows(excess: ExcessDeaths, axis: str, level: float) -> pd.DataFrame:
    """Those along an axis that have a ratio, without any total. The index keeps their positions."""
    rows = excess.to_frame(axis, level).dropna(subset="ratio")
    return rows[rows[axis] != ALL] if axis in ("group", "cause") else rows


def _greatest(excess: ExcessDeaths, axis: str, rows: pd.DataFrame, top: Any, column: str) -> tuple[str, str]:
    """A verb for how surely the row `top` has the greatest `ratio` or `excess`, and a sentence on that.

    The chance is for each sex, since only within one are the draws of different rows joint.
    """
    frame, draws = excess.to_frame(["sex", axis]), excess.draws(["sex", axis])
    if column == "ratio":  # excess over observed ranks as observed over expected does
        draws = draws / np.where(frame["observed"] > 0, frame["observed"], np.nan)
    sexes = frame["sex"].unique()
    by_sex = np.nan_to_num(draws, nan=-np.inf).reshape(len(draws), len(sexes), -1)[..., rows.index]
    chances = (rows.index.to_numpy()[by_sex.argmax(axis=-1)] == top).mean(axis=0)
    adverb = leaning(chances, "", "") if chances.min() > 0.5 else None
    words = for_sexes(dict(zip(sexes, map(chance, chances), strict=True)))
    return f"was {adverb}" if adverb else "may have been ", f"The chance that it was the greatest is {words}."


def _against(row: Any, level: float | None = None) -> str:
    ratios = np.array([row.ratio, row.ratio_lower, row.ratio_upper], float)
    return PERCENT.stated(100 * (ratios - 1), level, sign=True)


def _number(row: Any, level: float) -> str:
    ends = f"{_rounded(row.excess_lower)} to {_rounded(row.excess_upper)}"
    return f"about {_rounded(row.excess)} ({level:g}% interval {ends})"


def _with_suppressed(excess: ExcessDeaths, total: pd.Series, level: float) -> Finding | None:
    if "full_excess" not in total or not excess.panel.suppressed[..., -len(excess.years) :].any():
        return None
    return Finding(
        f"With the suppressed cells, the excess is about {_rounded(total.full_excess)}.",
        f"Its {level:g}% interval is {_rounded(total.full_excess_lower)} to "
        f"{_rounded(total.full_excess_upper)}, and deaths were {_percent(total.full_ratio)} against "
        "expected. Those counts are modelled. The other numbers of deaths here are of the published cells.",
    )


def _years(excess: ExcessDeaths, level: float) -> Finding | None:
    rows = _rows(excess, "year", level)
    if len(rows) < 2:
        return None
    worst, clear = rows.loc[rows["ratio"].idxmax()], rows["year"][_is_clear(rows)]
    claim = "No year stands out from its baseline." if clear.empty else "No year has a clear excess."
    sure = ""
    if worst.excess_lower > 0:
        was, sure = _greatest(excess, "year", rows, worst.name, "ratio")
        claim, sure = f"The excess {was}greatest in {worst.year:.0f}.", f"{sure} "
    shown = rows if len(rows) <= 6 else rows.nlargest(3, "ratio").sort_values("year")
    each = joined(f"{_against(row)} in {row.year}" for row in shown.itertuples())
    outside = f"The {level:g}% interval excludes zero in {len(clear)} of {counted(len(rows), 'year')}."
    return Finding(claim, f"{sure}Against expected, deaths were {each}. {outside}")


def _lost(lost: pd.DataFrame, level: float) -> Finding | None:
    lost = lost[lost["group"] == ALL] if "group" in lost and ALL in set(lost["group"]) else lost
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


def _groups(excess: ExcessDeaths, level: float) -> Finding | None:
    rows = _rows(excess, "group", level)
    if len(rows) < 2:
        return None
    low, high = rows.loc[rows["ratio"].idxmin()], rows.loc[rows["ratio"].idxmax()]
    ends = f"{_against(low, level)} in {low.group} to {_against(high)} in {high.group}"
    detail = f"Against expected, deaths run from {ends}."
    if not high.excess_lower > 0:
        above = (rows["excess_lower"] > 0).sum()
        return Finding(f"Of {len(rows)} groups, {above or 'none'} had a clear excess.", detail)
    was, sure = _greatest(excess, "group", rows, high.name, "ratio")
    return Finding(f"In proportion, the excess {was}greatest in the group {high.group}.", f"{sure} {detail}")


def _causes(excess: ExcessDeaths, level: float) -> Finding | None:
    rows = excess.to_frame("cause", level).dropna(subset="excess").query("cause != @ALL")
    above, below = rows[rows["excess_lower"] > 0], rows[rows["excess_upper"] < 0]
    kinds = {"excess": above["cause"], "deficit": below["cause"]}
    clear = "".join(f" There was a clear {kind} from {listed(of)}." for kind, of in kinds.items() if len(of))
    if above.empty:
        return Finding("No cause had a clear excess.", f"No {level:g}% interval lies above zero.{clear}")
    top = above.loc[above["excess"].idxmax()]
    was, sure = _greatest(excess, "cause", rows, top.name, "excess")
    claim = f"Among causes, the excess {was}greatest from {top.cause}."
    return Finding(claim, f"It was {_number(top, level)}. {sure}{clear}")


def _ages(excess: ExcessDeaths, level: float) -> Finding | None:
    rows, labels = _rows(excess, "age", level), excess.panel.ages.labels
    clear = rows[rows["excess_lower"] > 0]
    if len(rows) < 2 or clear.empty:
        return None
    steepest, largest = (clear[column].idxmax() for column in ("ratio", "excess"))
    was, sure = _greatest(excess, "age", rows, steepest, "ratio")
    return Finding(
        f"In proportion, the excess {was}greatest at age {labels[int(steepest)]}.",
        f"Deaths there were {_against(rows.loc[steepest], level)} against expected. {sure} The largest clear "
        f"excess in number was at age {labels[int(largest)]}: {_number(rows.loc[largest], level)}.",
    )


def _places(excess: ExcessDeaths, names: Sequence[str], level: float) -> Finding | None:
    rows = _rows(excess, "location", level)
    if len(rows) < 2:
        return None
    extremes = rows["ratio"].idxmin(), rows["ratio"].idxmax()
    low, high = (f"{_against(rows.loc[i])} in {names[int(i)]}" for i in extremes)
    above, below = (rows["excess_lower"] > 0).sum(), (rows["excess_upper"] < 0).sum()
    claim = f"Of {len(rows):,} places, {above or 'none'} had a clear excess and {below or 'none'} a deficit."
    return Finding(
        "Every place had a clear excess." if above == len(rows) else claim,
        f"Against expected, deaths run from {low} to {high}. Clear means that the {level:g}% interval "
        "excludes zero. Small places reach the extremes by chance more easily.",
    )


def _period(excess: ExcessDeaths) -> str:
    return span(*excess.years[[0, -1]])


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
