"""The report of estimates."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from stmort._core.labels import counted
from stmort.errors import DataError
from stmort.measures.answers.tables import FLAGS
from stmort.models.estimate import Estimates
from stmort.plots.shocks import runs
from stmort.report import packing
from stmort.report.answers import Answer, Answers, Parts
from stmort.report.estimate_findings import Findings
from stmort.report.models import about, fit_cards
from stmort.report.packing import RATIO_STEP, measure_data, pack
from stmort.report.page import as_notes, write_page
from stmort.report.sentences import YEARS, span

CHANCE_STEP, YEARLY_STEP = 0.005, 0.005  # half of the last digit printed: a percent, and a hundredth of one
MOST_PARTS = 2_000_000  # contributions, above which single places have them by age and by cause, but not both


def write_estimate_report(
    path: str | os.PathLike[str],
    estimates: Estimates,
    *,
    boundaries: Any = None,
    title: str | None = None,
    notes: Iterable[str] = (),
) -> None:
    """Write one HTML file: where mortality stands, which places stand out, changes, gaps and their sources.

    Parameters
    ----------
    path, boundaries, title, notes
        As in `write_forecast_report`.
    estimates : Estimates
        What `stmort.estimate` gives.
    """
    if not isinstance(estimates, Estimates):
        raise DataError(f"This report takes what estimate gives, not a {type(estimates).__name__}.")
    found, fit = Answers(estimates, boundaries), estimates.fit
    told, model = Findings(found), fit and about(fit.model)
    data, packing_notes = _data(found, told.now, told.clear)
    how = f"{model.title} model" if model else "Observed figures" if found.is_observed else "Modelled figures"
    held = estimates.rates._labels
    on_regions = f"The figures are for sums of the {counted(len(held.locations), 'location')} in the data."
    sums = [on_regions] if set(held.locations) != set(found.places.locations) else []
    write_page(
        path,
        "estimate",
        data,
        places=found.places,
        title=title or "Mortality estimates",
        scope=[f"Data {span(held.years[0], found.last_fitted)}", how],
        warnings=estimates.warnings,
        headline=told.headline(),
        figures=told.figures(),
        findings=told.findings(),
        has_changes=found.compared is not None,
        is_observed=found.is_observed,
        clear=f"{100 * told.clear:g}",
        model=model,
        fits=fit_cards([fit] if fit else []),
        draws=f"{estimates.rates.n_draws:,}",
        notes=[*as_notes(notes), *sums, *estimates.notes, *packing_notes],
    )


def _data(found: Answers, now: int, clear: float) -> tuple[dict[str, Any], list[str]]:
    """What the charts need, and notes on any detail for which there was no room."""
    count = sum(array.size for one in found.answers for array in one.standing)
    count += sum(gap.values.size + gap.chances.size for gap in found.gaps)
    needed = [now, *np.searchsorted(found.years, found.compared or ())]
    kept, notes = packing.years_shown(count, len(found.years), needed, packing.ROOM * 3 // 4)
    is_crossed = sum(one.values.size for one in found.parts) <= MOST_PARTS
    data = {
        "level": found.level,
        "years": found.years[kept],
        "now": found.years[now],
        "lastFitted": found.last_fitted,
        "pooled": found.pooled,
        "compared": found.compared,
        "flags": FLAGS,
        "shocks": runs(found.shocks),
        "populations": [
            {"labels": who, "measures": [_measure(a, kept, clear) for a in found.answers if a.who == who]}
            for who in found.populations
        ],
        "gaps": [
            measure_data(gap.scale, values=gap.values[..., kept])
            | {"labels": gap.who, "measure": gap.measure, "between": gap.between, "kind": gap.kind}
            | {"chances": pack(gap.chances[:, kept], CHANCE_STEP)}
            for gap in found.gaps
        ],
        "parts": [_parts(one, is_crossed) for one in found.parts],
    }
    return data, notes


def _measure(answer: Answer, kept: np.ndarray, clear: float) -> dict[str, Any]:
    def verdicts(chances: np.ndarray) -> packing.Packed:
        """1 for clearly worse and -1 for clearly better, from the chances before they are rounded."""
        return pack(1.0 * (chances >= clear) - (chances <= 1 - clear), 1)

    (values, ratios, ranks, chances, flags), change = (a[..., kept] for a in answer.standing), answer.change
    return measure_data(answer.scale, values=values, changes=change.values) | {
        "key": answer.measure,
        "ratios": pack(ratios - 1, RATIO_STEP),
        "ranks": pack(ranks, 1),
        "chances": pack(chances, CHANCE_STEP),
        "verdicts": verdicts(chances),
        "flags": pack(flags, 1),
        "yearly": pack(change.yearly, YEARLY_STEP),
        "changeChances": pack(change.chances, CHANCE_STEP),
        "changeVerdicts": verdicts(change.chances),
        "changeFlags": pack(change.flags, 1),
    }


def _parts(parts: Parts, is_crossed: bool) -> dict[str, Any]:
    values = parts.values.copy()
    if not is_crossed:
        values[:, 1:, :-1, :-1] = np.nan
    words = {"labels": parts.who, "against": parts.against, "isChange": parts.is_change, "year": parts.year}
    return measure_data(YEARS, values=values) | words | {"causes": parts.causes, "ages": parts.ages}
