"""The trend changes of a `TrendChangeCBD` fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stmort._core.labels import counted
from stmort.plots.trends import change_probabilities
from stmort.report.outlook import Outlook
from stmort.report.sentences import Finding, chance, for_each, joined, signed

_SUBJECTS = ("the level of mortality", "the slope over age")


def has_trends(outlook: Outlook) -> bool:
    return hasattr(outlook.forecast.fit, "populations") and hasattr(outlook.forecast.fit, "estimates")


def trend_data(outlook: Outlook) -> list[list[dict[str, Any]]]:
    """For each location and index: its values and trend, each year's chance of a change, and a sentence."""
    fit: Any = outlook.forecast.fit
    return [
        [
            {
                "years": c.years,
                "values": fit.indices.kappa[place, c.years - outlook.years[0], c.index].round(5),
                "trend": c.trend.round(5),
                "bends": c.heaviest.years,
                "chances": change_probabilities(c).round(2),
                "sentence": f"{_SUBJECTS[c.index].capitalize()} {_history(c)}. {_outlook(estimate, outlook)}",
            }
            for c, estimate in zip(population.calibrations, fit.estimates[place], strict=True)
        ]
        for place, population in enumerate(fit.populations)
    ]


def trend_finding(outlooks: Sequence[Outlook]) -> Finding:
    fits: list[Any] = [outlook.forecast.fit for outlook in outlooks]
    levels = [[population.calibrations[0] for population in fit.populations] for fit in fits]
    sentences = {}
    for outlook, fit, own in zip(outlooks, fits, levels, strict=True):
        if len(own) == 1:
            pace = signed(100 * np.expm1(own[0].heaviest.slope))
            past = f"{_history(own[0])}, and now moves by {pace}% a year. "
            past += _outlook(fit.estimates[0][0], outlook)
        else:
            counts = [calibration.heaviest.k for calibration in own]
            places = f"{np.count_nonzero(counts)} of {len(own)} locations"
            past = f"most likely changed trend in {places}, {counted(sum(counts), 'time')} in all."
        sentences[outlook.who["sex"]] = f"{_SUBJECTS[0]} {past}"
    changed = any(calibration.heaviest.k for own in levels for calibration in own)
    claim = (
        "The trend has changed before, and may again." if changed else "The trend has held, but may change."
    )
    return Finding(claim, for_each(sentences))


def _history(calibration: Any) -> str:
    years = calibration.heaviest.years
    return f"most likely changed trend in {joined(years)}" if years else "most likely kept one trend"


def _outlook(estimate: Any, outlook: Outlook) -> str:
    ahead, (thetas, weights) = outlook.years[-1] - outlook.panel.years[-1], estimate.table()
    yearly = f"A new change has a chance of {estimate.mean[0]:.1%} a year"
    if not ahead:
        return f"{yearly}."
    return f"{yearly}, and of {chance(1 - weights @ (1 - thetas[:, 0]) ** ahead)} by {outlook.years[-1]}."
