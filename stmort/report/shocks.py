"""What a report says of the shock years."""

import math
from collections.abc import Iterable, Sequence

from stmort.plots.shocks import runs
from stmort.report.findings import Finding, for_each, joined
from stmort.report.outlook import Outlook

MOST_RUNS_NAMED = 6


def shock_finding(outlooks: Sequence[Outlook]) -> Finding | None:
    """Which years are shocks, what they cost, and what that means for the changes quoted."""
    shocks = sorted({year for outlook in outlooks for year in outlook.forecast.fit.shocks})
    if not shocks:
        return None
    first = outlooks[0]
    claim = f"{_named(shocks)} {'is treated as a shock' if len(shocks) == 1 else 'are treated as shocks'}."
    sentences = ["Shocks are kept out of the trend, and are shaded in the charts."]
    if len({outlook.forecast.fit.shocks for outlook in outlooks}) > 1:
        own = (f"they are {_named(outlook.forecast.fit.shocks) or 'none'}." for outlook in outlooks)
        sentences.append(for_each(outlooks, own))
    if first.headline_ages and any(outlook.has_path_without_shocks for outlook in outlooks):
        sentences.append(for_each(outlooks, map(_cost, outlooks)))
    if first.starts_before_shock:
        sentences.append(
            f"Mortality in {first.panel.years[-1]} still bears a shock, so changes are measured from "
            f"{first.years[first.ends[0]]}: a recovery is not counted as progress."
        )
    return Finding(claim, " ".join(sentences))


def _named(years: Iterable[int]) -> str:
    names = [f"{first}\N{EN DASH}{last}" if last > first else str(first) for first, last in runs(years)]
    if len(names) > MOST_RUNS_NAMED:
        names = [f"{len(names) - MOST_RUNS_NAMED + 1} earlier periods", *names[1 - MOST_RUNS_NAMED :]]
    return joined(names) if names else ""


def _cost(outlook: Outlook) -> str:
    """The gap between life expectancy and its trend in the worst of the latest shock years, and since."""
    if not outlook.has_path_without_shocks:
        return "the model gives no path without them."
    median, *_, without = outlook.expectancy[:, 0, 0]
    lost = dict(zip(outlook.years.tolist(), without - median, strict=True))
    first, last = runs(outlook.forecast.fit.shocks)[-1]
    worst = max(range(first, last + 1), key=lambda year: abs(lost[year]))
    years = dict.fromkeys([worst, int(outlook.panel.years[-1]), int(outlook.years[-1])])
    known = [year for year in years if not math.isnan(lost[year])]
    if len(known) > 2 and not any(round(lost[year], 1) for year in known[-2:]):
        known.pop()  # the gap had closed by the last year of data
    gaps = [_gap(lost[year], year) for year in known]
    return f"against the trend without them, life expectancy is {joined(gaps or ['not known'])}."


def _gap(lost: float, year: int) -> str:
    size = f"{abs(lost):.1f} years {'lower' if lost > 0 else 'higher'}" if round(lost, 1) else "the same"
    return f"{size} in {year}"
