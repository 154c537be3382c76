"""What a report says of the shock years."""

import math
from collections.abc import Iterable

from stmort.plots.shocks import runs
from stmort.report.courses import Course
from stmort.report.findings import Findings
from stmort.report.outlook import Outlook
from stmort.report.sentences import Finding, for_each, joined, lowered, span

MOST_RUNS_NAMED = 6


def shock_finding(told: Findings) -> Finding | None:
    """Which years are shocks, what they cost, and what that means for the changes quoted."""
    own = {sex: outlook.forecast.fit.shocks for sex, outlook in told.leads.items()}
    if not (shocks := sorted({year for years in own.values() for year in years})):
        return None
    claim = f"{_named(shocks)} {'is treated as a shock' if len(shocks) == 1 else 'are treated as shocks'}."
    sentences = ["Shocks are kept out of the trend, and are shaded in the charts."]
    if len(set(own.values())) > 1:
        sentences.append(
            for_each({sex: f"they are {_named(years) or 'none'}." for sex, years in own.items()})
        )
    if any(outlook.has_path_without_shocks for outlook in told.leads.values()):
        sentences.append(for_each({sex: _cost(o, told.courses[sex]) for sex, o in told.leads.items()}))
        sentences.append("That trend is the model's central path, so these figures have no interval.")
    if told.first.starts_before_shock:
        sentences.append(
            f"Mortality in {told.first.panel.years[-1]} still bears a shock, so changes are measured from "
            f"{told.start}: a recovery is not counted as progress."
        )
    return Finding(claim, " ".join(sentences))


def _named(years: Iterable[int]) -> str:
    names = [span(*run) for run in runs(years)]
    if len(names) > MOST_RUNS_NAMED:
        names = [f"{len(names) - MOST_RUNS_NAMED + 1} earlier periods", *names[1 - MOST_RUNS_NAMED :]]
    return joined(names) if names else ""


def _cost(outlook: Outlook, course: Course) -> str:
    """The gap between a measure and its trend in the worst of the latest shock years, and since."""
    if not outlook.has_path_without_shocks:
        return "the model gives no path without them."
    scale, (median, *_, without) = course.scale, course.values[:, 0]
    lost = dict(zip(outlook.years.tolist(), (without - median).round(scale.digits), strict=True))
    first, last = runs(outlook.forecast.fit.shocks)[-1]
    worst = max(range(first, last + 1), key=lambda year: abs(lost[year]))
    years = dict.fromkeys([worst, int(outlook.panel.years[-1]), int(outlook.years[-1])])
    known = [year for year in years if not math.isnan(lost[year])]
    if len(known) > 2 and not any(lost[year] for year in known[-2:]):
        known.pop()  # the gap had closed by the last year of data

    def gap(year: int) -> str:
        size = f"{scale.number(abs(lost[year]))} {scale.short} {'lower' if lost[year] > 0 else 'higher'}"
        return f"{size if lost[year] else 'the same'} in {year}"

    gaps = joined(map(gap, known)) if known else "not known"
    return f"against the trend without them, {lowered(scale.subject)} is {gaps}."
