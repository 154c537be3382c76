"""The report of a forecast."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from stmort._core.labels import UNNAMED_LOCATION, counted
from stmort.errors import DataError
from stmort.models.forecast import Forecast
from stmort.models.summary import fit_facts, parameter_rows
from stmort.plots.comparison import find_model, model_names, usual_reference
from stmort.plots.words import PER, RATE, SEXES, expectancy_name
from stmort.report import scores
from stmort.report.findings import Finding, figures, forecast_findings, headline
from stmort.report.maps import svg_map
from stmort.report.models import about
from stmort.report.outlook import WHOLE, Outlook
from stmort.report.packing import pack
from stmort.report.page import as_json, write_page
from stmort.report.trends import has_trends, trend_data, trend_finding
from stmort.validation import Backtest

LARGEST_DATA = 19_000_000  # bytes, which keeps the whole file under 20 MB
UNSEEN = "Missing and suppressed cells have modelled rates like the rest, and no dot in the charts."


def write_forecast_report(
    path: str | os.PathLike[str],
    forecasts: Forecast | Sequence[Forecast],
    *,
    level: float = 95,
    boundaries: Any = None,
    backtest: Backtest | None = None,
    title: str | None = None,
    notes: Iterable[str] = (),
) -> None:
    """Write one HTML file: the findings, charts for each location and sex, the model, and what was left out.

    Args:
        forecasts: One for each sex, of the same locations, ages and years.
        boundaries: `us-states`, `us-counties`, a file of polygons or a GeoDataFrame, for a map.
        backtest: Scores of this model and its rivals on the same data.
        title: Says what the data are, above the findings.
        notes: Further sentences on the data.
    """
    outlooks = [Outlook.of(forecast, level) for forecast in _checked(forecasts)]
    first, fits = outlooks[0], [outlook.forecast.fit for outlook in outlooks]
    panel, model, several = first.panel, about(fits[0].model), len(first.panel.locations) > 1
    drawn_map, map_notes = svg_map(boundaries, panel.locations)
    data = {
        "level": level,
        "rates": {"per": PER, "unit": RATE},
        "places": [WHOLE] * several + list(panel.locations),
        "lastFitted": panel.years[-1],
        "compared": first.years[list(first.ends)],
        "ages": {"labels": panel.ages.labels, "middles": panel.ages.midpoints},
        "measures": [expectancy_name(age) for age in first.headline_ages],
        "map": drawn_map,
        "sexes": [_sex_data(outlook) for outlook in outlooks],
    }
    data["packed"], packing_notes = pack(outlooks, LARGEST_DATA - len(as_json(data)))

    findings = forecast_findings(outlooks, level)
    if has_trends(first):
        findings.insert(sum(finding.warning for finding in findings) + 1, trend_finding(outlooks))
    if backtest is not None and not backtest.scores.empty:
        findings += _tested(backtest, fits[0].model)
    else:
        backtest = None
    on_data = [*([notes] if isinstance(notes, str) else notes), *(n for fit in fits for n in fit.panel.notes)]
    on_method = [*_own_notes(outlooks), *map_notes, *packing_notes]
    on_method += [UNSEEN] * any(np.isnan(fit.panel.rates).any() for fit in fits)
    where = counted(len(panel.locations), "location") if several else panel.locations[0]
    write_page(
        path,
        "forecast",
        data,
        title=title or "Mortality forecast",
        scope=[
            *([] if where == UNNAMED_LOCATION else [where]),
            f"Data {panel.years[0]}\N{EN DASH}{panel.years[-1]}",
            f"{model.title} model",
        ],
        headline=headline(outlooks),
        figures=figures(outlooks, level),
        findings=findings,
        several=several,
        level=f"{level:g}",
        has_expectancy=bool(first.headline_ages),
        has_map=drawn_map is not None,
        has_trends=has_trends(first),
        model=model,
        fits=[(SEXES[f.panel.sex].capitalize(), f, fit_facts(f), parameter_rows(f)) for f in fits],
        draws=f"{first.forecast.draws.n_draws:,}",
        table=backtest and scores.score_table(backtest),
        protocol=backtest and scores.protocol(backtest),
        notes=list(dict.fromkeys([*on_data, *on_method])),
    )


def _checked(forecasts: Forecast | Sequence[Forecast]) -> list[Forecast]:
    given = list(forecasts) if isinstance(forecasts, Sequence) else [forecasts]
    if not given or not all(isinstance(forecast, Forecast) for forecast in given):
        raise DataError("A report needs a forecast for each sex, as `fit.forecast(to=year)` gives.")
    cells = {(f.draws.locations, f.draws.ages, *f.fit.panel.years[[0, -1]], f.draws.years[-1]) for f in given}
    kinds = {type(forecast.fit.model) for forecast in given}
    if len(cells) > 1 or len(kinds) > 1 or len({forecast.fit.panel.sex for forecast in given}) < len(given):
        raise DataError(
            "A report takes one forecast a sex, all of the same model, locations, ages and years."
        )
    return given


def _sex_data(outlook: Outlook) -> dict[str, Any]:
    return {
        "name": SEXES[outlook.panel.sex].capitalize(),
        # (measure, the two years compared, location): what the map and the ranking need of every location
        "medians": outlook.expectancy[0, 1:][..., list(outlook.ends)].transpose(1, 2, 0).round(3),
        "trends": trend_data(outlook) if has_trends(outlook) else None,
    }


def _own_notes(outlooks: Sequence[Outlook]) -> list[str]:
    """The notes of the fits and their life tables. One that not all sexes share says whose it is."""
    notes = {outlook.panel.sex: (*outlook.forecast.fit.notes, *outlook.notes) for outlook in outlooks}
    return [
        note if all(note in others for others in notes.values()) else f"{SEXES[sex].capitalize()}: {note}"
        for sex, own in notes.items()
        for note in own
    ]


def _tested(backtest: Backtest, model: object) -> list[Finding]:
    """How this model fared in the backtest, against Lee-Carter if it can be."""
    names, reference = model_names(backtest), usual_reference(backtest)
    ours = find_model(names, type(model).__name__) or names[0]
    rival = reference if reference != ours else next((n for n in scores.ranked(backtest) if n != ours), None)
    found = [rival and scores.comparison(backtest, ours, rival), scores.calibration(backtest, ours)]
    return [finding for finding in (*found, scores.failures(backtest)) if finding]
